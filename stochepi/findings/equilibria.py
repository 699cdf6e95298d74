"""An equilibrium, with its state by the names that results use."""

from dataclasses import dataclass

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.equilibria.search import Equilibrium
from stochepi.theory.equilibria.stability import routh_hurwitz
from stochepi.theory.linear_noise import Noise, noise_at
from stochepi.theory.notes import Note, attempt

MOST_POLYNOMIAL_DEGREE = 12


@dataclass(frozen=True)
class Rest:
    kind: str | None
    state: dict[str, float]  # NaN for a tally that has no value of its own
    stability: str | None
    eigenvalues: list[tuple[float, float]] | None  # real and imaginary parts
    continuum: bool
    proportions: bool
    population_growth_rate: float | None


def labelled(point: Point, equilibrium: Equilibrium) -> Rest:
    spectrum = equilibrium.eigenvalues
    return Rest(
        kind=equilibrium.kind,
        state=point.network.by_label(equilibrium.state),
        stability=equilibrium.stability,
        eigenvalues=None if spectrum is None else [(z.real, z.imag) for z in spectrum.tolist()],
        continuum=equilibrium.continuum,
        proportions=equilibrium.proportions,
        population_growth_rate=equilibrium.population_growth_rate,
    )


@dataclass(frozen=True)
class Hurwitz:
    determinants: list[float]
    met: bool


@dataclass(frozen=True)
class RestInDepth(Rest):
    characteristic_polynomial: Array | None
    routh_hurwitz: Hurwitz | None
    sensitivity: dict[str, dict[str, float]] | None  # by parameter, then by compartment
    linear_noise: Noise | None


def in_depth(
    point: Point, equilibrium: Equilibrium, indices: dict[str, Array] | None, notes: list[Note]
) -> RestInDepth:
    tested = attempt("characteristic polynomial", lambda: _polynomial(equilibrium), notes)
    by_parameter = {
        name: _by_label(point, equilibrium, index) for name, index in (indices or {}).items()
    }
    return RestInDepth(
        **vars(labelled(point, equilibrium)),
        characteristic_polynomial=tested[0] if tested else None,
        routh_hurwitz=tested[1] if tested else None,
        sensitivity=by_parameter or None,
        linear_noise=attempt("linear noise", lambda: noise_at(point, equilibrium, notes), notes),
    )


def _polynomial(equilibrium: Equilibrium) -> tuple[Array, Hurwitz]:
    if (spectrum := equilibrium.eigenvalues) is None:
        raise NotApplicableError("an equilibrium has no eigenvalues")
    if len(spectrum) > MOST_POLYNOMIAL_DEGREE:
        raise NotApplicableError(f"it is given up to degree {MOST_POLYNOMIAL_DEGREE}")
    coefficients, determinants = routh_hurwitz(spectrum)
    return coefficients, Hurwitz(list(map(float, determinants)), all(d > 0 for d in determinants))


def _by_label(point: Point, equilibrium: Equilibrium, indices: Array) -> dict[str, float]:
    """The index of a sum of stages is the mean of theirs, weighted by their sizes."""
    sizes = point.network.by_label(equilibrium.state)
    weighted = point.network.by_label(equilibrium.state * indices)
    return {
        name: round(weighted[name] / size, 7) if size else np.nan for name, size in sizes.items()
    }
