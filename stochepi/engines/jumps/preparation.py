"""A point as the kernels take it: counters are compartments, and a draw's numbers are rows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from stochepi.engines.compiled.hoisting import Hoister
from stochepi.engines.jumps.outcomes.tables import turning_points
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.ranges import ANY, Range, range_of
from stochepi.expressions.tree import (
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    calls,
    fold,
    names,
    rebuilt,
)
from stochepi.model.event import UNNUMBERED, Event, Series
from stochepi.model.point import Point


@dataclass(frozen=True)
class Prepared:
    point: Point
    drawn: Mapping[str, Expression]  # the values in a lane that follow the draw
    own_times: Sequence[tuple[int, str]]  # an event's place, and the name of its next time


def prepared(point: Point, ranges: Mapping[str, Range], *, takes_steps: bool = False) -> Prepared:
    """The parameters with `ranges` differ between realizations."""
    point = point.counting
    network = point.network
    stops = [test for outcome in network.outcomes for test in turning_points(outcome)]
    if takes_steps:  # the cells of time show only the switches that are known before the run
        tests = calls(network.rates, TRUTH_VALUED)
        moving, counts = {*network.mutable, *ranges}, network.index
        stops += [
            t
            for t in tests
            if TIME in (own := set(names(t))) and own & moving and own.isdisjoint(counts)
        ]
    if not stops and not ranges:
        return Prepared(point, {}, ())

    def follows(*formulas: Expression | None) -> bool:
        return not ranges.keys().isdisjoint(names(*filter(None, formulas)))

    drawn: dict[str, Expression] = {}
    moved = [series for series in network.series if follows(*series.times, *series.values)]
    for series in moved:
        drawn |= _piece(series, series.values[0], ZERO, ZERO)
    events = [step for series in moved for step in _steps(series)]
    events += network.events
    events += [Event(UNNUMBERED, (), None, test, False, {}, ()) for test in stops]
    own_times: list[tuple[int, str]] = []
    for place, event in enumerate(events):
        if follows(*event.times, event.period):
            for time in event.times:
                own_times.append((place, due := f"time {len(own_times)} due"))
                drawn |= {due: time, f"{due} again after": event.period or Number(math.inf)}
            events[place] = replace(event, times=(), period=None)
    kept = tuple(series for series in network.series if series not in moved)
    network = replace(network, events=tuple(events), series=kept)

    fixed = {name: value for name, value in point.parameters.items() if name not in network.mutable}
    rates = network.rates if network.is_large else list(map(Hoister(fixed).gathered, network.rates))
    rates, parts = _with_parts_named(rates, fixed, ranges) if ranges else (network.rates, {})
    network = network.with_rates(rates)
    vars(network)["is_large"] = point.network.is_large  # the same kernel as without the draws
    used = names(*rates, *(outcome.formula for outcome in network.outcomes))
    used += [*network.mutable, *(name for event in events for name in event.used)]
    drawn = {name: Name(name) for name in used if name in ranges} | drawn | parts
    known = {name: (value, value) for name, value in point.parameters.items()} | dict(ranges)
    varying = {
        **ranges,
        **{
            name: range_of(f, known) if name in parts else ANY
            for name, f in drawn.items()
            if name not in ranges
        },
    }
    parameters = {**dict.fromkeys(drawn, 0.0), **point.parameters}
    return Prepared(
        replace(point, network=network, parameters=parameters, varying=varying), drawn, own_times
    )


def _steps(series: Series) -> Iterator[Event]:
    """A series whose knots follow a draw, as timed events."""
    knots = list(zip(series.times, series.values, strict=True))
    for (time, value), later in zip(knots, [*knots[1:], None], strict=True):
        slope = (later[1] - value) / (later[0] - time) if later else ZERO
        piece = _piece(series, value, slope, time)
        yield Event(UNNUMBERED, (call("maximum", time, 0),), None, None, False, piece, ())


def _piece(series: Series, *values: Expression) -> dict[str, Expression]:
    return dict(
        zip(series.variables if series.linear else series.variables[:1], values, strict=False)
    )


def _with_parts_named(
    rates: Sequence[Expression], fixed: Mapping[str, float], drawn: Mapping[str, Range]
) -> tuple[list[Expression], dict[str, Expression]]:
    """Each largest part that a draw settles gets a name, so that no step works it out again."""
    is_settled: dict[Expression, bool] = {}
    follows: dict[Expression, bool] = {}
    parts: dict[Expression, Name] = {}

    def named(original: Expression, rewritten: Expression) -> Expression:
        if isinstance(original, Call) and is_settled[original] and follows[original]:
            return parts.setdefault(original, Name(f"drawn part {len(parts)}"))
        return rewritten

    def visit(node: Expression, rewritten: Sequence[Expression]) -> Expression:
        name = node.name if isinstance(node, Name) else None
        arguments = node.arguments if isinstance(node, Call) else ()
        is_settled[node] = name in fixed if name else all(is_settled[a] for a in arguments)
        follows[node] = name in drawn or any(follows[a] for a in arguments)
        return node if is_settled[node] else rebuilt(node, list(map(named, arguments, rewritten)))

    found = list(map(named, rates, fold(rates, visit)))
    return found, {name.name: part for part, name in parts.items()}
