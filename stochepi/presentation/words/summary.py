"""The two or three sentences that answer a scenario's question."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from stochepi.findings.analysis import AnalysedPoint
from stochepi.findings.comparison.compare import Compared, ComparedPoint
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import POLICY
from stochepi.presentation.display import beside_one, count, percent
from stochepi.presentation.text.groups import by_group, is_at_most_once
from stochepi.presentation.words.endemic import on_fade_outs, on_recurrence
from stochepi.presentation.words.phrases import interval, listed, moment
from stochepi.presentation.words.policies import on_policies
from stochepi.presentation.words.questions import leading_outcomes, on_draws
from stochepi.presentation.words.trends import on_a_sweep
from stochepi.presentation.words.verdict import is_too_coarse, named_points

_MOST_SENTENCES, _MOST_NAMED = 3, 3
_NOTICEABLE = 0.01  # as a share of the runs
_FEW_CASES, _UNEQUAL = 0.02, 0.03  # as shares of the population


def summary(found: Compared) -> str:
    points = found.points
    is_swept = len({tuple(v for k, v in p.parameters.items() if k != POLICY) for p in points}) > 1
    if len({point.parameters.get(POLICY) for point in points}) > 1:
        answer = on_policies(found) or on_a_sweep(found)
    else:
        answer = on_a_sweep(found) if is_swept else list(_on_one_point(points[0], found))
    return " ".join(
        islice(filter(None, [_distrust(found), *answer, _agreement(found)]), _MOST_SENTENCES)
    )


def _distrust(found: Compared) -> str:
    for faulty, fault in (
        (
            [p for p in found.points if p.contradictions],
            "two parts of the results contradict each other",
        ),
        (list(filter(is_too_coarse, found.points)), "the step is too long"),
    ):
        if faulty:
            where = f" at {named_points(faulty)}" if found.points[1:] else ""
            return f"Do not rely on these numbers yet: {fault}{where}."
    return ""


def _agreement(found: Compared) -> str:
    """A disagreement is among the caveats, with its cause."""
    point, *others = found.points
    if not all(each.agrees for each in found.points):
        return ""
    if others:
        return "The runs agree with theory at every point."
    sizes = point.total_infections
    if sizes and sizes.all and any("early_fade_out" in gap.evidence for gap in point.disagreements):
        return (
            "The runs agree with theory, but the ODE knows nothing of the minor outbreaks, which "
            f"bring the mean down to {count(sizes.all.estimate)} infections."
        )
    return "The runs agree with theory."


def _on_one_point(point: ComparedPoint, found: Compared) -> Iterator[str]:
    end = moment(found.t_end, found.calendar)
    yield from islice(_on_outcomes(point, end), 1)
    if not point.total_infections:
        yield _on_the_end(point, end)
    elif (
        not (
            point.first_cases
            or point.total_infections.ode
            or (point.peak_infected and point.peak_infected.ode)
        )
        and not point.uncertainty
    ):
        yield "Nobody is ever infected."
    elif not point.realizations:
        yield from _on_the_ode(point, found)
    elif regime := point.endemic:
        yield from on_fade_outs(regime, end, _reproduction(point) * (not point.uncertainty))
        yield on_recurrence(point, found.calendar.unit).strip()
    else:
        yield _on_taking_off(point, end)
        yield _on_the_size(point, found)
        yield _on_the_groups(point)
        yield from on_draws(point)
        yield _on_persistence(point, end)


def _on_outcomes(point: ComparedPoint, end: str) -> Iterator[str]:
    for name in leading_outcomes([point]):
        if (own := point.outcomes[name]).kind == "ever" and (chance := own.mean):
            drawn = point.uncertainty.ode.get(name) if point.uncertainty else None
            ode = "happens" if own.ode else "does not happen"
            ode = f"happens in {percent(drawn.mean)} of the draws" if drawn else ode
            yield (
                f"The chance of {name} by {end} is {percent(chance.estimate)}"
                f"{interval(chance, percent)}; in the ODE it {ode}."
            )


def _reproduction(point: ComparedPoint) -> str:
    R0, R = point.R0, at_the_start(point)
    if R0 is None:
        return "" if R is None else f"R = {beside_one(R)} at the start"
    text = f"{'a periodic ' * bool(point.periodic)}R0 = {beside_one(R0)}"
    return (
        text + f" and R = {beside_one(R)} at the start"
        if R is not None and abs(R - R0) > 0.05 * R0
        else text
    )


def at_the_start(point: ComparedPoint | AnalysedPoint) -> float | None:
    """R_initial takes the first cases for susceptible, which misleads if they are many."""
    return point.R_initial if point.first_cases <= _FEW_CASES * point.individuals else None


def _on_taking_off(point: ComparedPoint, end: str) -> str:
    fates = point.fates
    major, undecided = fates.major_outbreak_probability, fates.undecided_probability
    assert major and undecided
    given = _reproduction(point) * (not point.uncertainty)
    text = f"With {given}, a" if given else "A"
    text += f" major outbreak ({fates.outbreak_threshold:,} or more infections) "
    text += f"follows in {percent(major.estimate)} of the runs{interval(major, percent)}"
    if undecided.estimate >= _NOTICEABLE and Remark.RESEEDED() not in point.notes:
        text += f", and {percent(undecided.estimate)} are still undecided by {end}"
    if (minor := fates.branching_minor_outbreak_probability) is not None:
        text += f"; branching theory gives {percent(1 - minor)}"
        text += " over the draws" * bool(point.uncertainty)
    return f"{text}."


def _on_the_size(point: ComparedPoint, found: Compared) -> str:
    sizes, peak, time = point.total_infections, point.peak_infected, point.peak_time
    if not (sizes and sizes.all and peak and time):
        return ""
    shown, extinct = (
        partial(count, individuals=point.individuals),
        point.fates.extinct_by_end_probability,
    )
    is_over = extinct and extinct.estimate > 1 - _NOTICEABLE
    by = "" if is_over else f" by {moment(found.t_end, found.calendar)}"
    drawn = point.uncertainty.ode.get("total_infections") if point.uncertainty else None
    if not (sizes.major and peak.major and time.major and point.major_quantiles):
        ode = f"{shown(drawn.mean)} over the draws" if drawn else shown(sizes.ode)
        return (
            f"The runs average {shown(sizes.all.estimate)} infections{by}, and the ODE has {ode}."
        )
    text = f"Major outbreaks average {shown(sizes.major.estimate)} infections{by}"
    text += of_the_population(sizes.major.estimate, point.closed_population)
    if point.uncertainty:  # one ODE cannot stand for them, and its mean includes subcritical draws
        levels = point.major_quantiles["total_infections"]
        return f"{text}, and 90% of them have {shown(levels['0.05'])} to {shown(levels['0.95'])}."
    end, lasting, major = (
        point.infected_at_end,
        point.fates.major_persisting_probability,
        point.fates.major_outbreak_probability,
    )
    # Without a wave above the endemic level, a run's peak is only its luckiest fluctuation.
    if (
        end
        and end.persisting
        and lasting
        and major
        and (end.equilibrium or 0) > 0.8 * (peak.ode or 0)
    ):
        return (
            f"{text}, and {percent(lasting.estimate / major.estimate)} of them persist, with "
            f"{shown(end.persisting.estimate)} infected at the end; the ODE's endemic level is "
            f"{shown(end.equilibrium)}."
        )
    return (
        f"{text} and peak at {shown(peak.major.estimate)} infected around "
        f"{moment(time.major.estimate, found.calendar)}; the ODE has {shown(sizes.ode)} "
        f"infections and a peak of {shown(peak.ode)}."
    )


def of_the_population(infections: float, population: float | None) -> str:
    return f" ({percent(infections / population)} of the population)" if population else ""


def _on_the_groups(point: ComparedPoint) -> str:
    groups = by_group(point)
    if kinds := [(r.hosts, major) for r in groups.get(None, ()) if (major := r.infections.major)]:
        parts = (f"{count(major.estimate)} among {hosts}" for hosts, major in kinds)
        return f"By kind of host, their infections average {listed(parts)}."
    rates = next(iter(groups.values()), [])
    known = sorted(
        (major.estimate, r.rate.ode or 0, str(r.member))
        for r in rates
        if r.rate and (major := r.rate.major)
    )
    # The ODE has no sampling error, so it tells a real difference from chance.
    if not known or not is_at_most_once(rates) or known[-1][1] - known[0][1] < _UNEQUAL:
        return ""
    ends = (
        f"{percent(rate)} for {rates[0].group} = {member}"
        for rate, _, member in (known[0], known[-1])
    )
    return "Their attack rate ranges from {} to {}.".format(*ends)


def _on_persistence(point: ComparedPoint, end: str) -> str:
    ended, lasting = point.fates.major_extinct_probability, point.fates.major_persisting_probability
    if not (ended and lasting and any("late_fade_out" in g.evidence for g in point.disagreements)):
        return ""
    share = ended.estimate / (ended.estimate + lasting.estimate or 1)
    return f"Unlike the ODE, {percent(share)} of them have lost the infection by {end}."


def _on_the_ode(point: ComparedPoint, found: Compared) -> Iterator[str]:
    sizes, peak, time = point.total_infections, point.peak_infected, point.peak_time
    assert sizes and peak and time
    shown, end = partial(count, individuals=point.individuals), moment(found.t_end, found.calendar)
    drawn = point.uncertainty.ode.get("total_infections") if point.uncertainty else None
    if drawn and (levels := drawn.quantiles):
        yield (
            f"Over the draws, the ODE averages {shown(drawn.mean)} infections by {end}, and 90% of "
            f"the draws give {shown(levels['0.05'])} to {shown(levels['0.95'])}."
        )
    else:
        given = "the central values" if point.uncertainty else _reproduction(point)
        opening = f"With {given}, the" if given else "The"
        yield (
            f"{opening} ODE has {shown(sizes.ode)} infections by {end}"
            f"{of_the_population(sizes.ode or 0, point.closed_population)}, and its highest number "
            f"infected is {shown(peak.ode)}, at {moment(time.ode or 0, found.calendar)}."
        )
    if (extinction := point.branching_extinction_probability) is not None and point.first_cases:
        over = " over the draws" * bool(point.uncertainty)
        yield f"By branching theory{over}, the chance of early extinction is {percent(extinction)}."


def _on_the_end(point: ComparedPoint, end: str) -> str:
    shown, first = (
        partial(count, individuals=point.individuals),
        list(point.state_at_end.items())[:_MOST_NAMED],
    )
    if not point.realizations:
        return f"By {end} the ODE has {listed(f'{n} = {shown(m.ode)}' for n, m in first)}."
    means = listed(f"{n} = {shown(m.all.estimate if m.all else None)}" for n, m in first)
    odes = listed(shown(m.ode) for _, m in first)
    return f"By {end} the runs average {means}, and the ODE has {odes}."
