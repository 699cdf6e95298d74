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
        """Of all of them, since they last set out. Only the exact method counts them."""
        return float(-self.lanes[:, layout.COUNTDOWN].sum())

    def __len__(self) -> int:
        return len(self.lanes)

    def __getitem__(self, chosen: Any) -> "Cloud":
        return Cloud(self.lanes[chosen], self.has_reached[chosen], self.highest[chosen])


class Particles(Simulator):
    """They stop at a time, or at the jump or the instant at which a `score` reaches a level."""

    _counts_jumps = True

    def __init__(
        self,
        point: Point,
        end: float,
        score: Expression | None = None,
        *,
        stop_at_extinction: bool = False,
        **options: Any,
    ) -> None:
        self._has_score = score is not None
        super().__init__(_stopping(point, score), np.array([end]), **options)
        row = self._rows.of[_IS_STOPPED]
        self._plan = self._plan._replace(stop_row=row, stop_at_extinction=stop_at_extinction)

    @property
    def lane_size(self) -> int:
        return len(self._plan.fresh_lane)

    @property
    def overhead(self) -> float:
        """Roughly what it costs to set out and to keep the appointments, in jumps."""
        assert self._timeline
        return max(250, self.lane_size / 4) + 10 * len(self._timeline.times)

    def count(self, cloud: Cloud, compartment: str) -> Array:
        return cloud.lanes[:, self._rows.of[compartment]]

    def onwards(
        self,
        first: int,
        count: int,
        parents: tuple[Cloud, Integers] | None = None,
        *,
        level: float = FAR,
        until: float = math.inf,
        draws: Array | None = None,
        report: Callable[[float], None] = lambda done: None,
    ) -> Cloud:
        """With the streams from `first` on: from the start, or each from its place in a cloud."""
        twin, rows, batch = copy.copy(self), self._rows.of, self._new_batch(first, count, draws)
        fresh = self._plan.fresh_lane.copy()
        fresh[rows[_LEVEL]] = level
        twin._plan = self._plan._replace(fresh_lane=fresh, end=float(min(until, self._plan.end)))
        batch = batch._replace(ends=np.empty((count, len(fresh))))
        if parents:
            lanes = parents[0].lanes.copy()
            lanes[:, rows[_LEVEL]], lanes[:, rows[_IS_STOPPED]] = level, 0
            if not self._splitting:  # which keeps its next step in that row
                lanes[:, layout.COUNTDOWN] = 0
            # As for a fresh lane, the first step then leads only to the timeline.
            for row in (layout.BARRIER, layout.NEXT_OUTPUT):
                lanes[:, row] = lanes[:, layout.CLOCK]
            if self._has_score:
                lanes[:, self._rows.first_spare] = -math.inf
            batch = batch._replace(origins=lanes, parents=parents[1])
        lanes = twin._finished(batch, report, draws).ends
        highest = lanes[:, rows[_REACHED]]
        if self._has_score:
            highest = np.maximum(highest, batch.watched[:, 0])
        return Cloud(lanes, lanes[:, rows[_IS_STOPPED]] > 0, highest)


def _stopping(point: Point, score: Expression | None) -> Point:
    """Its event is the first, so that it sees a state which another would change at once."""
    network, best = point.network, call("maximum", Name(_REACHED), score or -FAR)
    is_due = call(
        "both", call("less_equal", Name(_LEVEL), best), call("equal", Name(_IS_STOPPED), 0)
    )
    effects = {_IS_STOPPED: ONE, _REACHED: best, _LEVEL: Name(_LEVEL)}
    stop = Event(UNNUMBERED, (), None, is_due if score else None, False, effects, ())
    outcomes = (Outcome("highest score", "max", score),) if score else ()
    network = replace(network, events=(stop, *network.events), outcomes=outcomes + network.outcomes)
    values = {_LEVEL: FAR, _REACHED: -FAR, _IS_STOPPED: 0.0}
    return replace(point, network=network, parameters={**point.parameters, **values})
