"""How long the infection lasts, and where the chain stays while it does."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.elimination import Dissection, Elimination
from stochepi.theory.exact.final_size import TOLERATED_LOSS
from stochepi.theory.exact.process import SMALLEST
from stochepi.theory.exact.region import Region
from stochepi.theory.exact.widening import INTENDED_LOSS, carried_to, wider_regions

_LEAST_GAIN = 3  # a critical process, whose mean time is infinite, gains 2 from a doubling
_STATES_ON_TRIAL = 60_000  # eliminated in all, before a widening has to gain that much
_STATES_ON_TRIAL_IF_GROWING = 4_000
_MODEST_STATES, _MODEST_GROWTH = 2_500, 5
_SETTLED = 1e-10
_MOST_SHIFTS = 12
_ITERATIONS_PER_SHIFT = 24
_CLOSEST_SHIFT = 1e-5  # to the rate of decay; each power of ten costs the last pivot a digit
_CLOSE_SHIFT = 1e-2
_ITERATIONS_FROM_THE_EDGE = 8


@dataclass(frozen=True)
class _Survivors:
    shape: Array
    is_settled: bool
    decay: float
    losses: Array  # by compartment (row) and state, as shares of all that ends


class Persistence:
    """The solved chain on one region."""

    def __init__(self, chain: Chain, order: Dissection) -> None:
        self.chain, self.order = chain, order
        self._eliminated = self._tried_in_vain = 0
        self._eliminate(0.0)
        self.occupation = self._solver.occupation(chain.start)
        self._overflows = not self.occupation.max() < 1 / SMALLEST
        if self._overflows:
            # Ending every path at one tiny rate keeps the times finite, and changes no shape.
            self._eliminate(SMALLEST)
            self.occupation = self._solver.occupation(chain.start)
        self.lost = min(float(self.occupation @ chain.loss), 1.0)

    @classmethod
    def within(cls, region: Region) -> "Persistence":
        """Widens a truncated region until next to nothing is lost from the start, and then from the
        quasi-stationary distribution; or until the limits are reached, or widening stops helping.
        """
        modest = _prepared(region)
        most_modest = max(_MODEST_STATES, _MODEST_GROWTH * modest[0].size)
        found, spent, has_room = cls(*modest), 0, True
        last_leaks = {True: math.inf, False: math.inf}
        while has_room and found.chain.loss.any():
            from_start = found.lost > INTENDED_LOSS
            losses, stays = found._losses(from_start=from_start)
            if losses.sum() <= INTENDED_LOSS:
                break
            # Per unit time, since a long-lived chain loses all until the region is nearly right.
            leak = losses.sum() / stays.sum()
            carried, spent = carried_to(found.chain, losses), spent + found._eliminated
            trial = _STATES_ON_TRIAL if carried.can_be_stored else _STATES_ON_TRIAL_IF_GROWING
            if spent > trial and leak * _LEAST_GAIN > last_leaks[from_start]:
                tried = found.chain.size
                if from_start and tried > modest[0].size:
                    found.release()
                    found = cls(*modest)  # only the early course is left, and costs less here
                found._tried_in_vain = tried
                break
            last_leaks[from_start] = leak
            centre = found.chain.states @ (stays / stays.sum())
            for wider in wider_regions(found.chain.region, carried, losses.sum(axis=1), centre):
                if prepared := _prepared_if_possible(wider):
                    found.release()  # two factorisations may not fit in memory
                    found = cls(*prepared)
                    modest = prepared if found.chain.size <= most_modest else modest
                    break
                has_room = False  # a shortened step is the last
        return found

    def mean_extinction_time(self) -> float:
        self._check_loss()
        if self._overflows:
            raise NotApplicableError(f"it involves times over {1 / SMALLEST:.0e}")
        if self.lost and self.lost * self._weight_of_lost_runs > TOLERATED_LOSS:
            raise NotApplicableError(
                f"the few runs that outgrow the {self.chain.size:,} states kept may last very long"
            )
        return float(self.occupation.sum())

    def quasi_stationary(self) -> Array:
        self._check_loss()
        if not self._survivors.is_settled:
            raise NotApplicableError(
                "the surviving runs settle too slowly, or in more than one place"
            )
        if self._survivors.losses.sum() > TOLERATED_LOSS or self._tried_in_vain:
            raise NotApplicableError(
                f"the surviving runs outgrow the {self.chain.size:,} states kept"
            )
        return self._survivors.shape

    def release(self) -> None:
        """Free the factorisation, to make room for another."""
        vars(self).pop("_solver", None)

    def _losses(self, *, from_start: bool) -> tuple[Array, Array]:
        """What truncation costs, by compartment and state, and the time spent in each state."""
        losses = self.chain.loss_by_compartment() * self.occupation
        if from_start or self._overflows:
            return losses, self.occupation
        survivors = self._survivors
        losses = losses * self._weight_of_lost_runs + survivors.losses * survivors.is_settled
        return losses, survivors.shape / survivors.decay

    @property
    def _weight_of_lost_runs(self) -> float:
        """In the mean time, if they went on for as long as a survivor does."""
        dying = float(self._survivors.shape @ self.chain.extinction)
        return 1 / max(dying * float(self.occupation.sum()), SMALLEST)

    @cached_property
    def _survivors(self) -> _Survivors:
        chain = self.chain
        shape, is_settled = self._settle()
        losses = chain.loss_by_compartment() * shape
        if is_settled and losses.any():
            # Runs at the edge may outlast the others by far, and then count for that much more.
            totals = losses.sum(axis=1, keepdims=True)
            followed = np.vstack([shape, losses / totals.clip(SMALLEST)])
            for _ in range(_ITERATIONS_FROM_THE_EDGE):
                followed = self._solver.occupation(followed)
                followed /= followed[0].sum()
            losses *= followed[1:].sum(axis=1, keepdims=True).clip(1)
        decay = max(float(shape @ (chain.extinction + chain.loss)), SMALLEST)
        return _Survivors(shape, is_settled, decay, losses / decay)

    def _settle(self) -> tuple[Array, bool]:
        """Inverse iteration, from two starts that must come to agree. Where that is slow, a lower
        bound on the rate of decay is taken off every exit (Noda's shift), which keeps the shape.
        """
        chain = self.chain
        infected = chain.states[chain.process.infected].sum(axis=0)
        shapes = np.array([self.occupation, np.ones(chain.size)])
        shapes /= shapes.sum(axis=1, keepdims=True)
        has_classes = connected_components(chain.moves(), connection="strong")[0] > 1
        previous, shift = np.array(math.inf), 0.0
        for _ in range(_MOST_SHIFTS):
            if shift:
                self._eliminate(-shift)
            for _ in range(_ITERATIONS_PER_SHIFT):
                before, stays = shapes, self._solver.occupation(shapes)
                if not (stays.min() >= 0 and stays.max() < math.inf):
                    return before[0], False
                shapes = stays / stays.sum(axis=1, keepdims=True)
                one, other = (
                    np.concatenate([np.bincount(infected, shape), chain.states @ shape])
                    for shape in shapes
                )
                if all(np.allclose(one, rival, _SETTLED, SMALLEST) for rival in (other, previous)):
                    return shapes[0], True
                previous = one
            # Two classes of states may decay at the same rate, and then no shift can part them.
            is_tied = has_classes and 1 / stays[0].sum() < _CLOSE_SHIFT * shift
            if self._overflows or (is_tied and np.abs(shapes - before).max() > _SETTLED):
                break
            growth = (stays / before.clip(SMALLEST)).max(axis=1).min()
            shift = max(shift, (shift + 1 / growth) * (1 - _CLOSEST_SHIFT))
        return shapes[0], False

    def _eliminate(self, further_exit: float) -> None:
        chain = self.chain
        self.release()
        exits = chain.extinction + chain.loss + further_exit
        self._solver = Elimination(self.order, chain.moves(), exits)
        self._eliminated += chain.size

    def _check_loss(self) -> None:
        if self.lost > (INTENDED_LOSS if self._tried_in_vain else TOLERATED_LOSS):
            reason = (
                f"the population outgrows the {self.chain.size:,} states kept "
                f"with probability {self.lost:.2g}"
            )
            if self._tried_in_vain:
                reason += f", and widening to {self._tried_in_vain:,} brought no end in sight"
            raise NotApplicableError(reason)
        if self._overflows and self.chain.loss.any():
            raise NotApplicableError("the loss by truncation cannot be bounded over so long a time")


def _prepared_if_possible(region: Region) -> tuple[Chain, Dissection] | None:
    try:
        return _prepared(region) if region.can_be_stored else None
    except NotApplicableError:
        return None


def _prepared(region: Region) -> tuple[Chain, Dissection]:
    chain = Chain(region)
    if not chain.always_ends:
        raise NotApplicableError("the infection can reach a state from which it never dies out")
    return chain, Dissection(chain.states, chain.moves())
