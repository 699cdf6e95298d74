"""Linear stability, with the zero eigenvalues of conserved totals set aside."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from stochepi.expressions.values import Array
from stochepi.theory.equilibria.balance import Balance
from stochepi.theory.equilibria.conservation import echelon
from stochepi.theory.equilibria.roots import Root

Spectrum = NDArray[np.complex128]

_ROUNDING = 1e-13  # of the fastest rate in a block


def eigenvalues(balance: Balance, root: Root) -> Spectrum | None:
    """The largest real part first; one that is zero within its error is exactly 0.

    None where a rate has no finite slope, as sqrt(I) has not at 0.
    """
    # On the branch that a small disturbance would see, since it cannot make a value negative.
    settings = balance.code.settings_at(
        np.maximum(root.state, 1e-40)[:, None], balance.field.values
    )
    found, shifted = (
        _spectrum(balance, root.state * np.exp(shift), settings) for shift in (0, 10 * root.error)
    )
    if found is None or shifted is None:
        return None
    found.real[np.abs(found.real) <= np.abs(found.real - shifted.real)] = 0
    return np.sort_complex(found)[::-1]


def _spectrum(balance: Balance, state: Array, settings: Array) -> Spectrum | None:
    slopes = balance.code.slopes(state[:, None], balance.field.values, settings)[0]
    slopes[~balance.stoichiometry.any(axis=0)] = 0
    if not np.isfinite(slopes).all():
        return None
    # Each total eliminates a compartment. Uninfected ones go first, which keeps the blocks apart.
    totals, eliminated = echelon(balance.totals, np.lexsort([-state, balance.infected]))
    kept = np.setdiff1d(np.arange(len(state)), eliminated)
    lift = np.eye(len(state))[:, kept]
    lift[eliminated] = -totals[:, kept]
    jacobian = balance.stoichiometry[kept] @ slopes @ lift
    gross = np.abs(balance.stoichiometry[kept]) @ np.abs(slopes) @ np.abs(lift)
    jacobian[np.abs(jacobian) < 1e-15 * gross] = 0

    # Block by block, so that a slow process is not judged by the rounding of a fast one.
    found = [np.zeros(0, dtype=complex)]
    count, labels = connected_components(jacobian != 0, connection="strong")
    for label in range(count):
        block = np.ix_(labels == label, labels == label)
        spectrum = np.linalg.eigvals(jacobian[block]).astype(complex)
        speed = np.abs(np.linalg.eigvals(gross[block])).max()
        spectrum.real[np.abs(spectrum.real) <= _ROUNDING * speed] = 0
        found.append(spectrum)
    return np.sort_complex(np.concatenate(found))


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
