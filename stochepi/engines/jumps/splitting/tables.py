"""What the compiled split step needs to know about a model."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stochepi.engines.compiled.arrays import amounts, ragged
from stochepi.engines.compiled.assembler import Assembler, with_numbers
from stochepi.engines.jumps import layout
from stochepi.engines.jumps.outcomes.tables import block_updates
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.splitting.kernel import Splitting
from stochepi.engines.jumps.splitting.stages import Operator, scheme
from stochepi.errors import InputError, Key
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.ranges import range_of
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import (
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    calls,
    chained,
    depend_on,
    names,
    substitute,
    total,
)
from stochepi.expressions.values import Array
from stochepi.model.groups import base_name
from stochepi.model.point import Point

_COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_MOST_OUTCOME_EDGES = 32
_STEPS_TO_AN_EDGE, SHORTEST_SHARE = 6, 1 / 32
_JUMPS_TO_AN_EDGE = 2  # within which steps are at their shortest
_ROWS_OF_AN_EDGE = 3


class Split:
    """Its own rows are the last of the spare ones: the longest step, and some for each edge.

    An edge is where a comparison of the counts turns. Steps shorten as one comes near, since
    whatever hangs on it can only follow at the end of a step.
    """

    def __init__(self, point: Point) -> None:
        self._point, network = point, point.network
        self._refuse_single_values()
        # Each with the trigger or the outcome that ends its use, once spent or settled.
        self._edges: list[tuple[Call, int | None, int | None]] = []
        for k, condition in enumerate(network.conditions):
            self._edges += [(test, k, None) for test in self._tests([condition])]
        self._edges += [(test, None, None) for test in self._tests(network.rates)]
        asked = [
            (test, None, k if outcome.kind in ("ever", "first") else None)
            for k, outcome in enumerate(network.outcomes)
            if outcome.is_of_a_condition
            for test in self._tests([outcome.formula])
        ]
        self._edges += asked if len(asked) <= _MOST_OUTCOME_EDGES else []

    @property
    def spare_rows(self) -> int:
        return 1 + _ROWS_OF_AN_EDGE * len(self._edges)

    def first_row(self, rows: Rows) -> int:
        return rows.first_truth - len(self._point.network.triggered_events) - self.spare_rows

    def first_values(self, rows: Rows, step: float) -> dict[int, float]:
        first = self.first_row(rows)
        gaps = range(first + 1, first + self.spare_rows, _ROWS_OF_AN_EDGE)
        starting = step * SHORTEST_SHARE if self._edges else step
        return {first: step, layout.NEXT_STEP: starting, **dict.fromkeys(gaps, math.nan)}

    def tables(self, rows: Rows) -> tuple[Splitting, Array]:
        """With a lane that is long enough to hold the program."""
        point, plan = self._point, scheme(self._point.network)
        limited = [o for stage in plan.stages for o in stage if o.room]
        formulas = simplified(
            [*plan.hazards, *filter(None, (o.room for o in limited))], point.constants
        )
        rooms = dict(zip(limited, formulas[len(plan.hazards) :], strict=True))
        booked = self._books(rows)
        books = with_numbers(
            [*booked.values(), self._needs_attention(rows, booked)], point.constants
        )
        places = {
            **rows.of,
            TIME: layout.RATE_TIME,
            **{f"@{row}": row for row in range(rows.count)},
        }
        assembler = Assembler([*formulas, *books], rows.count, places, {})
        routines, exits, spans = [], list[tuple[int, int]](), dict[Operator, tuple[int, int, int]]()
        takes: list[dict[int, tuple[int, int]]] = []
        for stage in plan.stages:
            start, own = (
                len(assembler.code),
                [k for operator in stage for k in operator.transitions],
            )
            registers = dict(zip(own, assembler.emit(formulas[k] for k in own), strict=True))
            for operator in stage:
                takes.append({rows.of[name]: own for name, own in operator.takes.items()})
                if operator.room:
                    takes[-1][assembler.emit([rooms[operator]])[0]] = 1, 0
                spans[operator] = len(spans), len(exits), len(exits) + len(operator.transitions)
                exits += [(k, registers[k]) for k in operator.transitions]
            routines.append((start, 0, len(assembler.code)))
        program, lane = assembler.program([*routines, assembler.routine(books)])
        ends = np.cumsum([0, *(len(each.operators) for each in plan.passes)])
        passes = [
            (each.half, each.stage if each.is_fresh else len(routines), ends[k], ends[k + 1])
            for k, each in enumerate(plan.passes)
        ]
        applied = [pair for each in plan.passes for pair in each.operators]
        # By transition, so that policies whose stages differ still share their random numbers.
        salts = np.random.SeedSequence(0).generate_state(3 * len(exits), np.uint64).reshape(-1, 3)
        return Splitting(
            program=program,
            passes=np.array(passes, dtype=np.uint32),
            operators=np.array([(*spans[o], o.feeds_back) for o, _ in applied], dtype=np.uint32),
            shares=np.array([share for _, share in applied]),
            exits=np.array(exits, dtype=np.uint32),
            salts=salts[[k for k, _ in exits]].view(float),
            sources=ragged(takes),
            takes=np.array([own for each in takes for own in each.values()], dtype=float).reshape(
                -1, 2
            ),
            changes=ragged(rows.changes),
            change_amounts=amounts(rows.changes),
            booked=np.array(list(booked), dtype=np.uint32),
            uses_time=point.network.uses_time,
            is_mean=False,
        ), lane

    def _tests(self, formulas: Sequence[Expression]) -> Iterator[Call]:
        tests = calls(formulas, _COMPARISONS)
        for test, is_of_counts in zip(
            tests, depend_on(tests, self._point.network.index), strict=True
        ):
            if is_of_counts and not any(
                isinstance(a, Call) and a.operation in TRUTH_VALUED for a in test.arguments
            ):
                yield test

    def _refuse_single_values(self) -> None:
        """A step can pass over any one value of a count, except 0."""
        network = self._point.network
        asked: list[tuple[Key, Expression]] = [
            (("events", event.index, "when"), event.condition)
            for event in network.events
            if event.condition
        ]
        asked += [
            (("outcomes", base_name(outcome.name)), outcome.formula)
            for outcome in network.outcomes
            if outcome.kind in ("ever", "first", "spells")
        ]
        for key, formula in asked:
            for test in self._tests([formula]):
                if test.operation in ("equal", "not_equal") and not self._is_of_emptiness(test):
                    raise InputError(
                        "a split step could pass over the one value that == or != tests for",
                        'Use >= or <=, or method = "gillespie".',
                        key=key,
                    )

    def _is_of_emptiness(self, test: Call) -> bool:
        sides = simplified(test.arguments, self._point.constants)
        ranges = dict.fromkeys(self._point.nonnegative, (0.0, math.inf))
        return ZERO in sides and all(range_of(side, ranges)[0] >= 0 for side in sides)

    def _books(self, rows: Rows) -> dict[int, Expression]:
        """The new value of each row that follows from the counts after a step."""
        network, moment = self._point.network, _row(layout.MOMENT)
        booked: dict[int, Expression] = {}
        if network.infected:
            listed = total(map(Name, network.listed))
            is_higher = call("less", _row(layout.PEAK), listed)
            booked[layout.INFECTED] = total([listed, *map(Name, network.unlisted)])
            booked[layout.PEAK] = call("where", is_higher, listed, _row(layout.PEAK))
            booked[layout.PEAK_TIME] = call("where", is_higher, moment, _row(layout.PEAK_TIME))
        for k, outcome in enumerate(network.outcomes):
            row, (formula,) = (
                rows.first_spare + 2 * k,
                substitute([outcome.formula], {TIME: _row(layout.RATE_TIME)}),
            )
            booked |= enumerate(
                block_updates(outcome, formula, {TIME: moment}, _row(row), _row(row + 1)), row
            )
        if any(sum(transition.change.values()) > 0 for transition in network.transitions):
            is_too_many = call(
                "less_equal",
                layout.LARGEST_COUNT,
                chained("maximum", map(Name, network.compartments)),
            )
            booked[layout.FAULT] = is_too_many * layout.TOO_MANY_INDIVIDUALS
            booked[layout.CLOCK] = call("where", is_too_many, math.nan, _row(layout.CLOCK))
        return booked | self._approach(rows)

    def _approach(self, rows: Rows) -> dict[int, Expression]:
        """The next step, from how far each edge is and how fast its gap can change."""
        first, booked = self.first_row(rows), dict[int, Expression]()
        allowed = [longest := _row(first)]
        for k, (test, trigger, outcome) in enumerate(self._edges):
            row = first + 1 + _ROWS_OF_AN_EDGE * k
            gap, memory = test.arguments[0] - test.arguments[1], longest * 0.5
            change = call("absolute", gap - _row(row))
            change = call("where", call("less", change, math.inf), change, 0)  # not so at first
            speed = (_row(row + 1) * memory + change) / (memory + _row(layout.STEP))
            distance = call("where", gap, call("absolute", gap), _row(row + 2))
            booked |= {row: gap, row + 1: speed, row + 2: distance}
            activity, jump = self._activity(gap)
            speed = call("where", call("less", speed, activity), activity, speed)
            distance = distance - jump * _JUMPS_TO_AN_EDGE
            matters = call("less", 0, speed)
            if trigger is not None:
                matters = call("both", matters, call("less", _row(rows.first_truth + trigger), 2))
            if outcome is not None:
                matters = call(
                    "both", matters, call("equal", _row(rows.first_spare + 2 * outcome), math.inf)
                )
            allowed.append(call("where", matters, distance / (speed * _STEPS_TO_AN_EDGE), math.inf))
        if self._edges:
            booked[layout.NEXT_STEP] = call(
                "maximum", chained("lower", allowed[::-1]), longest * SHORTEST_SHARE
            )
        return booked

    def _activity(self, gap: Expression) -> tuple[Expression, Expression]:
        """How fast the transitions move a gap, either way, and the most that one firing does."""
        network = self._point.network
        (slopes,) = gradients([gap], [name for name in names(gap) if name in network.index])
        near = [t for t in network.transitions if not slopes.keys().isdisjoint(t.change)]
        moves = (total(slopes[n] * by for n, by in t.change.items() if n in slopes) for t in near)
        sizes = simplified([call("absolute", move) for move in moves], self._point.constants)
        flows = [t.rate * size for t, size in zip(near, sizes, strict=True) if size is not ZERO]
        return total(flows), chained("maximum", dict.fromkeys([ZERO, *sizes]))

    def _needs_attention(self, rows: Rows, booked: dict[int, Expression]) -> Expression:
        network, reasons = self._point.network, list[Expression]()
        if network.infected:
            least = call("lower", booked[layout.PEAK], _row(layout.WATCH_EMPTY))
            reasons.append(call("less", booked[layout.INFECTED], least))
            reasons.append(
                call("less_equal", _row(layout.WATCH_INFECTIONS), _row(layout.INFECTIONS))
            )
        for row, condition in enumerate(network.conditions, rows.first_truth):
            reasons.append(call("less", 0, call("absolute", condition - _row(row))))
        reasons += [booked[layout.FAULT]] if layout.FAULT in booked else []
        return chained("either", reasons) if reasons else Number(0.0)


def _row(row: int) -> Expression:
    return Name(f"@{row}")
