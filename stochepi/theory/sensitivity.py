"""Normalised forward sensitivity indices: the % change of a result per 1% of a parameter.

Each parameter is moved a little each way, as --set would move it, and the result is found again.
So an index includes all that follows: derived parameters, initial totals, the disease-free state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochepi.errors import InputError, NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.groups import base_name
from stochepi.model.point import Point
from stochepi.model.template import Template
from stochepi.theory.equilibria.roots import same_state
from stochepi.theory.equilibria.search import Equilibrium, find_equilibria
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.notes import Caveat, Note

MOST_PARAMETERS = 100
MOST_COMPARTMENTS = 200

_STEP = 1e-5
_DECIMALS = 7  # the rest is rounding error


@dataclass(frozen=True)
class Sensitivity:
    """By parameter. An index is NaN where the result is 0, or has a kink or a jump."""

    R0: dict[str, float] | None
    states: list[dict[str, Array] | None]  # of each equilibrium, if it is endemic and isolated


def sensitivity(
    template: Template,
    point: Point,
    R0: float | None,
    disease_free: Array | None,
    equilibria: Sequence[Equilibrium],
    notes: list[Note],
) -> Sensitivity:
    parameters = list(template.parameters)
    if len(parameters) > MOST_PARAMETERS or len(point.initial) > MOST_COMPARTMENTS:
        parameters = [name for name in parameters if name == base_name(name)]
        if len(parameters) < len(template.parameters):
            notes.append(Caveat.NO_INDICES_BY_GROUP())
    if len(parameters) > MOST_PARAMETERS:
        raise NotApplicableError(f"they are worked out for up to {MOST_PARAMETERS} parameters")
    isolated = [e for e in equilibria if not e.continuum]
    of_R0: dict[str, float] = {}
    of_states: list[dict[str, Array] | None] = [
        None if e.continuum or e.kind == "disease-free" else {} for e in equilibria
    ]
    for name in parameters:
        sides = [_Nearby(template, point, name, step, isolated) for step in (-_STEP, _STEP)]
        if R0 and disease_free is not None:
            of_R0[name] = float(_index(R0, *(side.R0(disease_free) for side in sides)))
        for equilibrium, indices in zip(equilibria, of_states, strict=True):
            if indices is not None:
                moved = (side.state(equilibrium.state) for side in sides)
                indices[name] = _index(equilibrium.state, *moved)

    if R0 == 0:
        notes.append(
            Caveat.OMITTED("sensitivity indices of R0", "it is 0, so it has no relative change")
        )
    rough = [
        name
        for name in parameters
        if np.isnan(of_R0.get(name, 0))
        or any(
            indices and np.isnan(indices[name][e.state > 0]).any()
            for e, indices in zip(equilibria, of_states, strict=True)
        )
    ]
    if rough:
        notes.append(Caveat.ROUGH_INDICES(tuple(rough)))
    return Sensitivity(of_R0 if R0 else None, of_states)


class _Nearby:
    """The results with one parameter moved by a relative `step`; NaN where they are lost."""

    def __init__(
        self, template: Template, base: Point, name: str, step: float, known: Sequence[Equilibrium]
    ) -> None:
        self.point: Point | None = None
        self.states: list[Array] = []
        try:
            changed = {name: base.parameters[name] * (1 + step)}
            point = template.point(base.swept, rounded=False, drawn=changed)
            rounding = base.initial - template.point(base.swept, rounded=False).initial
            self.point = replace(point, initial=np.maximum(point.initial + rounding, 0))
            if known:
                self.states = [e.state for e in find_equilibria(self.point, [], near=known)]
        except (InputError, NotApplicableError):  # the value was at the edge of what is valid
            pass

    def state(self, before: Array) -> Array:
        """The equilibrium that `before` has become."""
        counted = ~np.isnan(before)
        near = [state for state in self.states if same_state(before[counted], state[counted], 0.1)]
        lost = np.full_like(before, np.nan)
        return min(near, key=lambda state: np.abs(state - before)[counted].sum(), default=lost)

    def R0(self, disease_free: Array) -> float:
        if self.point is None:
            return np.nan
        try:
            free = DiseaseFree(self.point)
            state = self.state(disease_free)  # much quicker than running to rest again
            state = free.state if np.isnan(state).all() else state
            return next_generation(free.at_time_zero[0], state).reproduction_number
        except NotApplicableError:
            return np.nan


def _index(value: Array | float, below: Array | float, above: Array | float) -> Array:
    with np.errstate(all="ignore"):
        left, right = (np.divide(d, value * _STEP) for d in (value - below, above - value))
        smooth = np.abs(left - right) <= 1e-4 + 1e-2 * np.abs(left + right)
    index: Array = np.where(smooth, np.round((left + right) / 2, _DECIMALS) + 0.0, np.nan)
    return index
