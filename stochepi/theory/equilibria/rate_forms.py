"""The flows of a model, rewritten for the search for equilibria and evaluated in batches."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from stochepi.expressions.derivatives import gradients
from stochepi.expressions.tree import (
    ZERO,
    Call,
    Expression,
    Name,
    call,
    fold,
    names,
    rebuilt,
    total,
)
from stochepi.expressions.values import Array, numpy_function, stacked_rows

FREE = -1.0  # a switch that follows the state; 0 and 1 hold it off and on


class SwitchedFlows:
    """Flows in which each comparison of the state is a switch that can be held on or off.

    Holding the switches picks one smooth branch of every min, max, abs and where. States and
    switch settings have one column per case.
    """

    def __init__(
        self, flows: Sequence[Expression], state: Sequence[str], parameters: Sequence[str]
    ) -> None:
        switched, tests = _with_switches(flows, set(state))
        self.switches = len(tests)
        self._expressions, self._parameters = flows, parameters
        self._shape = (len(flows), len(state))
        inputs = (state, parameters, [_switch(index).name for index in range(len(tests))])
        column = {name: index for index, name in enumerate(state)}
        by_flow = gradients(switched, state)
        self._rows = [row for row, gradient in enumerate(by_flow) for _ in gradient]
        self._columns = [column[name] for gradient in by_flow for name in gradient]
        slopes = [slope for gradient in by_flow for slope in gradient.values()]
        self._flows, self._slopes, self._tests = (
            numpy_function(outputs, *inputs) for outputs in (switched, slopes, tests)
        )

    def flows(self, states: Array, values: Array, settings: Array) -> Array:
        return _table(self._flows, states, values, settings)

    def slopes(self, states: Array, values: Array, settings: Array) -> Array:
        """The derivatives, by case, flow and compartment."""
        slopes = np.zeros((states.shape[1], *self._shape))
        slopes[:, self._rows, self._columns] = _table(self._slopes, states, values, settings).T
        return slopes

    def parameters_of(self, flows: Iterable[int]) -> list[int]:
        used = set(names(*(self._expressions[flow] for flow in flows)))
        return [place for place, name in enumerate(self._parameters) if name in used]

    def free(self, cases: int) -> Array:
        return np.full((self.switches, cases), FREE)

    def settings_at(self, states: Array, values: Array) -> Array:
        return _table(self._tests, states, values, self.free(states.shape[1]))


switched_flows = lru_cache(maxsize=32)(SwitchedFlows)


@lru_cache(maxsize=256)
def signed_parts(flow: Expression, state: tuple[str, ...]) -> tuple[Expression, Expression]:
    """`flow` as a gain minus a loss: r S (1 - S / k) is r S minus r S S / k."""
    varying = set(state)
    Parts = tuple[Expression, Expression, bool]  # the last: whether it depends on the state

    def times(left: Expression, right: Expression) -> Expression:
        return ZERO if left is ZERO or right is ZERO else left * right

    def visit(node: Expression, inner: Sequence[Parts]) -> Parts:
        if not isinstance(node, Call) or not any(varies for _, _, varies in inner):
            return node, ZERO, isinstance(node, Name) and node.name in varying
        gains, losses, _ = zip(*inner, strict=True)
        match node.operation:
            case "add":
                return total(gains), total(losses), True
            case "negate":
                return losses[0], gains[0], True
            case "multiply":
                alike = total([times(*gains), times(*losses)])
                return alike, total([times(gains[0], losses[1]), times(losses[0], gains[1])]), True
            case "divide":
                return gains[0] / node.arguments[1], losses[0] / node.arguments[1], True
            case "where":
                test = node.arguments[0]
                return call("where", test, *gains[1:]), call("where", test, *losses[1:]), True
        return node, ZERO, True

    ((gain, loss, _),) = fold(fold([flow], _as_where), visit)
    return gain, loss


@lru_cache(maxsize=32)
def dilutions(
    flows: tuple[Expression, ...], growth: tuple[float, ...], state: tuple[str, ...]
) -> tuple[Expression, ...]:
    """Each compartment's share of the population's gains, then of its losses.

    `growth` is what each flow adds to the population. Taking the first shares out and putting the
    second back holds the total still, which leaves the dynamics of the proportions.
    """
    population = total(map(Name, state))
    rates = (
        total(flow * abs(added) for flow, added in zip(flows, growth, strict=True) if added * s > 0)
        / population
        for s in (1, -1)
    )
    return tuple(Name(name) * rate for rate in rates for name in state)


def _switch(index: int) -> Name:
    return Name(f"switch {index}")  # no user's name holds a space


def _as_where(node: Expression, arguments: Sequence[Expression]) -> Expression:
    match node.operation if isinstance(node, Call) else None, arguments:
        case "minimum", (first, second):
            return call("where", call("less_equal", first, second), first, second)
        case "maximum", (first, second):
            return call("where", call("less_equal", second, first), first, second)
        case "absolute", (value,):
            return call("where", call("less", value, 0), -value, value)
    return rebuilt(node, arguments)


def _with_switches(
    flows: Sequence[Expression], state: Collection[str]
) -> tuple[list[Expression], list[Expression]]:
    """The flows with switches, and the test of each. A test written twice is one switch."""
    tests: list[Expression] = []
    identities: dict[object, int] = {}
    switches: dict[int, Expression] = {}
    Visited = tuple[Expression, int, bool]  # the new node, its identity, whether it varies

    def visit(node: Expression, inner: Sequence[Visited]) -> Visited:
        if not isinstance(node, Call):
            identity = identities.setdefault(repr(node), len(identities))
            return node, identity, isinstance(node, Name) and node.name in state
        arguments, parts, varying = zip(*inner, strict=True)
        identity = identities.setdefault((node.operation, parts), len(identities))
        new = rebuilt(node, arguments)
        if any(varying) and node.operation in ("less", "less_equal"):
            if identity not in switches:
                setting = _switch(len(tests))
                switches[identity] = call("where", call("equal", setting, FREE), new, setting)
                tests.append(new)
            new = switches[identity]
        return new, identity, any(varying)

    return [flow for flow, _, _ in fold(fold(flows, _as_where), visit)], tests


def _table(function: Callable[..., list[Any]], states: Array, *others: Array) -> Array:
    with np.errstate(all="ignore"):
        return stacked_rows(function(states, *others), states.shape[1])
