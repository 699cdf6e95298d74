"""Warnings of what is valid in a scenario but most likely not what was meant."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochepi.errors import StochepiWarning
from stochepi.expressions.naming import canonical
from stochepi.expressions.ranges import range_of
from stochepi.expressions.tree import names
from stochepi.expressions.values import evaluate
from stochepi.model.event import Event, Series
from stochepi.model.groups import base_name
from stochepi.model.point import BASELINE, Point
from stochepi.model.reach import reach
from stochepi.scenario.study import Study

_FEWEST_TO_LOOK_CUMULATIVE, _A_MISSING_ROW = 8, 1.9


def warn_of_slips(study: Study) -> None:
    for message in (
        *_unused(study),
        *_idle_events(study),
        *_missed_series(study),
        *_no_cases(study),
        *dict.fromkeys(_odd_data(study)),
    ):
        warnings.warn(message, StochepiWarning, stacklevel=3)


def _unused(study: Study) -> Iterator[str]:
    """A swept one has had its warning when the scenario was made."""
    swept = set(map(base_name, study.sweep))
    idle = [canonical(base_name(key)) for key in study.unused if key not in study.ready_made]
    idle = [name for name in dict.fromkeys(idle) if name not in swept]
    if idle:
        names = ", ".join(idle[:10]) + ", ..." * bool(idle[10:])
        verb, them = ("have", "them") if idle[1:] else ("has", "it")
        yield f"{names} {verb} no effect: nothing uses {them}. Check the spelling."


def _idle_events(study: Study) -> Iterator[str]:
    own = len(study.network.events)
    for template in study.policies.values() or [study.template]:
        label = template.policy
        points = [point for point in study.points if point.policy == label]
        is_policy = template is not study.template
        for k in range(own * is_policy, len(template.network.events)):
            # Where a policy does nothing, its point has no events of its own.
            full = (p if p.network.events[k:] else template.point(p.swept) for p in points)
            reasons = (_why_idle(point.network.events[k], point, study) for point in full)
            if (reason := next(reasons)) and all(reasons):
                name = f"{k - own + 1} of the policy {label}" if is_policy else k + 1
                yield f"Event {name} can never fire: {reason}."


def _to_the_last_datum(point: Point) -> Point:
    """A fit goes that far, whatever t_end is."""
    if point.end is None:
        return point
    return replace(point, end=max([point.end, *(float(s.times[-1]) for s in point.network.data)]))


def _why_idle(event: Event, point: Point, study: Study) -> str | None:
    if variation := study.variation_at(point):
        point = replace(point, varying=variation.ranges)
    point = _to_the_last_datum(point)
    ranges = reach(point) if event.condition or point.varying else {}
    if event.condition is None:
        first = min(
            range_of(t, ranges)[0] if ranges else evaluate(t, point.parameters) for t in event.times
        )
        if point.end is None or first <= point.end:
            return None
        return (
            f"it is due at {_moment(first, study)}, and the run ends at {_moment(point.end, study)}"
        )
    low, high = range_of(event.condition, ranges)
    if not high:
        return "its condition cannot become true in this run"
    return "its condition never lapses" if low and not event.fire_at_start else None


def _missed_series(study: Study) -> Iterator[str]:
    told = set()
    for series in study.network.series if study.template.end else ():
        reasons = (
            _how_missed(series, point, study)
            for point in study.points
            if point.policy in (None, BASELINE)
        )
        if (name := base_name(series.name)) not in told and (how := next(reasons)) and all(reasons):
            told.add(name)
            yield f"The series {name} misses the run: {how}. Check its times, and start_date."


def _how_missed(series: Series, point: Point, study: Study) -> str | None:
    if study.template.uncertain and names(*series.times):
        return None
    first, last = (evaluate(series.times[k], point.parameters) for k in (0, -1))
    point = _to_the_last_datum(point)
    assert point.end is not None
    if first > point.end:
        starts, ends = _moment(first, study), _moment(point.end, study)
        return f"it starts at {starts}, after the end at {ends}, so it keeps its first value"
    if last < 0:
        return f"it ends at {_moment(last, study)}, before the start, so it keeps its last value"
    return None


def _no_cases(study: Study) -> Iterator[str]:
    def has_cases(point: Point) -> bool:
        network = point.network
        return (
            any(point.initial[network.index[n]] for n in network.infected) or point.can_be_reseeded
        )

    if (
        study.network.infected
        and study.template.end
        and not study.template.whole
        and not any(map(has_cases, study.points))
    ):
        first = base_name(study.network.labels[study.network.listed[0]])
        yield (
            "Nobody is infected at the start and no case can arrive, so there is no outbreak. "
            f"Give {first} a value under [initial]."
        )


def _odd_data(study: Study) -> Iterator[str]:
    network = study.network
    for stream in network.data:
        name, values = base_name(stream.name), stream.values[~np.isnan(stream.values)]
        if not len(values):
            yield f"The data {stream.name} have no value at all."
        rises = np.diff(values)
        if len(values) >= _FEWEST_TO_LOOK_CUMULATIVE and rises.min() >= 0 and np.sum(rises > 0) > 3:
            # A total that moves one way only, as I + R does, or S in N - S.
            counts = [network.index[n] for n in names(*stream.arguments) if n in network.index]
            changes = network.sparse_stoichiometry[counts].sum(axis=0) if counts else np.zeros(1)
            never_falls = changes.min() >= 0 or changes.max() <= 0
            if stream.windows:
                yield (
                    f"The data {name} never fall, and so look cumulative, but incidence() counts "
                    "what is new in each row. If they are totals so far, give their differences."
                )
            elif never_falls and stream.kind != "exact":
                yield (
                    f"The data {name} look cumulative. Such counts share their errors, so a fit's "
                    "intervals are far too narrow: give their differences, and use incidence()."
                )
        gaps = np.diff(stream.times, prepend=0)
        if stream.windows and len(gaps) > 3 and np.mean(gaps < 1.2 * np.median(gaps)) >= 0.7:
            is_long = (gaps > _A_MISSING_ROW * np.median(gaps)) & ~np.isnan(stream.values)
            for k in np.flatnonzero(is_long)[:1]:
                yield (
                    f"The row of {name} at {_moment(stream.times[k], study)} counts all that "
                    f"happened in a time of {gaps[k]:g}, and most rows in {np.median(gaps):g}. If "
                    "a row is missing before it, add that with a blank value."
                )


def _moment(time: float, study: Study) -> str:
    is_dated = study.calendar.start and abs(time) * study.calendar.seconds < 1e11
    return f"{study.calendar.day(time)} (t = {time:g})" if is_dated else f"t = {time:.10g}"
