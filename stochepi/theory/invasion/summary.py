"""Whether the disease can invade: R0, R_initial and the chance of early extinction."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.branching import Branching
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.notes import Caveat, Note, attempt


@dataclass(frozen=True)
class Invasion:
    """What does not apply is None, with the reason in `notes`."""

    disease_free_state: Array | None = None
    R0: float | None = None
    R_initial: float | None = None
    extinction_probability: float | None = None
    extinction_by_first_case: dict[str, float] | None = None
    susceptibles: float = 0.0  # at the start, with the infected put back
    notes: list[Note] = field(default_factory=list)


@lru_cache(maxsize=256)  # a run, its comparison and its figure all ask
def invasion(point: Point) -> Invasion:
    notes: list[Note] = []
    mean_field = MeanField(point)
    free = attempt("R0 or extinction probability", lambda: DiseaseFree(mean_field), notes)
    if free is None:
        return Invasion(notes=notes)

    def reproduction_number(field: MeanField, state: Array) -> float:
        return next_generation(field, state).reproduction_number

    state = attempt("disease-free state or R0", lambda: free.state, notes)
    R0 = (
        None
        if state is None
        else attempt("R0", lambda: reproduction_number(mean_field, state), notes)
    )
    first_field, start = free.at_time_zero
    R_initial = R0
    if R0 is None or not np.array_equal(np.asarray(state), start):
        R_initial = attempt("R_initial", lambda: reproduction_number(first_field, start), notes)

    def extinction_chances() -> tuple[float, dict[str, float]]:
        branching = Branching(free)
        return branching.extinction_probability(), branching.extinction_by_first_case()

    extinction, by_first_case = attempt("branching probability", extinction_chances, notes) or (
        None,
        None,
    )
    if R0 is not None and free.importations:
        notes.append(Caveat.IMPORTS_LEFT_OUT())
    if extinction is not None and not free.is_at_rest(free.start):
        notes.append(Caveat.BACKGROUND_MOVES())
    susceptibles = sum(start[point.network.index[name]] for name in sorted(free.susceptible))
    return Invasion(state, R0, R_initial, extinction, by_first_case, float(susceptibles), notes)
