"""Whether a scenario starts from a few first cases, or in the middle of an epidemic."""

from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import Linearisation, NextGeneration, next_generation

# From so many on, it matters that the infected are no longer susceptible, as R_initial has them.
MANY_CASES = 20
_UNDER_WAY, _COMMON = 100, 0.02  # a count, and a share of the population


def is_common(cases: float, individuals: float) -> bool:
    return cases >= MANY_CASES and cases > _COMMON * individuals


def is_past_taking_off(cases: float, individuals: float) -> bool:
    return cases >= _UNDER_WAY or is_common(cases, individuals)


def starting_cases(free: DiseaseFree) -> float:
    network = free.network
    return float(free.first_cases[network.is_infected_host[network.is_infected]].sum())


def starting_generation(free: DiseaseFree) -> NextGeneration:
    field, without_cases = free.at_time_zero
    if starting_cases(free) < MANY_CASES:
        return next_generation(field, without_cases)
    ways, state = field.structure(Linearisation), free.after_first_events[1]
    return ways.split(ways.rates_in_an_epidemic(field, state[:, None], 0.0)[:, 0])
