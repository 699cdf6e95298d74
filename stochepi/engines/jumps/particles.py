"""Realizations that stop, and go on as any number of copies, each with a fresh stream.

A lane holds all that a realization remembers, and its waits have no memory. So a copy of a
stopped lane is the same process, under every method, whatever its events, draws and outcomes.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochepi.engines.compiled.arrays import Integers
from stochepi.engines.jumps import layout
from stochepi.engines.jumps.simulator import Simulator
from stochepi.expressions.tree import ONE, Expression, Name, call
from stochepi.expressions.values import Array
from stochepi.model.event import UNNUMBERED, Event
from stochepi.model.outcome import Outcome
from stochepi.model.point import Point

FAR = 1e300  # beyond any score, since an event cannot set a value to infinity
_LEVEL, _REACHED, _IS_STOPPED = "level to reach", "score reached", "is stopped"

Report = Callable[[float], None]


@dataclass(frozen=True)
class Cloud:
    """Stopped realizations, along the first axis of each array."""

    lanes: Array
    has_reached: np.typing.NDArray[np.bool_]  # the level; the others are at the time, or over
    highest: Array  # score since they last set out

    @property
    def times(self) -> Array:
        return self.lanes[:, layout.CLOCK]

    @property
    def jumps(self) -> float:
        """Of all of them, since they last set out."""
        return float(-self.lanes[:, layout.COUNTDOWN].sum())

    def __len__(self) -> int:
        return len(self.lanes)

    def __getitem__(self, chosen: Any) -> "Cloud":
        return Cloud(self.lanes[chosen], self.has_reached[chosen], self.highest[chosen])


class Particles(Simulator):
    """Realizations of any method that hand in their whole lanes. A `Swarm` stops them at times."""

    _keeps_paths = False

    @property
    def lane_size(self) -> int:
        return len(self._plan.fresh_lane)

    @property
    def rows(self) -> dict[str, int]:
        """Of the counts, and of the parameters that change or are drawn."""
        return self._rows.of


class Climbers(Particles):
    """Exact realizations that stop at the jump or the instant at which a score reaches a level."""

    _counts_jumps = True

    def __init__(
        self,
        point: Point,
        end: float,
        score: Expression,
        *,
        stop_at_extinction: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(_stopping(point, score), np.array([end]), **options)
        row = self._rows.of[_IS_STOPPED]
        self._plan = self._plan._replace(stop_row=row, stop_at_extinction=stop_at_extinction)

    @property
    def overhead(self) -> float:
        """Roughly what it costs to set out and to keep the appointments, in jumps."""
        assert self._timeline
        return max(250, self.lane_size / 4) + 10 * len(self._timeline.times)

    def onwards(
        self,
        first: int,
        count: int,
        level: float,
        parents: tuple[Cloud, Integers] | None = None,
        draws: Array | None = None,
        report: Report = lambda done: None,
    ) -> Cloud:
        """With the streams from `first` on: from the start, or each from its place in a cloud."""
        twin, rows, batch = copy.copy(self), self._rows.of, self._new_batch(first, count, draws)
        twin._plan = self._plan._replace(fresh_lane=self._plan.fresh_lane.copy())
        twin._plan.fresh_lane[rows[_LEVEL]] = level
        batch = batch._replace(ends=np.empty((count, self.lane_size)))
        if parents:
            lanes = parents[0].lanes.copy()
            lanes[:, [rows[_LEVEL], rows[_IS_STOPPED], layout.COUNTDOWN]] = level, 0, 0
            lanes[:, self._rows.first_spare] = -math.inf  # the highest score
            batch = batch._replace(origins=lanes, parents=parents[1])
        lanes = twin._finished(batch, report, draws).ends
        highest = np.maximum(lanes[:, rows[_REACHED]], batch.watched[:, 0])
        return Cloud(lanes, lanes[:, rows[_IS_STOPPED]] > 0, highest)


class Swarm:
    """A number of particles with the memory for them, which one thread at a time may use."""

    def __init__(self, particles: Particles, count: int) -> None:
        self._own, self._batch = copy.copy(particles), particles._new_batch(0, count)
        self._first_plan = particles._plan
        self._memory = np.empty((2, count, len(particles._plan.fresh_lane)))
        self._draws: Array | None = None
        self.count, self._stages = count, 0

    def restart(self, draws: Array | None = None) -> None:
        """The `draws` have one column for all the particles, or one for each."""
        self._stages = 0
        if draws is not None:
            self._batch.starts[:] = self._own._starts(draws.shape[1], draws)
            self._draws = np.broadcast_to(draws, (len(draws), self.count))

    def advance(self, first: int, until: float, parents: Integers, report: Report) -> Array:
        """Their lanes at that time, from their parents and the streams from `first` on."""
        own, origins, ends = self._own, *self._memory[:: 1 if self._stages % 2 else -1]
        own._plan = self._first_plan._replace(end=float(until))
        if not self._stages and own._timeline is None:
            fresh = own._plan.fresh_lane.copy()
            fresh[[layout.BARRIER, layout.LAST_INSTANT]] = until
            own._plan = own._plan._replace(fresh_lane=fresh)
        parents = parents if self._stages else parents[:0]
        self._stages += 1
        self._batch.status[:] = 0, 0, -1, 0
        batch = self._batch._replace(first=first, origins=origins, parents=parents, ends=ends)
        return own._finished(batch, report, self._draws).ends


def _stopping(point: Point, score: Expression) -> Point:
    """Its event is the first, so that it sees a state which another would change at once."""
    network, best = point.network, call("maximum", Name(_REACHED), score)
    is_due = call(
        "both", call("less_equal", Name(_LEVEL), best), call("equal", Name(_IS_STOPPED), 0)
    )
    effects = {_IS_STOPPED: ONE, _REACHED: best, _LEVEL: Name(_LEVEL)}
    stop = Event(UNNUMBERED, (), None, is_due, False, effects, ())
    outcomes = (Outcome("highest score", "max", score),)
    network = replace(network, events=(stop, *network.events), outcomes=outcomes + network.outcomes)
    values = {_LEVEL: FAR, _REACHED: -FAR, _IS_STOPPED: 0.0}
    return replace(point, network=network, parameters={**point.parameters, **values})
