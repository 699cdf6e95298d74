"""R0 and the chance of extinction at many points, worked out on arrays.

Most of a sweep's points have the same population without the disease, which is then found once.
A point that arrays cannot settle, as where the rates change, goes through `invasion` by itself.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stochepi.engines.ode.mean_field import MeanField, by_code
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import names
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.background import refuse_importations
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.offspring import Offspring
from stochepi.theory.invasion.summary import Outlook, assumptions, invasion, on_the_state
from stochepi.theory.notes import Note, attempt

_MOST_TYPES = 200
_VALUES_PER_PASS = 2**21


@dataclass(frozen=True)
class _Population:
    free: DiseaseFree
    state: Array | None
    notes: list[Note]  # on why there is no state
    refusals: list[Note]  # on why there is no branching value


def outlooks(points: Sequence[Point]) -> Iterator[Outlook]:
    """What `invasion` says of each, to within rounding."""
    found: dict[Point, Outlook] = {}
    suited = [point for point in points if _suits_arrays(point)]
    for field, places in by_code(MeanField(point.local) for point in suited):
        step = _VALUES_PER_PASS // len(field.network.infected) ** 2
        for first in range(0, len(places), step):
            found.update(_on_arrays(field, [suited[place] for place in places[first:][:step]]))
    return (found.get(point) or invasion(point) for point in points)


def _suits_arrays(point: Point) -> bool:
    network = point.network
    if not network.infections or len(network.infected) > _MOST_TYPES:
        return False
    return bool(point.importations) or not network.has_interventions


def _on_arrays(field: MeanField, points: Sequence[Point]) -> Iterator[tuple[Point, Outlook]]:
    populations = {p: of for p, of in zip(points, _populations(points), strict=True) if of}
    if not populations:
        return
    inputs = [_inputs(point, of) for point, of in populations.items()]
    values, starts, states, cases = (np.array(column).T for column in zip(*inputs, strict=True))
    field, offspring = field.with_values(values), field.structure(Offspring)
    rates = offspring.ways.rates_by_column(field, starts)
    R0 = R_initial = offspring.ways.reproduction_numbers(rates)
    if not np.array_equal(starts, states):
        R0 = offspring.ways.reproduction_numbers(offspring.ways.rates_by_column(field, states))
    extinction = np.full(len(populations), np.nan)
    can_branch = offspring.are_independent(rates) & np.isfinite(R_initial)
    can_branch &= [not population.refusals for population in populations.values()]
    survival = offspring.ultimate_survivals(rates.T[can_branch])
    with np.errstate(under="ignore"):
        extinction[can_branch] = ((1 - survival) ** cases.T[can_branch]).prod(axis=1)
    first_notes = assumptions(field.network)
    numbers = zip(R0.tolist(), R_initial.tolist(), extinction.tolist(), strict=True)
    for (point, of), (at_rest, at_start, chance) in zip(populations.items(), numbers, strict=True):
        if at_rest >= 0 and at_start >= 0 and (of.refusals or chance >= 0):  # so not NaN
            notes = [*first_notes, *of.notes]
            notes += () if of.state is None else on_the_state(of.free, at_rest, at_start)
            yield (
                point,
                Outlook(
                    disease_free_state=of.state,
                    R0=None if of.state is None else at_rest,
                    R_initial=at_start,
                    extinction_probability=None if of.refusals else chance,
                    notes=[*notes, *of.refusals],
                ),
            )


def _inputs(point: Point, population: _Population) -> tuple[Array, Array, Array, Array]:
    free, (field, start) = population.free, population.free.at_time_zero
    values = field.values if point.network.events else point.parameter_values
    state = start if population.state is None else population.state
    return values, start, state, free.first_cases.round()


def _populations(points: Sequence[Point]) -> Iterator[_Population | None]:
    shared: dict[Hashable, _Population | None] = {}
    deciding: dict[bytes, list[str]] = {}
    for point in points:
        if (pattern := point.fires_without_infection.tobytes()) not in deciding:
            deciding[pattern] = _deciding_parameters(point)
        key = pattern, point.initial.tobytes(), *map(point.parameters.get, deciding[pattern])
        population = shared[key] if key in shared else _population(point)
        if key not in shared and population and _is_the_same_for_any_disease(population):
            shared[key] = population
        yield population


def _deciding_parameters(point: Point) -> list[str]:
    """Those of the flows that go on without infection, and of the events."""
    network = point.network
    rates = [network.rates[place] for place in np.flatnonzero(point.fires_without_infection)]
    return list(point.parameters if network.events else names(*rates))


def _is_the_same_for_any_disease(population: _Population) -> bool:
    """The disease has a say in who is put back, and in whether a changing population is held."""
    free = population.free
    if free.history.undecided:
        return False
    if not free.network.has_constant_rates:
        return True
    return free.is_at_rest(free.start) and abs(free.growth(free.start)) <= 1e-13


def _population(point: Point) -> _Population | None:
    """None unless the branching process has constant rates and whole first cases, or is refused."""
    try:
        free, notes, refusals = DiseaseFree(point), list[Note](), list[Note]()
    except NotApplicableError:
        return None
    attempt("branching probability", lambda: refuse_importations(point), refusals)
    if not refusals and ((free.first_cases % 1).any() or not free.stays_at_rest(free.start)):
        return None
    state = attempt("disease-free state or R0", lambda: free.state, notes)
    return _Population(free, state, notes, refusals)
