"""Events and series in the terms that SBML has: triggers, assignments and rules."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from stochepi.expressions.tree import ONE, TIME, ZERO, Expression, Name, Number, call, names, total
from stochepi.expressions.values import evaluate
from stochepi.model.agenda import series_pieces
from stochepi.model.event import Event, Series

_NOW = Name(TIME)
_ROUNDING = 1e-9  # in periods


@dataclass(frozen=True)
class Triggered:
    trigger: Expression
    assignments: Mapping[str, Expression]
    fire_at_start: bool = True
    memory: Mapping[str, Expression] = field(default_factory=dict)  # new parameters, at time 0


def triggered_forms(
    event: Event, parameters: Mapping[str, float], changing: set[str]
) -> Iterator[Triggered]:
    effects = _effects(event)

    def at_start(time: Expression) -> Expression:
        """An appointment is made before the run, so later changes do not move it."""
        return Number(evaluate(time, parameters)) if changing.intersection(names(time)) else time

    if event.condition and event.once:
        done = f"{event.label} done"
        trigger = call("both", event.condition, call("less", Name(done), 1))
        yield Triggered(trigger, effects | {done: ONE}, event.fire_at_start, {done: ZERO})
    elif event.condition:
        yield Triggered(event.condition, effects, event.fire_at_start)
    elif event.period is None:
        for time in event.times:
            yield Triggered(call("less_equal", at_start(time), _NOW), effects)
    else:
        period = at_start(event.period)
        for place, first in enumerate(map(at_start, event.times)):
            due = Name(f"{event.label} next{place or ''}")
            later = first + period * (call("floor", (due - first) / period + _ROUNDING) + 1)
            # An output time that rounding has put just before the event must still show it.
            trigger = call("less_equal", due * (1 - 1e-14), _NOW)
            yield Triggered(trigger, effects | {due.name: later}, memory={due.name: first})


def series_rules(series: Series, parameters: Mapping[str, float]) -> dict[str, Expression]:
    """Each of its variables as a step function of time."""
    starts, pieces = zip(*series_pieces(series, parameters), strict=True)

    def steps(variable: str, first: int, end: int) -> Expression:
        if end - first == 1:
            return Number(pieces[first][variable])
        middle = (first + end) // 2
        halves = steps(variable, first, middle), steps(variable, middle, end)
        return call("where", call("less", _NOW, starts[middle]), *halves)

    return {variable: steps(variable, 0, len(pieces)) for variable in pieces[0]}


def _effects(event: Event) -> dict[str, Expression]:
    """A move becomes its expected value, as in the ODE."""
    shares: dict[str, list[Expression]] = defaultdict(list)
    arrivals: dict[str, list[Expression]] = defaultdict(list)
    for move in event.moves:
        shares[move.source].append(move.probability)
        if move.target:
            arrivals[move.target].append(move.probability * Name(move.source))
    effects = dict(event.assignments)
    for name in [*shares, *arrivals]:
        left = Name(name) * (ONE - total(shares[name])) if name in shares else Name(name)
        effects[name] = total([left, *arrivals.get(name, [])])
    return effects
