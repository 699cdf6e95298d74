"""The two or three sentences that answer a scenario's question."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.causes.ode_gaps import FEWEST_RUNS
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import POLICY
from stochepi.presentation.display import beside_one, count, percent
from stochepi.presentation.text.groups import by_group
from stochepi.presentation.words.endemic import on_fade_outs, on_recurrence
from stochepi.presentation.words.phrases import interval, listed, moment, of_the_ode, outcome_format
from stochepi.presentation.words.policies import on_early_fade_outs, on_policies
from stochepi.presentation.words.questions import leading_outcomes, on_draws
from stochepi.presentation.words.sizes import (
    NOTICEABLE,
    of_the_population,
    on_persistence,
    on_the_ending,
    on_the_groups,
    on_the_size,
)
from stochepi.presentation.words.trends import on_a_sweep
from stochepi.presentation.words.verdict import named_points

_MOST_SENTENCES, _MOST_NAMED = 3, 3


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
        ([p for p in found.points if p.is_too_coarse], "the step is too long"),
    ):
        if faulty:
            where = f" at {named_points(faulty)}" if found.points[1:] else ""
            return f"Do not rely on these numbers yet: {fault}{where}."
    return ""


def _agreement(found: Compared) -> str:
    """A disagreement is among the caveats, with its cause."""
    point, *others = found.points
    if not all(each.agrees for each in found.points) or point.realizations < FEWEST_RUNS:
        return ""
    if any(on_early_fade_outs(found.points)):
        return ""
    if others:
        return "The runs agree with theory at every point."
    sizes = point.total_infections
    is_one_kind = None not in by_group(point)
    if (
        sizes
        and sizes.all
        and is_one_kind
        and any("early_fade_out" in gap.evidence for gap in point.disagreements)
    ):
        return (
            "The runs agree with theory, but the ODE knows nothing of the minor outbreaks, which "
            f"bring the mean down to {count(sizes.all.estimate)} infections."
        )
    return "The runs agree with theory."


def _on_one_point(point: ComparedPoint, found: Compared) -> Iterator[str]:
    end = moment(found.t_end, found.calendar)
    yield from islice(_on_outcomes(point, found), 1)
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
        yield on_recurrence(point, found.calendar.unit).strip() or _on_the_level(point, end)
    elif point.is_under_way:
        given = _reproduction(point) * (not point.uncertainty)
        cases = f"{'about ' * bool(point.uncertainty)}{count(point.first_cases)} infected"
        yield on_the_size(point, found, f"From {cases}{f', with {given}' * bool(given)}, the runs")
        yield on_the_groups(point)
        yield on_the_ending(point, found)
        yield from on_draws(point)
    else:
        yield _on_taking_off(point, end)
        yield on_the_size(point, found)
        yield on_the_groups(point)
        yield from on_draws(point)
        yield on_persistence(point, end)


def _on_outcomes(point: ComparedPoint, found: Compared) -> Iterator[str]:
    """One member's value would not stand for its group, and the table has them all."""
    end = moment(found.t_end, found.calendar)
    for name in leading_outcomes([point]):
        own = point.outcomes[name]
        drawn = point.ode_over_draws(name)
        shown = outcome_format(own.kind, found.calendar)
        if own.kind == "ever" and (chance := own.mean):
            ode = "happens" if own.ode else "does not happen"
            ode = f"happens in {percent(drawn.mean)} of the draws" if drawn else ode
            yield (
                f"The chance of {name} by {end} is {percent(chance.estimate)}"
                f"{interval(chance, percent)}; in the ODE it {ode}."
            )
        elif "[" not in name and point.realizations >= FEWEST_RUNS and (levels := own.quantiles):
            low, median, high = (shown(levels[level]) for level in ("0.05", "0.5", "0.95"))
            text = f"The median of {name} is {median}, and 90% of the runs give {low} to {high}"
            if own.share and own.share.estimate < 1:
                text = (
                    f"In {percent(own.share.estimate)} of the runs {name} comes by {end}: its "
                    f"median is {median}, and 90% of those runs give {low} to {high}"
                )
            is_beside = not point.uncertainty and own.ode is not None
            ode = of_the_ode(own.kind, own.ode or 0, found.calendar)
            yield text + f" (the ODE: {ode})" * is_beside + "."


def _on_the_level(point: ComparedPoint, end: str) -> str:
    left = point.infected_at_end
    if not (left and left.persisting) or point.uncertainty:
        return ""
    return (
        f"Where it is still present at {end}, {count(left.persisting.estimate)} are infected on "
        f"average, and the ODE has {count(left.ode)}."
    )


def _reproduction(point: ComparedPoint) -> str:
    R0, R = point.R0, point.starting_R
    if R0 is None:
        return "" if R is None else f"R = {beside_one(R)} at the start"
    text = f"{'a periodic ' * bool(point.periodic)}R0 = {beside_one(R0)}"
    return (
        text + f" and R = {beside_one(R)} at the start"
        if R is not None and abs(R - R0) > 0.05 * R0
        else text
    )


def _on_taking_off(point: ComparedPoint, end: str) -> str:
    fates = point.fates
    major, undecided = fates.major_outbreak_probability, fates.undecided_probability
    assert major and undecided
    given = _reproduction(point) * (not point.uncertainty)
    text = f"With {given}, a" if given else "A"
    text += f" major outbreak ({fates.outbreak_threshold:,} or more infections) "
    text += f"follows in {percent(major.estimate)} of the runs{interval(major, percent)}"
    if undecided.estimate >= NOTICEABLE and Remark.RESEEDED() not in point.notes:
        text += f", and {percent(undecided.estimate)} are still undecided by {end}"
    if (chance := point.major_by_branching) is not None:
        text += f"; branching theory gives {percent(chance)}"
        if fates.branching_to_the_threshold:
            survival = percent(1 - (fates.branching_minor_outbreak_probability or 0))
            text += f" for reaching that size, and {survival} for taking off"
        else:
            is_limit = (
                fates.branching_minor_outbreak_probability == point.branching_extinction_probability
            )
            text += " for taking off" * (is_limit and not fates.agrees_with_branching)
            text += " over the draws" * bool(point.uncertainty)
    return f"{text}."


def _on_the_ode(point: ComparedPoint, found: Compared) -> Iterator[str]:
    sizes, peak, time = point.total_infections, point.peak_infected, point.peak_time
    assert sizes and peak and time
    shown, end = partial(count, individuals=point.individuals), moment(found.t_end, found.calendar)
    drawn = point.ode_over_draws("total_infections")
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
    if (
        extinction := point.branching_extinction_probability
    ) is not None and point.has_few_first_cases:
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
