"""How long the infection lasts, and where the chain stays while it does."""

import math
from contextlib import suppress

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.exact.chain import Chain
from stochepi.theory.exact.elimination import Dissection, Elimination
from stochepi.theory.exact.final_size import TOLERATED_LOSS
from stochepi.theory.exact.process import SMALLEST
from stochepi.theory.exact.region import Region

_INTENDED_LOSS = 1e-10
_MOST_FUTILE_WIDENINGS = 3
_SETTLED = 1e-10
_MOST_ITERATIONS = 5_000
_MOST_ITERATION_WORK = 2e10


class Persistence:
    """The solved chain on one region."""

    def __init__(self, chain: Chain, order: Dissection) -> None:
        self.chain, self.order = chain, order
        self._solver = self._eliminate(0.0)
        self.occupation = self._solver.occupation(chain.start)
        self._overflows = not self.occupation.max() < 1 / SMALLEST
        if self._overflows:
            # Ending every path at one tiny rate keeps the times finite, and changes no shape.
            del self._solver
            self._solver = self._eliminate(SMALLEST)
            self.occupation = self._solver.occupation(chain.start)
        self.lost = min(float(self.occupation @ chain.loss), 1.0)

    @classmethod
    def within(cls, region: Region) -> "Persistence":
        """Widens a truncated region until next to nothing is lost, or that proves hopeless."""
        found, futile = cls(*_prepared(region)), 0
        while found.lost > _INTENDED_LOSS and futile < _MOST_FUTILE_WIDENINGS:
            losses = found.chain.loss_by_compartment(found.occupation)
            region = region.widened(region.truncated & (losses > 1e-3 * losses.max()))
            wider = None
            with suppress(NotApplicableError):
                wider = _prepared(region) if region.can_be_stored else None
            if wider is None:
                break
            leak = found.lost / found.occupation.sum()
            del found  # two factorisations may not fit in memory
            found = cls(*wider)
            futile = futile + 1 if found.lost / found.occupation.sum() > leak / 2 else 0
        return found

    def mean_extinction_time(self) -> float:
        self._check_loss()
        if self._overflows:
            raise NotApplicableError(f"it involves times over {1 / SMALLEST:.0e}")
        return float(self.occupation.sum())

    def quasi_stationary(self) -> Array:
        """By inverse iteration, from two starts that must come to agree."""
        self._check_loss()
        chain = self.chain
        infected = chain.states[chain.process.infected].sum(axis=0)
        shapes = np.array([self.occupation, np.ones(chain.size)])
        previous = np.array(math.inf)
        affordable = int(_MOST_ITERATION_WORK / self.order.work_per_solution)
        for _ in range(min(affordable, _MOST_ITERATIONS)):
            shapes = self._solver.occupation(shapes / shapes.sum(axis=1, keepdims=True))
            shapes /= shapes.sum(axis=1, keepdims=True)
            one, other = (
                np.concatenate([np.bincount(infected, shape), chain.states @ shape])
                for shape in shapes
            )
            if all(np.allclose(one, rival, _SETTLED, SMALLEST) for rival in (other, previous)):
                return np.array(shapes[0])
            previous = one
        raise NotApplicableError("the surviving runs settle too slowly, or in more than one place")

    def release(self) -> None:
        """Free the factorisation, to make room for another."""
        del self._solver

    def _eliminate(self, further_exit: float) -> Elimination:
        chain = self.chain
        return Elimination(self.order, chain.moves(), chain.extinction + chain.loss + further_exit)

    def _check_loss(self) -> None:
        if self.lost > TOLERATED_LOSS:
            raise NotApplicableError(
                f"the population outgrows the {self.chain.size:,} states kept "
                f"with probability {self.lost:.2g}"
            )
        if self._overflows and self.chain.loss.any():
            raise NotApplicableError("the loss by truncation cannot be bounded over so long a time")


def _prepared(region: Region) -> tuple[Chain, Dissection]:
    chain = Chain(region)
    if not chain.always_ends:
        raise NotApplicableError("the infection can reach a state from which it never dies out")
    return chain, Dissection(chain.states, chain.moves())
