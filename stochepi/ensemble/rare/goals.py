"""What a realization is to reach, and the scores that say how near it has come."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from stochepi.engines.jumps.particles import FAR
from stochepi.expressions.bounds import TRUTH_VALUED, as_truth
from stochepi.expressions.tree import (
    ONE,
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    names,
    total,
)
from stochepi.expressions.values import evaluate, known_values
from stochepi.model.event import UNNUMBERED, Event
from stochepi.model.point import Point

TOP = 2.0  # the score while the condition holds. Otherwise it is 0 at the start, and at most 1
_HAS_COME = "infection has come"
_MOST_SCORES = 4


@dataclass(frozen=True)
class Goal:
    point: Point  # with the counters and events that the condition needs, and no outcomes
    condition: Expression
    gate: Expression = ONE  # until this holds, the condition does not count

    def scores(self) -> Iterator[Expression]:
        """The likeliest first. Each part of an `and` must be reached, so each will do alone."""
        for part in [*dict.fromkeys([self.condition, *_parts(self.condition)])][:_MOST_SCORES]:
            progress = self._progress(part, wanted=True)
            bounded = call(
                "where", call("less", -FAR, progress), call("minimum", progress, 1), -FAR
            )
            yield call("where", self.gate, call("where", self.condition, TOP, bounded), -FAR)

    @property
    def way(self) -> tuple[float, float] | None:
        """If one quantity is compared with a number: its value at a score of 0, and of 1."""
        test = self.condition
        if not isinstance(test, Call) or test.operation not in ("less", "less_equal"):
            return None
        left, right = (evaluate(side, self._start) for side in test.arguments)
        is_fixed = [v is not None for v in known_values(test.arguments, self.point.constants)]
        if left <= right or sum(is_fixed) != 1:
            return None
        return (right, left) if is_fixed[0] else (left, right)

    @property
    def is_lost_with_the_infection(self) -> bool:
        """Whether a run that has not reached it by its extinction never will."""
        point, network = self.point, self.point.network
        if not network.infected or point.can_be_reseeded:
            return False
        nobody = {**point.constants, **dict.fromkeys(network.infected, 0.0)}
        infections = set(network.infections)
        frozen = {name for name, counted in network.counters.items() if infections >= {*counted}}
        # A jump that is counted may also end the infection only if it takes an infected.
        takers = {
            t.name
            for t, by in zip(network.transitions, network.infected_change, strict=True)
            if by < 0
        }
        if infections & takers:
            frozen = set()
        is_frozen = {*names(self.condition)} <= {*frozen, *point.constants}
        return is_frozen or known_values([self.condition], nobody) == [0]

    @property
    def _start(self) -> dict[str, float]:
        point = self.point.counting
        counts = dict(zip(point.network.compartments, point.initial, strict=True))
        return {**point.parameters, **counts, TIME: 0.0}

    def _progress(self, test: Expression, wanted: bool) -> Expression:
        """The share of the way from the start to where the test is as `wanted`."""
        test = as_truth(test)
        assert isinstance(test, Call)
        left, right = test.arguments
        if test.operation in ("both", "either"):
            needs_all = (test.operation == "both") == wanted
            parts = (self._progress(side, wanted) for side in test.arguments)
            return call("minimum" if needs_all else "maximum", *parts)
        if test.operation in ("less", "less_equal"):
            gap = left - right if wanted else right - left
        elif _is_negation(test):
            return self._progress(left, not wanted)
        elif (test.operation == "equal") == wanted:
            gap = call("absolute", left - right)
        else:
            return test if wanted else call("equal", test, 0)
        first = abs(evaluate(gap, self._start))
        return ONE - gap * (1 / first if 0 < first < math.inf else 1.0)


def of_a_condition(point: Point, condition: Expression) -> Goal:
    return Goal(replace(point, network=replace(point.network, outcomes=())), condition)


def of_a_major_outbreak(point: Point, threshold: int) -> Goal:
    network, counted = point.network, defaultdict[float, list[str]](list)
    for transition, size in zip(network.transitions, network.new_infections.tolist(), strict=True):
        if size:
            counted[size].append(transition.name)
    counters = {f"infections of {size:g}": tuple(own) for size, own in counted.items()}
    infections = total(Name(name) * size for name, size in zip(counters, counted, strict=True))
    network = replace(network, counters={**network.counters, **counters})
    return of_a_condition(
        replace(point, network=network), call("less_equal", threshold, infections)
    )


def of_extinction(point: Point) -> Goal:
    network = point.network
    infected = total(map(Name, network.infected))
    goal = of_a_condition(point, call("less_equal", infected, Number(0.0)))
    if not point.can_be_reseeded:
        return goal
    arrival = Event(UNNUMBERED, (), None, call("less", 0, infected), True, {_HAS_COME: ONE}, ())
    network = replace(goal.point.network, events=(arrival, *network.events))
    point = replace(point, network=network, parameters={**point.parameters, _HAS_COME: 0.0})
    return Goal(point, goal.condition, Name(_HAS_COME))


def _parts(test: Expression) -> Iterator[Expression]:
    if isinstance(test, Call) and test.operation == "both":
        for side in test.arguments:
            yield from _parts(side)
    else:
        yield test


def _is_negation(test: Call) -> bool:
    left, right = test.arguments
    is_of_a_truth = isinstance(left, Call) and left.operation in TRUTH_VALUED
    return test.operation == "equal" and is_of_a_truth and getattr(right, "value", None) == 0
