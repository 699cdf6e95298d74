"""What changes along a sweep, in sentences."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.causes.ode_gaps import FEWEST_RUNS
from stochepi.findings.comparison.means import Means
from stochepi.formats.calendar import Calendar
from stochepi.model.point import BASELINE, POLICY, Coordinates, point_label
from stochepi.presentation.display import coordinate_cell, count, percent
from stochepi.presentation.words.endemic import on_community, on_recurrence
from stochepi.presentation.words.phrases import Format, moment, outcome_format
from stochepi.presentation.words.questions import leading_outcomes
from stochepi.presentation.words.sizes import NOTICEABLE
from stochepi.presentation.words.verdict import on_scaling

_HARDLY = 0.15  # a relative change too large to be called staying
_SAME = 1e-6  # a relative difference that rounding can give


@dataclass(frozen=True)
class Reading:
    at: Coordinates
    value: Estimate
    theory: float | None = None


def exactly(at: Coordinates, value: float | None) -> Reading | None:
    if value is None or not math.isfinite(value):
        return None
    return Reading(at, Estimate(value, value - _SAME * abs(value), value + _SAME * abs(value)))


def trend(
    subject: str, readings: Sequence[Reading | None], shown: Format, by: str = "the ODE"
) -> str:
    """It says "rises" or "falls" only if no step goes the other way beyond sampling error."""
    if not (known := [each for each in readings if each]):
        return ""
    lowest, highest = (end(known, key=lambda each: each.value.estimate) for end in (min, max))
    if not known[1:]:
        text, named = f"is {shown(lowest.value.estimate)} {_where(lowest.at)}", [lowest]
    elif highest.value.low <= lowest.value.high or shown(lowest.value.estimate) == shown(
        highest.value.estimate
    ):
        theories = [each for each in known if each.theory is not None]
        named = [end(theories, key=lambda each: each.theory or 0) for end in (min, max) if theories]
        values = dict.fromkeys(shown(each.value.estimate) for each in (lowest, highest))
        text = f"stays {'between' if len(values) > 1 else 'at'} {' and '.join(values)}"
        top, bottom = highest.value.estimate, lowest.value.estimate
        if values.keys() - {shown(top)} and top - bottom > _HARDLY * max(abs(top), abs(bottom)):
            text = f"varies within sampling error, from {' to '.join(values)}"
    else:
        verb, named = _direction(known) or ("ranges", [lowest, highest])
        ends = (f"{shown(each.value.estimate)} {_where(each.at)}" for each in named)
        text = "{} from {} to {}".format(verb, *ends)
    theory = [shown(each.theory) for each in named if each.theory is not None]
    beside = (
        f" ({by}: {' to '.join(dict.fromkeys(theory))})"
        if named and len(theory) == len(named)
        else ""
    )
    return f"{subject} {text}{beside}."


def _where(at: Coordinates) -> str:
    values = {key: coordinate_cell(value) for key, value in at.items() if key != POLICY}
    under = f"under {'the ' * (at[POLICY] == BASELINE)}{at[POLICY]}" if POLICY in at else ""
    return " ".join(filter(None, [f"at {point_label(values)}" * bool(values), under]))


def changes_first(trends: Iterable[str]) -> list[str]:
    return sorted(
        filter(None, trends), key=lambda text: " stays " in text or " within sampling " in text
    )


def _direction(readings: Sequence[Reading]) -> tuple[str, list[Reading]] | None:
    varied = [key for key in readings[0].at if len({each.at[key] for each in readings}) > 1]
    if len(varied) != 1 or isinstance(readings[0].at[varied[0]], str):
        return None
    ordered = sorted(readings, key=lambda each: each.at[varied[0]])
    low, high = np.array([(each.value.low, each.value.high) for each in ordered]).T
    for verb, floor, ceiling in (("rises", low, high), ("falls", -high, -low)):
        if floor[-1] > ceiling[0] and (ceiling >= np.maximum.accumulate(floor)).all():
            return verb, [ordered[0], ordered[-1]]
    return None


def on_a_sweep(found: Compared) -> list[str]:
    end, trends = moment(found.t_end, found.calendar), changes_first(_trends(found))
    if sized := [each for each in found.community_size if each.critical_community_size]:
        return [*(on_community(series, end) for series in sized[:2]), *trends]
    scaling = [sentence for series in found.size_scaling for sentence in on_scaling(series)[::-1]]
    return [*scaling[:1], *trends]


def _trends(found: Compared) -> Iterator[str]:
    points, end = found.points, moment(found.t_end, found.calendar)
    shown = partial(count, individuals=min(point.individuals for point in points))

    def level() -> str:
        means = [_mean(p, p.infected_at_end) for p in points]
        return trend(f"The mean number infected at {end}", means, shown)

    for name in leading_outcomes(points)[:1]:
        yield _of_an_outcome(name, points, found.calendar)
    if not points[0].total_infections:
        for name in list(points[0].state_at_end)[:2]:
            whose = "The mean of" if points[0].realizations else "In the ODE,"
            yield trend(
                f"{whose} {name} at {end}", [_mean(p, p.state_at_end[name]) for p in points], shown
            )
    elif not points[0].realizations:
        yield trend(
            f"The ODE's number of infections by {end}",
            [_mean(p, p.total_infections) for p in points],
            shown,
        )
        yield trend(
            "Its highest number infected", [_mean(p, p.peak_infected) for p in points], shown
        )
        if "R0" not in points[0].parameters:
            yield trend("R0", [exactly(p.parameters, p.R0) for p in points], count)
    elif all(point.endemic for point in points):
        shares = [
            Reading(p.parameters, p.endemic.fade_out_probability) for p in points if p.endemic
        ]
        yield trend(
            f"The infection is endemic in the ODE, and the chance that it fades out by {end}",
            shares,
            percent,
        )
        yield on_recurrence(
            points[-1], found.calendar.unit, f" {_where(points[-1].parameters)}"
        ).strip()
        if not found.community_size:
            yield level()
    elif all(point.is_under_way or point.endemic for point in points):
        sizes = trend(
            f"The mean number of new infections by {end}",
            [_mean(p, p.total_infections) for p in points],
            shown,
        )
        peaks = trend("The mean peak", [_mean(p, p.peak_infected) for p in points], shown)
        ended = [
            Reading(p.parameters, s) for p in points if (s := p.fates.extinct_by_end_probability)
        ]
        gone = trend(f"The chance that nobody is infected at {end}", ended, percent)
        yield from (
            [level(), gone, sizes] if any(p.endemic for p in points) else [sizes, peaks, gone]
        )
    else:
        yield trend(
            major_subject(points, end), list(map(_chance, points)), percent, "branching theory"
        )
        is_over = all(
            (over := p.fates.extinct_by_end_probability) and over.estimate > 0.99 for p in points
        )
        measures: dict[str, Callable[[ComparedPoint], Means | None]] = {
            "The mean number of infections in a major outbreak"
            + f", by {end}," * (not is_over): lambda p: p.total_infections,
            "The mean peak of a major outbreak": lambda p: p.peak_infected,
        }
        for subject, means in measures.items():
            yield trend(subject, [_if_major(p, means(p)) for p in points], shown)


def major_subject(points: Sequence[ComparedPoint], end: str) -> str:
    is_open = any(
        (share := p.fates.undecided_probability) and share.estimate >= NOTICEABLE for p in points
    )
    return "The chance of a major outbreak" + f" by {end}" * is_open


def _of_an_outcome(name: str, points: Sequence[ComparedPoint], calendar: Calendar) -> str:
    kind = points[0].outcomes[name].kind
    shown = outcome_format(kind, calendar)

    def reading(point: ComparedPoint) -> Reading | None:
        own = point.outcomes[name]
        if not point.realizations:
            return exactly(point.parameters, own.ode)
        has_twin = kind != "ever" and not point.uncertainty and math.isfinite(own.ode or 0)
        return (
            Reading(point.parameters, own.mean, own.ode if has_twin else None) if own.mean else None
        )

    readings = list(map(reading, points))
    if not points[0].realizations and kind == "ever":
        where = [point for point in points if point.outcomes[name].ode]
        return f"In the ODE, {name} holds at {len(where):,} of the {len(points):,} points."
    if not points[0].realizations:
        is_patchy = kind == "first" and not all(readings)
        return trend(f"In the ODE, {name}" + ", where it comes," * is_patchy, readings, shown)
    shares = [Reading(p.parameters, share) for p in points if (share := p.outcomes[name].share)]
    if any(each.value.estimate < 0.95 for each in shares):  # a mean would be of a select few
        return trend(f"The chance that {name} comes at all", shares, percent)
    if kind == "ever":
        return trend(f"The chance of {name}", readings, percent)
    return trend(f"The mean of {name}" + ", where it comes," * (kind == "first"), readings, shown)


def _mean(point: ComparedPoint, means: Means | None) -> Reading | None:
    if means and means.all:
        return Reading(point.parameters, means.all, None if point.uncertainty else means.ode)
    return exactly(point.parameters, means.ode if means else None)


def _chance(point: ComparedPoint) -> Reading | None:
    share = point.fates.major_outbreak_probability
    return Reading(point.parameters, share, point.major_by_branching) if share else None


def _if_major(point: ComparedPoint, means: Means | None) -> Reading | None:
    share = point.fates.major_outbreak_probability
    if not (means and means.major and share and share.estimate * point.realizations >= FEWEST_RUNS):
        return None
    return Reading(point.parameters, means.major, None if point.uncertainty else means.ode)
