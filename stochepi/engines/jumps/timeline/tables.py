"""A point's events, series and cells of time, as tables for the compiled driver."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from stochepi.engines.compiled.arrays import Integers, amounts, ragged, starts
from stochepi.engines.compiled.assembler import SPAN, assemble, flat_bounds, with_numbers
from stochepi.engines.jumps.preparation import Prepared
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.timeline import kernel as timeline
from stochepi.engines.time_mesh import TimeMesh, separate_time_parts
from stochepi.expressions.bounds import Bounds
from stochepi.expressions.tree import TIME, Expression, Name, names
from stochepi.expressions.values import Array
from stochepi.model.agenda import Appointment
from stochepi.model.event import FLICKER, Event
from stochepi.model.point import Point

_FEWEST_CELLS = 64


class Schedule:
    """The parts of the rates that depend on time alone are bounded once, for each cell of time."""

    _edges: Array

    def __init__(
        self,
        prepared: Prepared,
        rates: Sequence[Expression],
        end: float,
        like: "Schedule | None" = None,
    ) -> None:
        """It keeps to the cells of the one that it is `like`, so that both take the same paths."""
        self._prepared, self.end = prepared, end
        self.point = point = prepared.point
        network = point.network
        separated, self.parts = separate_time_parts([*rates, *network.conditions], point.constants)
        self.rates, self.conditions = separated[: len(rates)], separated[len(rates) :]
        self._agenda = point.agenda(end)
        mesh, values = TimeMesh(self.parts.values(), list(point.parameters)), point.parameter_values
        # Where t meets values that change, the kernel bounds the rate over the rest of the cell.
        # Any cells would be exact then; short ones keep the bounds close.
        further = np.linspace(0, end, (_FEWEST_CELLS + 1) * (TIME in names(*self.rates)))
        cells = mesh.for_thinning(np.array(list(self._agenda)), values, further)
        if like and self.parts and like.parts:
            cells = mesh.on_cells_of(like._edges, cells, np.array(list(self._agenda)), values)
        self._edges, self._low, self._high = cells.edges, cells.low, cells.high
        # Whether a part is ever negative shapes the generated code, but seldom differs in a sweep.
        self.ranges = {
            name: Bounds(Name(f"{name} low"), Name(f"{name} high"), bool((low >= 0).all()))
            for name, low in zip(self.parts, self._low, strict=True)
        }

    @property
    def named(self) -> list[str]:
        """The values that a lane must hold for this schedule."""
        ends = (f"{name} {end}" for name in self.parts for end in ("low", "high"))
        return list(dict.fromkeys([*self.point.network.mutable, *ends, *self._prepared.drawn]))

    @property
    def first_bounds(self) -> dict[str, float]:
        """A lane's first step comes before its first appointment, and must not divide by 0."""
        ends = {"low": self._low, "high": self._high}
        return {
            f"{n} {end}": of[k, 0] for end, of in ends.items() for k, n in enumerate(self.parts)
        }

    @property
    def is_empty(self) -> bool:
        network = self.point.network
        return not (network.events or network.series or network.uses_time)

    @property
    def actions(self) -> list[tuple[Event, str | None]]:
        """For each action of the timeline, its event and what it sets."""
        return [
            (event, name)
            for event in self.point.network.events
            for name in (*event.assignments, *[None] * len(event.moves))
        ]

    def tables(self, rows: Rows) -> tuple[timeline.Timeline, Array]:
        """The timeline, and the registers that its program starts with."""
        network = self.point.network
        appointments = [self._agenda.get(time, Appointment()) for time in self._edges]
        values = [{rows.of[name]: value for name, value in a.values.items()} for a in appointments]
        for name, low, high in zip(self.parts, self._low, self._high, strict=True):
            for cell, bounds in enumerate(zip(low, high, strict=True)):
                values[cell] |= zip(
                    (rows.of[f"{name} low"], rows.of[f"{name} high"]), bounds, strict=True
                )
        place = {event: k for k, event in enumerate(network.events)}
        actions = [_actions(event, self.point, rows) for event in network.events]

        routines = [
            network.conditions,
            flat_bounds(network.conditions, SPAN, self.point.nonnegative),
        ]
        routines += [event.values for event in network.events]
        program, registers = assemble(
            [with_numbers(r, self.point.constants) for r in routines], rows.of
        )
        return timeline.Timeline(
            times=np.append(self._edges, math.inf),
            value_rows=ragged(values),
            values=amounts(values),
            firings=ragged([place[event] for event in a.events] for a in appointments),
            own=_integers((k, rows.of[due]) for k, due in self._prepared.own_times).reshape(-1, 2),
            action_starts=starts(actions),
            actions=_integers(itertools.chain(*actions)).reshape(-1, 3),
            triggers=_integers(
                (place[e], e.once, e.waits_for_a_time) for e in network.triggered_events
            ).reshape(-1, 3),
            flicker=FLICKER,
            first_truth_row=rows.first_truth,
            infected_rows=rows.infected,
            program=program,
            is_mean=False,
        ), registers


def _actions(event: Event, point: Point, rows: Rows) -> list[tuple[int, int, int]]:
    kinds = {True: timeline.SET_COUNT, False: timeline.SET_PARAMETER}
    sets = [
        (kinds[n in point.network.index], rows.of[n], timeline.NOWHERE) for n in event.assignments
    ]
    moves = [
        (timeline.MOVE, rows.of[m.source], rows.of[m.target] if m.target else timeline.NOWHERE)
        for m in event.moves
    ]
    return [*sets, *moves]


def _integers(values: Iterable[int | tuple[int, ...]]) -> Integers:
    return np.array(list(values), dtype=np.int64)
