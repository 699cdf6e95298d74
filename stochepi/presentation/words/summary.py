"""The two or three sentences that answer a scenario's question."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from stochepi.findings.comparison.compare import Compared, ComparedPoint
from stochepi.model.point import POLICY
from stochepi.presentation.display import count, number, percent
from stochepi.presentation.words.endemic import on_fade_outs, on_recurrence
from stochepi.presentation.words.phrases import interval, listed, moment
from stochepi.presentation.words.policies import on_policies
from stochepi.presentation.words.questions import on_draws
from stochepi.presentation.words.trends import on_a_sweep
from stochepi.presentation.words.verdict import is_too_coarse, named_points

_MOST_SENTENCES, _MOST_NAMED = 3, 3
_NOTICEABLE = 0.01  # as a share of the runs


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
    elif not point.realizations:
        yield from _on_the_ode(point, found)
    elif regime := point.endemic:
        yield from on_fade_outs(regime, end, _reproduction(point) * (not point.uncertainty))
        yield on_recurrence(point, found.calendar.unit).strip()
    else:
        yield _on_taking_off(point, end)
        yield _on_the_size(point, found)
        yield from on_draws(point)
        yield _on_the_groups(point)
        yield _on_persistence(point, end)


def _on_outcomes(point: ComparedPoint, end: str) -> Iterator[str]:
    for name, own in point.outcomes.items():
        if own.kind == "ever" and (chance := own.mean):
            drawn = point.uncertainty.ode.get(name) if point.uncertainty else None
            ode = "happens" if own.ode else "does not happen"
            ode = f"happens in {percent(drawn.mean)} of the draws" if drawn else ode
            yield (
                f"The chance of {name} by {end} is {percent(chance.estimate)}"
                f"{interval(chance, percent)}; in the ODE it {ode}."
            )


def _reproduction(point: ComparedPoint) -> str:
    if point.R0 is None:
        return "" if point.R_initial is None else f"R = {number(point.R_initial, 3)} at the start"
    text = f"{'a periodic ' * bool(point.periodic)}R0 = {number(point.R0, 3)}"
    if point.R_initial is not None and abs(point.R_initial - point.R0) > 0.05 * point.R0:
        text += f" and R = {number(point.R_initial, 3)} at the start"
    return text


def _on_taking_off(point: ComparedPoint, end: str) -> str:
    fates = point.fates
    major, undecided = fates.major_outbreak_probability, fates.undecided_probability
    assert major and undecided
    given = _reproduction(point) * (not point.uncertainty)
    text = f"With {given}, a" if given else "A"
    text += f" major outbreak ({fates.outbreak_threshold:,} or more infections) "
    text += f"follows in {percent(major.estimate)} of the runs{interval(major, percent)}"
    if undecided.estimate >= _NOTICEABLE:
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
    return (
        f"{text} and peak at {shown(peak.major.estimate)} infected around "
        f"{moment(time.major.estimate, found.calendar)}; the ODE has {shown(sizes.ode)} "
        f"infections and a peak of {shown(peak.ode)}."
    )


def of_the_population(infections: float, population: float | None) -> str:
    return f" ({percent(infections / population)} of the population)" if population else ""


def _on_the_groups(point: ComparedPoint) -> str:
    rates = point.attack_rates or []
    alike = [r for r in rates if (r.group, r.hosts) == (rates[0].group, rates[0].hosts)]
    known = sorted(
        (major.estimate, major.low, major.high, r.member) for r in alike if (major := r.major)
    )
    if not known or known[-1][1] <= known[0][2]:
        return ""
    (least, *_, spared), (most, *_, hit) = known[0], known[-1]
    key = rates[0].group
    return (
        f"Their attack rate is highest, {percent(most)}, for {key} = {hit}, and lowest, "
        f"{percent(least)}, for {key} = {spared}."
    )


def _on_persistence(point: ComparedPoint, end: str) -> str:
    ended, lasting = point.fates.major_extinct_probability, point.fates.major_persisting_probability
    if not (ended and lasting and any("late_fade_out" in g.evidence for g in point.disagreements)):
        return ""
    share = ended.estimate / (ended.estimate + lasting.estimate or 1)
    return f"Unlike the ODE, {percent(share)} of them have lost the infection by {end}."


def _on_the_ode(point: ComparedPoint, found: Compared) -> Iterator[str]:
    sizes, peak, time = point.total_infections, point.peak_infected, point.peak_time
    assert sizes and peak and time
    shown, given = partial(count, individuals=point.individuals), _reproduction(point)
    yield (
        f"{f'With {given}, the' if given else 'The'} ODE has {shown(sizes.ode)} infections by "
        f"{moment(found.t_end, found.calendar)}"
        f"{of_the_population(sizes.ode or 0, point.closed_population)}, and its highest number "
        f"infected is {shown(peak.ode)}, at {moment(time.ode or 0, found.calendar)}."
    )
    if (extinction := point.branching_extinction_probability) is not None:
        yield f"Branching theory has the first cases die out with chance {percent(extinction)}."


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
