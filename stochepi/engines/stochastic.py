"""A point made ready for stochastic simulation, and the batches of realizations that it yields."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.compiled import driver, layout
from stochepi.engines.compiled.jit import entry_point, generated_function
from stochepi.engines.compiled.lanes import GENERATED_SIGNATURE, LANES, WIDTH
from stochepi.engines.compiled.streams import stream_key
from stochepi.engines.hoisting import Hoister
from stochepi.engines.mean_field import invalid_rate
from stochepi.engines.step_source import step_source
from stochepi.errors import SimulationError
from stochepi.model.evaluate import Array, known_values
from stochepi.scenario.point import Point

_OPERATIONS_PER_CALL = 3_000_000  # some tens of milliseconds between looks at Ctrl-C


@dataclass(frozen=True)
class Realizations:
    """The variables are the compartments, then the counted transitions."""

    paths: NDArray[np.int64]  # variable, realization, time
    finals: NDArray[np.int64]  # variable, realization
    total_infections: Array
    peak_infected: Array
    peak_time: Array
    extinction_time: Array
    threshold_time: Array


class Simulator:
    """Realization k depends only on the point, the seed and k. Threads may share a Simulator."""

    def __init__(
        self,
        point: Point,
        times: Array,
        *,
        seed: int,
        counted: Sequence[str] = (),
        threshold: float = math.inf,
        stop_at_threshold: bool = False,
    ) -> None:
        self.point = point
        network = point.network
        transitions = [transition.name for transition in network.transitions]
        counters = [np.equal(transitions, name) for name in counted]
        changes = np.vstack([network.stoichiometry, *counters])
        self._variables = len(changes)
        rows = layout.VARIABLES + 2 * self._variables

        hoister = Hoister(network.compartments, point.parameters)
        rates = hoister.hoist([hoister.gathered(rate) for rate in network.rates])
        source = step_source(network, rates, changes, rows)
        self._steps_per_call = max(1, _OPERATIONS_PER_CALL // source.count("\n"))
        self._plan = driver.Plan(
            step=generated_function(source, "step", GENERATED_SIGNATURE),
            constants=np.array(hoister.values, dtype=float),
            fresh_lane=_fresh_lane(point, rows, times, threshold),
            key=stream_key(seed),
            times=np.array([] if stop_at_threshold else times, dtype=float),
            end=float(times[-1]),
            stop_at_threshold=stop_at_threshold,
            stop_at_extinction=stop_at_threshold and not counted and not point.importations,
        )
        self._advance = entry_point(driver.advance, self._plan, self._new_batch(0, 1), 0)

    def simulate(
        self, first: int, count: int, report: Callable[[float], None] = lambda done: None
    ) -> Realizations:
        """Realizations `first` onwards. `report` hears how many are done, and may raise to stop."""
        batch = self._new_batch(first, count)
        while True:
            self._advance(self._plan, batch, self._steps_per_call)
            started, active, failed = map(int, batch.status)
            if failed >= 0:
                raise self._failure(batch.lanes[failed // WIDTH, :, failed % WIDTH], first)
            if not active:
                return Realizations(batch.paths, batch.finals, *batch.outcomes)
            clocks = batch.lanes[:, layout.CLOCK].ravel()[:active]
            report(started - active + float(clocks.sum()) / self._plan.end)

    def _new_batch(self, first: int, count: int) -> driver.Batch:
        return driver.Batch(
            first=first,
            lanes=_aligned_zeros((LANES // WIDTH, len(self._plan.fresh_lane), WIDTH)),
            status=np.array([0, 0, -1], dtype=np.int64),
            paths=np.empty((self._variables, count, len(self._plan.times)), dtype=np.int64),
            finals=np.empty((self._variables, count), dtype=np.int64),
            outcomes=np.empty((len(layout.OUTCOME_ROWS), count)),
        )

    def _failure(self, lane: Array, first: int) -> SimulationError:
        """The kernel knows only that some rate was invalid; find out which."""
        network = self.point.network
        state = lane[layout.VARIABLES :][: len(network.compartments)]
        values = {**self.point.parameters, **dict(zip(network.compartments, state, strict=True))}
        rates = np.array(known_values(network.rates, values), dtype=float)
        rates[(network.needs > state[:, None]).any(axis=0)] = 0
        culprit = int(np.where((rates >= 0), rates, np.inf).argmax())
        place = f"realization {first + int(lane[layout.REALIZATION])}"
        return invalid_rate(
            self.point, culprit, rates[culprit], lane[layout.RATE_TIME], state, place
        )


def _fresh_lane(point: Point, rows: int, times: Array, threshold: float) -> Array:
    infected = point.initial[point.network.is_infected].sum()
    lane = np.zeros(rows)
    lane[layout.VARIABLES :][: len(point.initial)] = point.initial
    lane[layout.BARRIER] = times[-1]
    lane[layout.WATCH_INFECTIONS] = threshold
    lane[layout.INFECTED] = lane[layout.PEAK] = infected
    lane[layout.EXTINCTION_TIME] = lane[layout.THRESHOLD_TIME] = math.nan
    if not infected:
        lane[layout.EXTINCTION_TIME], lane[layout.WATCH_EMPTY] = 0, -1
    return lane


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size].reshape(shape)
