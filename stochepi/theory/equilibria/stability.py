"""Linear stability, with the zero eigenvalues of conserved totals set aside."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from stochepi.expressions.values import Array
from stochepi.theory.equilibria.balance import Balance
from stochepi.theory.equilibria.conservation import echelon
from stochepi.theory.equilibria.roots import Root

Spectrum = NDArray[np.complex128]

_ROUNDING = 1e-13  # of the fastest rate in a block


def eigenvalues(balance: Balance, roots: Sequence[Root]) -> list[Spectrum | None]:
    """The largest real part first; one that is zero within its error is exactly 0.

    None where a rate has no finite slope, as sqrt(I) has not at 0.
    """
    if not roots:
        return []
    states = np.array([root.state for root in roots]).T
    errors = np.array([root.error + np.zeros(len(states)) for root in roots]).T
    # On the branch that a small disturbance would see, since it cannot make a value negative.
    settings = balance.code.settings_at(np.maximum(states, 1e-40), balance.values)
    found, shifted = (
        _spectra(balance, states * np.exp(shift), settings) for shift in (0, 10 * errors)
    )
    found.real[np.abs(found.real) <= np.abs(found.real - shifted.real)] = 0
    lacking = np.isnan((found + shifted).sum(axis=1))
    return [
        None if lacks else row[::-1] for lacks, row in zip(lacking, np.sort(found), strict=True)
    ]


def _spectra(balance: Balance, states: Array, settings: Array) -> Spectrum:
    """A sorted row for each column of `states`."""
    slopes = balance.code.slopes(states, balance.values, settings)
    slopes[:, ~balance.stoichiometry.any(axis=0)] = 0
    spectra = np.full((len(slopes), len(states) - len(balance.totals)), np.nan, complex)
    finite = np.flatnonzero(np.isfinite(slopes).all(axis=(1, 2)))
    # Each total eliminates a compartment. Uninfected ones go first, which keeps the blocks apart.
    orders = np.lexsort(np.broadcast_arrays(-states.T, balance.infected))
    for cases in (finite[alike] for alike in _equal_rows(orders[finite])):
        totals, eliminated = echelon(balance.totals, orders[cases[0]])
        kept = np.delete(np.arange(len(states)), eliminated)
        lift = np.eye(len(states))[:, kept]
        lift[eliminated] = -totals[:, kept]
        jacobians = balance.stoichiometry[kept] @ slopes[cases] @ lift
        gross = np.abs(balance.stoichiometry[kept]) @ np.abs(slopes[cases]) @ np.abs(lift)
        jacobians[np.abs(jacobians) < 1e-15 * gross] = 0
        for alike in _equal_rows(jacobians != 0):
            spectra[cases[alike]] = _by_blocks(jacobians[alike], gross[alike])
    return np.sort(spectra)


def _by_blocks(jacobians: Array, gross: Array) -> Spectrum:
    """So that a slow process is not judged by the rounding of a fast one. All have one pattern."""
    found = [np.zeros((len(jacobians), 0), dtype=complex)]
    count, labels = connected_components(jacobians[0] != 0, connection="strong")
    for members in (labels == label for label in range(count)):
        spectra = np.linalg.eigvals(jacobians[:, members][..., members]).astype(complex)
        speeds = np.abs(np.linalg.eigvals(gross[:, members][..., members]))
        spectra.real[np.abs(spectra.real) <= _ROUNDING * speeds.max(axis=1, keepdims=True)] = 0
        found.append(spectra)
    return np.hstack(found)


def _equal_rows(rows: NDArray[Any]) -> list[list[int]]:
    places = defaultdict(list)
    for place, row in enumerate(rows):
        places[row.tobytes()].append(place)
    return list(places.values())


def verdict(spectrum: Spectrum) -> str:
    leading = spectrum.real.max(initial=-np.inf)
    return "unstable" if leading > 0 else "marginal" if leading == 0 else "stable"


def routh_hurwitz(spectrum: Spectrum) -> tuple[Array, list[Fraction]]:
    """The characteristic polynomial (1, a1, ..., an) and its Hurwitz determinants.

    All are positive exactly when every eigenvalue has a negative real part. They are worked out
    in fractions, because their terms cancel heavily near a Hopf point.
    """
    polynomial = np.array([Fraction(1)])
    for value in spectrum[spectrum.imag >= 0]:
        real, imaginary = Fraction(value.real), Fraction(value.imag)
        factor = [1, -2 * real, real**2 + imaginary**2] if imaginary else [1, -real]
        polynomial = np.convolve(polynomial, np.array(factor))
    degree = len(spectrum)
    coefficient = dict(enumerate(polynomial))
    hurwitz = [[coefficient.get(2 * j - i + 1, 0) for j in range(degree)] for i in range(degree)]
    minors = ([row[:order] for row in hurwitz[:order]] for order in range(1, degree + 1))
    return polynomial.astype(float), list(map(_determinant, minors))


def _determinant(rows: list[list[Fraction]]) -> Fraction:
    from sympy import QQ
    from sympy.polys.matrices import DomainMatrix

    exact = [[QQ(entry.numerator, entry.denominator) for entry in row] for row in rows]
    value = DomainMatrix(exact, (len(rows), len(rows)), QQ).det()
    return Fraction(int(value.numerator), int(value.denominator))
