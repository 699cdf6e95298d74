"""The times at which a lane stops: for series, for timed events, and where a rate may jump."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stochepi.engines.ode.explicit.tables import Stops, registers_of
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.time_mesh import TimeMesh, separate_time_parts
from stochepi.errors import StochepiError
from stochepi.expressions.tree import TIME, Call, Expression, depend_on, names
from stochepi.expressions.values import known_values
from stochepi.model.event import Event
from stochepi.model.point import Point

Entry = tuple[float, int, float]


class Timetable:
    """Points share a list if they agree on the parameters that decide it."""

    def __init__(self, field: MeanField) -> None:
        network, parameters = field.network, field.point.parameters
        self._registers = registers_of(field)
        self._routines = {event: number for number, event in enumerate(network.events, 1)}
        parts = separate_time_parts(network.rates, parameters)[1].values()
        shapes = [shape for shape in dict.fromkeys(map(_shape, parts)) if isinstance(shape, Call)]
        self._shaping = [name for name in names(*shapes) if name != TIME]
        self._mesh = TimeMesh(shapes, self._shaping) if shapes else None
        used = [time for event in network.events for time in (*event.times, event.period) if time]
        used += [entry for series in network.series for entry in (*series.times, *series.values)]
        self._follows_events = not set(network.mutable).isdisjoint(self._shaping)
        if self._follows_events:
            used += [value for event in network.events for value in event.assignments.values()]
        self._deciding = [name for name in names(*used, *shapes) if name in parameters]

    def stops(self, points: Sequence[Point], end: float) -> tuple[Stops, list[int | None]]:
        """With where each point's list starts; None if it cannot be known in advance."""
        entries: list[Entry] = [(math.inf, 0, 0.0)]
        starts: dict[tuple[float, ...], int | None] = {}
        keys = [tuple(point.parameters[name] for name in self._deciding) for point in points]
        for point, key in zip(points, keys, strict=True):
            if key not in starts:
                try:
                    own = [*self._entries(point, end), (math.inf, 0, 0.0)]
                except (StochepiError, _DependsOnTheStateError):
                    own = []
                starts[key] = len(entries) if own else None
                entries += own
        times, registers, values = np.array(entries).T.copy()
        return Stops(times, registers.astype(np.int64), values), [starts[key] for key in keys]

    def _entries(self, point: Point, end: float) -> Iterator[Entry]:
        known, agenda = dict(point.parameters), point.agenda(end)
        cuts = [] if self._follows_events else self._cuts(0.0, end, known)
        for (time, due), later in zip(agenda.items(), [*agenda, end][1:], strict=True):
            yield time, 0, 0.0
            yield from ((time, self._registers[name], value) for name, value in due.values.items())
            yield from ((time, 0, self._routines[event]) for event in due.events)
            if self._follows_events and time < later:
                known |= due.values
                for event in due.events:
                    known = _after(event, known, time)
                cuts = self._cuts(time, later, known)
            within = cuts[bisect_right(cuts, time) : bisect_left(cuts, later)]
            yield from ((cut, 0, 0.0) for cut in within)

    def _cuts(self, start: float, end: float, known: Mapping[str, float]) -> list[float]:
        if not self._mesh or start == end:
            return []
        if not known.keys() >= set(self._shaping):
            raise _DependsOnTheStateError
        values = np.array([known[name] for name in self._shaping])
        return list(self._mesh.cut(np.array([start, end]), values).tolist())


class _DependsOnTheStateError(Exception):
    pass


def _after(event: Event, known: dict[str, float], time: float) -> dict[str, float]:
    """The parameters that are still known."""
    values = known_values(event.assignments.values(), {**known, TIME: time})
    changes = dict(zip(event.assignments, values, strict=True))
    return {n: new for n, old in known.items() if (new := changes.get(n, old)) is not None}


def _shape(part: Expression) -> Expression:
    """Without the constants that only scale or shift it, so a sweep of those cuts time once."""
    while isinstance(part, Call) and part.operation in ("add", "multiply", "negate", "divide"):
        moves = depend_on(part.arguments, {TIME})
        if sum(moves) > 1 or (part.operation == "divide" and moves[1]):
            break
        part = part.arguments[moves.index(True)]
    return part
