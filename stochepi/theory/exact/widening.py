"""Which bounds of a truncated region to raise, and how far."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.values import Array
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.process import Process
from stochepi.theory.exact.region import Region, room_above

INTENDED_LOSS = 1e-10
_MINOR_SHARE = 1e-3
_WELL_PAST = 1.2
_MOST_DRIFT_STEPS = 300
_SHARES_OF_A_STEP = (1, 0.7, 0.4, 0.2)


def carried_to(chain: Chain, losses: Array) -> Region:
    """Room for where the mean field takes the runs, from where most of them pass each bound."""
    region = chain.region
    exits = chain.states[:, losses[_leaking(losses.sum(axis=1))].argmax(axis=1)]
    peak = np.max([_peak(chain.process, state, region.most_stored) for state in exits.T], axis=0)
    return region.raised_to(np.where(peak > _WELL_PAST * region.high, room_above(peak), 0))


def wider_regions(
    region: Region, carried: Region, losses: Array, centre: Array
) -> Iterator[Region]:
    """The next region to try, then smaller ones in case that is past the limits."""
    leaking = _leaking(losses)
    doubling = region.high * (2 ** (1 / leaking.sum()) - 1)
    # Enough if the loss goes on falling exponentially with the distance from the centre.
    stretch = np.log(INTENDED_LOSS / 100) / np.log(losses.clip(1e-300, 0.5)) - 1
    step = leaking * np.minimum(doubling, (region.high - centre) * stretch + 2)
    if carried.can_be_stored:
        step = np.maximum(step, carried.high - region.high)
    for share in _SHARES_OF_A_STEP:
        yield region.raised_to(region.high + share * step)


def _leaking(losses: Array) -> NDArray[np.bool_]:
    return np.array(losses > max(_MINOR_SHARE * losses.max(), INTENDED_LOSS / (len(losses) + 1)))


def _peak(process: Process, state: Array, ceiling: float) -> Array:
    """The highest counts of the mean field, for as long as somebody is infected."""
    from scipy.integrate import BDF  # slow to import, and a closed population does without

    peak = state.astype(float)
    with np.errstate(all="ignore"):
        path = BDF(lambda _, counts: process.drift(counts), 0, peak, 1e15, atol=1e-3)
        for _ in range(_MOST_DRIFT_STEPS):
            is_over = path.y[process.infected].sum() < 0.5 or peak.max() > ceiling
            if is_over or path.status != "running":
                break
            path.step()
            peak = np.fmax(peak, path.y)
    return peak
