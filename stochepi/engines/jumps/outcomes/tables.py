"""What the kernels need in order to follow a model's outcomes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from stochepi.engines.compiled.arrays import ragged
from stochepi.engines.compiled.assembler import assemble, with_numbers
from stochepi.engines.jumps.outcomes import kernel
from stochepi.engines.jumps.rows import Rows
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.tree import (
    TIME,
    Call,
    Expression,
    Name,
    Number,
    call,
    calls,
    depend_on,
    fold,
    names,
    rebuilt,
    substitute,
)
from stochepi.expressions.values import Array
from stochepi.model.outcome import Outcome
from stochepi.model.point import Point

_KINDS = {
    "max": (kernel.MAX, -math.inf),
    "min": (kernel.MIN, math.inf),
    "final": (kernel.FINAL, 0),
    "ever": (kernel.FIRST, math.inf),
    "first": (kernel.FIRST, math.inf),
    "duration": (kernel.DURATION, 0),
    "spells": (kernel.SPELLS, 0),
}
_LONG_SUM = 4


class Watched:
    """In a large model, each long sum of counts is kept up to date in a row of its own."""

    def __init__(self, point: Point) -> None:
        self._point, network = point, point.network
        self.outcomes = network.outcomes
        self._formulas = with_numbers((o.formula for o in self.outcomes), point.constants)
        self._sums: dict[tuple[str, ...], Name] = {}
        if network.is_large:
            self._formulas = self._with_sums_named(self._formulas)
        used = set(names(*self._formulas))
        self._sums = {terms: name for terms, name in self._sums.items() if name.name in used}

    @property
    def spare_rows(self) -> int:
        return 2 * len(self.outcomes) + len(self._sums)

    def sum_changes(self, rows: Rows) -> Iterator[dict[int, float]]:
        """What each transition adds to the rows of the sums."""
        holders = defaultdict(list)
        for row, terms in enumerate(self._sums, rows.first_spare + 2 * len(self.outcomes)):
            for name in terms:
                holders[name].append(row)
        for transition in self._point.network.transitions:
            change: Counter[int] = Counter()
            for name, amount in transition.change.items():
                for row in holders[name]:
                    change[row] += amount
            yield {row: float(amount) for row, amount in change.items() if amount}

    def tables(self, rows: Rows) -> tuple[kernel.Watch, Array]:
        """With the registers that its program starts with."""
        first_sum = rows.first_spare + 2 * len(self.outcomes)
        places = rows.of | {
            name.name: row for row, name in enumerate(self._sums.values(), first_sum)
        }
        program, registers = assemble([[formula] for formula in self._formulas], places)
        readers = defaultdict(list)
        for k, formula in enumerate(self._formulas):
            for name in names(formula) if self.outcomes[k].kind != "final" else ():
                readers[places.get(name)].append(k)
        affected = [
            sorted({k for row in (*own, *summed) for k in readers[row]})
            for own, summed in zip(rows.changes, self.sum_changes(rows), strict=True)
        ]
        kinds, fresh = zip(*(_KINDS[outcome.kind] for outcome in self.outcomes), strict=True)
        plain = list(map(_as_a_span, self.outcomes, self._formulas))
        return kernel.Watch(
            program=program,
            kinds=np.array(kinds, dtype=np.int64),
            rows=np.array([places.get(name, 0) for name, _ in plain], dtype=np.uint32),
            ends=np.array([ends for _, ends in plain]),
            shortest=np.array([outcome.shortest_spell for outcome in self.outcomes]),
            first_row=rows.first_spare,
            fresh=np.array(fresh, dtype=float),
            affected=ragged(affected),
            timed=np.array([k for k in readers[None] if kinds[k] < kernel.FINAL], dtype=np.uint32),
            sums=ragged([rows.of[name] for name in terms] for terms in self._sums),
        ), registers

    def reported(self, raw: Array) -> Array:
        """The kernels hold a time that never came as infinity."""
        for row, outcome in zip(raw, self.outcomes, strict=True):
            if outcome.kind == "ever":
                row[:] = np.isfinite(row)
            elif outcome.kind == "first":
                row[np.isinf(row)] = math.nan
        return raw

    def _with_sums_named(self, formulas: Sequence[Expression]) -> list[Expression]:
        terms: dict[Expression, tuple[str, ...]] = {}

        def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
            if isinstance(node, Name) and node.name in self._point.network.index:
                terms[node] = (node.name,)
            elif (
                isinstance(node, Call)
                and node.operation == "add"
                and terms.keys() >= {*node.arguments}
            ):
                own = terms[node] = tuple(sorted(n for term in node.arguments for n in terms[term]))
                if len(own) >= _LONG_SUM:
                    return self._sums.setdefault(own, Name(f"sum {len(self._sums)}"))
            return rebuilt(node, arguments)

        return fold(formulas, visit)


def _as_a_span(outcome: Outcome, formula: Expression) -> tuple[str, tuple[float, float]]:
    """The one name that it is, or that it compares with a number, and the values that pass."""
    if not outcome.is_of_a_condition:
        return formula.name if isinstance(formula, Name) else "", (0, 0)
    if isinstance(formula, Call) and formula.operation in ("less", "less_equal", "equal"):
        is_strict, is_equal = formula.operation == "less", formula.operation == "equal"
        match formula.arguments:
            case Name(name), Number(high):
                high = math.nextafter(high, -math.inf) if is_strict else high
                return name, (high if is_equal else -math.inf, high)
            case Number(low), Name(name):
                low = math.nextafter(low, math.inf) if is_strict else low
                return name, (low, low if is_equal else math.inf)
    return "", (0, 0)


def turning_points(outcome: Outcome) -> list[Expression]:
    """Conditions whose changes the kernels must stop at, if the outcome follows the time itself."""
    formula = outcome.formula
    if outcome.kind == "final" or TIME not in names(formula):
        return []
    if outcome.is_of_a_condition:
        return [formula]
    found: list[Expression] = [*calls([formula], TRUTH_VALUED)]
    for node in calls([formula], ("floor", "mod")):
        whole = (
            node if node.operation == "floor" else call("floor", call("divide", *node.arguments))
        )
        found.append(call("less", call("mod", whole, 2), 1))
    found = [
        test for test, is_timed in zip(found, depend_on(found, {TIME}), strict=True) if is_timed
    ]
    slope = gradients([formula], [TIME])[0].get(TIME)
    return [*found, *([call("less", 0, slope)] if slope and TIME in names(slope) else [])]


def block_updates(
    outcome: Outcome,
    formula: Expression,
    state: dict[str, Expression],
    so_far: Expression,
    since: Expression,
) -> list[Expression]:
    """The two rows after a jump to `state`, which also holds the time of the jump."""
    (value,), now = substitute([formula], state), state[TIME]
    if outcome.kind in ("max", "min"):
        extreme = "maximum" if outcome.kind == "max" else "minimum"
        if TIME in names(formula):
            so_far = call(extreme, so_far, substitute([formula], {TIME: now})[0])
        return [call(extreme, so_far, value)]
    if outcome.kind in ("ever", "first"):
        return [call("where", value, call("lower", so_far, now), so_far)]
    if outcome.kind == "final":
        return []
    length = now - since
    ends = call("but_not", call("less_equal", outcome.shortest_spell, length), value)
    total = call("add_if", ends, so_far, length if outcome.kind == "duration" else 1)
    return [total, call("where", value, call("lower", since, now), math.inf)]
