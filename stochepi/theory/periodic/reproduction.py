"""The periodic R0 of Bacaer and Guernaoui (2006) and of Wang and Zhao (2008).

It is the number by which new infections must be divided for the infected to be neither more nor
fewer after a period.
"""

import math

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.theory.invasion.next_generation import NextGeneration
from stochepi.theory.periodic.path import Path, Piece

MOST_TYPES = 200
# Two exponentials a step, from the rates at Gauss's points, are of fourth order (Blanes and Moan
# 2006). Their accuracy hangs on how fast the rates change, and hardly on how large they are.
_GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXES = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6
_MOST_IN_A_STEP, _MOST_STEPS_IN_A_PIECE = 2.0, 8
_RESOLVED, _MOST_HALVINGS = 1e-7, 5
_FURTHEST = 60  # doublings from the averaged value


class Linear:
    """The infected, while they are few, over one period."""

    def __init__(self, path: Path) -> None:
        if path.offspring.types > MOST_TYPES:
            raise NotApplicableError(f"it takes up to {MOST_TYPES} infected compartments")
        self._period, ways = path.period, path.offspring.ways
        exposures, self._moves = list[Array](), dict[int, list[Array]]()
        for piece in path.pieces:
            length, middle = (
                piece.end - piece.start,
                ways.split(path.rates(piece, _GAUSS).mean(axis=0)),
            )
            steps = math.ceil(length * abs(middle.V).max() / _MOST_IN_A_STEP) or 1
            steps = min(steps, _MOST_STEPS_IN_A_PIECE if path.offspring.types < 30 else 1)
            rates = _resolved(path, piece, steps)
            steps = len(rates) // 2
            self._moves[len(exposures)] = piece.moves
            exposures += list(
                (_MIXES @ rates.reshape(steps, 2, -1)).reshape(rates.shape) * length / steps
            )
        mean = ways.split(np.sum(exposures, axis=0) / path.period)
        # An event that takes a share p of the infected counts as the rate that would do so.
        for moves in (each for piece in path.pieces for each in piece.moves):
            taken = np.minimum(1 - moves.diagonal(), 1 - 1e-12)
            scale = np.divide(-np.log1p(-taken), taken, np.ones(len(taken)), where=taken > 0)
            mean = NextGeneration(
                mean.F, mean.V + (np.eye(len(moves)) - moves) * scale / path.period
            )
        self.averaged, self._kept = mean, np.ix_(mean.infectious, mean.infectious)
        splits = list(map(ways.split, exposures))
        self._F, self._V = (
            np.array([getattr(s, name)[self._kept] for s in splits]) for name in "FV"
        )

    def growth_rate(self, divisor: float = 1.0) -> float:
        """Floquet's exponent, with new infections divided by this."""
        exponents = self._F / divisor - self._V
        # A step whose exponential could overflow has its own growth taken out first.
        shifts, is_steep = np.zeros(len(exponents)), abs(exponents.sum(axis=1).max(axis=1)) > 30
        shifts[is_steep] = np.linalg.eigvals(exponents[is_steep]).real.max(axis=1)
        identity = np.eye(self._F.shape[1])
        product, size = identity, float(shifts.sum())
        for place, factor in enumerate(expm(exponents - shifts[:, None, None] * identity)):
            for moves in self._moves.get(place, ()):
                product = moves[self._kept] @ product
            if not (largest := abs(product := factor @ product).max()):
                return -math.inf
            product, size = product / largest, size + math.log(largest)
        radius = abs(np.linalg.eigvals(product)).max()
        return (size + math.log(radius)) / self._period if radius else -math.inf

    def reproduction_number(self) -> float:
        if not (guess := self.averaged.reproduction_number):
            return 0.0
        if math.isinf(first := self.growth_rate(guess)):  # an event ends every line
            return 0.0
        for doublings in range(_FURTHEST):
            near, far = (
                math.log(guess) + math.copysign(k * math.log(2), first)
                for k in (doublings, doublings + 1)
            )
            if self.growth_rate(math.exp(far)) * first <= 0:
                near += math.copysign(1e-6, -first)  # the guess itself may be the root
                return math.exp(
                    brentq(lambda x: self.growth_rate(math.exp(x)), near, far, xtol=1e-11)
                )
        raise NotApplicableError("no scaling of the infections brings growth to a halt")


def _resolved(path: Path, piece: Piece, steps: int) -> Array:
    """The rates at Gauss's points, in steps so short that halving them changes no mean."""

    def at(count: int) -> Array:
        return path.rates(piece, ((np.arange(count)[:, None] + _GAUSS) / count).ravel())

    rates = at(steps)
    for _ in range(_MOST_HALVINGS):
        finer = at(len(rates))
        if np.allclose(
            rates.mean(axis=0), finer.mean(axis=0), _RESOLVED, _RESOLVED**2 * finer.max()
        ):
            break
        rates = finer
    return rates
