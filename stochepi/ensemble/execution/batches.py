"""Cuts an ensemble into batches, and simulates one."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stochepi.ensemble.execution.precision import ROUND
from stochepi.ensemble.results.moments import Moments, moments_by_outcome, stacked
from stochepi.ensemble.results.observed import Observer, by_realization
from stochepi.model.draws import draws
from stochepi.model.network import Network
from stochepi.scenario.study import Study

if TYPE_CHECKING:
    from stochepi.engines.jumps.simulator import Simulator

_BATCH_BYTES = 2**23
_FEWEST_BATCHES = 32  # so that many cores have work, unless that would leave lanes empty
_SMALLEST_BATCH, _LARGEST_BATCH = 16, 8192
_LANES_OF_A_STEP = 8
_TWINS = 10**12  # past the number of any realization


@dataclass(frozen=True)
class Batch:
    point: int
    first: int
    count: int


@dataclass(frozen=True)
class BatchResult:
    batch: Batch
    fields: Mapping[str, NDArray[Any]]  # named as in `variables`
    minor_moments: Moments  # of all that are not major
    major_moments: Moments

    @property
    def minor_outbreaks(self) -> int:
        return int(np.sum((self.fields["infected_at_end"] == 0) & ~self.fields["major_outbreak"]))


def batch_size(study: Study) -> int:
    """It ignores the number of workers, so that even the rounding of the means does."""
    settings = study.settings
    times = 1 if settings.stop_at_threshold else len(study.times)
    variables = len(study.network.compartments) + len(study.counted)
    variables += sum(quantity.size for quantity in by_realization(study))
    fits_memory = max(1, _BATCH_BYTES // (8 * times * variables))
    if settings.interval_width:  # every round must end with a batch
        return max(size for size in range(1, min(fits_memory, ROUND // 4) + 1) if ROUND % size == 0)
    shares_work = -(-settings.realizations * len(study.points) // _FEWEST_BATCHES)
    block = 1 if study.network.is_large else _SMALLEST_BATCH
    if settings.method == "split-step":  # one realization costs as much as a full block
        block, fits_memory = (
            _LANES_OF_A_STEP,
            max(fits_memory // _LANES_OF_A_STEP, 1) * _LANES_OF_A_STEP,
        )
    return min(fits_memory, -(-shares_work // block) * block, _LARGEST_BATCH)


def all_batches(study: Study, start: int, stop: int) -> Iterator[Batch]:
    """For these realizations of every point."""
    size = batch_size(study)
    for point in range(len(study.points)):
        for first in range(start, stop, size):
            yield Batch(point, first, min(size, stop - first))


class BatchRunner:
    """Simulates any batch of a scenario whose seed is set."""

    def __init__(
        self, study: Study, thresholds: Sequence[float], steps: Sequence[float] = ()
    ) -> None:
        """By point. Only the split-step method has `steps`."""
        self.study, self.thresholds, self.steps = study, thresholds, steps
        self.simulator = functools.lru_cache(maxsize=64)(self._simulator)
        self._observed = [] if study.settings.stop_at_threshold else by_realization(study)
        self._observer = functools.lru_cache(maxsize=64)(
            lambda point: Observer(study.points[point], self._observed, study.times)
        )

    def __call__(
        self, batch: Batch, report: Callable[[float], None], *, is_twin: bool = False
    ) -> BatchResult:
        """A twin has the same draws as the batch itself, and other random streams."""
        study, drawn, values = self.study, None, {}
        if variation := study.variation_at(study.points[batch.point]):
            assert study.settings.seed is not None
            drawn = draws(study.template.uncertain, study.settings.seed, batch.first, batch.count)
            values = variation.values(drawn) if self._observed else {}
        with study.locating_errors():
            done = self.simulator(batch.point).simulate(
                batch.first + _TWINS * is_twin, batch.count, report, drawn
            )
        fields: dict[str, Any] = vars(done) | ({} if drawn is None else {"draws": drawn})
        observed = self._observer(batch.point)(done.paths, values) if self._observed else None
        for field in ("paths", "finals"):
            fields[field] = with_stages_summed(fields[field], self.study.network)
        fields["major_outbreak"] = np.isfinite(fields["threshold_time"])
        moments = moments_by_outcome(fields["paths"], fields["major_outbreak"])
        if observed is not None:
            fields |= {"observed_paths": observed, "observed_finals": observed[..., -1].copy()}
            more = moments_by_outcome(observed, fields["major_outbreak"])
            moments = stacked(moments[0], more[0]), stacked(moments[1], more[1])
        if self.study.settings.record == "summary":
            fields = {name: values for name, values in fields.items() if not name.endswith("paths")}
        return BatchResult(batch, fields, *moments)

    def _simulator(self, point: int) -> "Simulator":
        from stochepi.engines.jumps.simulator import Simulator  # numba is slow to import

        settings = self.study.settings
        assert settings.seed is not None
        baseline = point - point % max(len(self.study.policies), 1)
        return Simulator(
            self.study.points[point],
            self.study.times,
            seed=settings.seed,
            counted=self.study.counted,
            threshold=self.thresholds[point],
            stop_at_threshold=settings.stop_at_threshold,
            leap_tolerance=settings.leap_tolerance if settings.method == "tau-leap" else None,
            step=self.steps[point] if self.steps else None,
            variation=self.study.variation_at(self.study.points[point]),
            like=self.simulator(baseline) if point > baseline else None,
        )


def with_stages_summed(values: NDArray[Any], network: Network) -> NDArray[Any]:
    """The first rows of `values` are the compartments; any others stay as they are."""
    if not network.stages or not len(values):
        return values
    firsts = [network.index[parts[0]] for parts in network.reported.values()]
    return np.add.reduceat(values, [*firsts, *range(len(network.compartments), len(values))])
