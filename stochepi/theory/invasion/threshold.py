"""How large this model's minor and major outbreaks are, and the threshold that lies between.

docs/methods/theory.md has the reasoning.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.dependence import subtracts
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import NextGeneration
from stochepi.theory.invasion.offspring import Offspring

_WITHOUT_A_POPULATION = 1000
_TAIL_LENGTHS = 12  # a minor outbreak outgrows this many decay lengths about once in 10^6
_MOST_GENERATIONS = 300
_FEWEST_IN_AN_OUTBREAK = 20


@dataclass(frozen=True)
class Sizes:
    susceptibles: float  # 0 if the model sets no limit to them
    R: float | None = None  # the factor from one generation of this outbreak to the next
    pool: float = 0.0  # the size of a well-mixed population that it would use up as quickly
    minor: float = math.inf  # hardly any minor outbreak grows this large
    major: float = math.inf

    @property
    def has_small_groups(self) -> bool:
        """Whether the first cases live in groups, such as households, too small for an outbreak."""
        return 3 * self.pool < min(
            max(self.minor, 3 * _FEWEST_IN_AN_OUTBREAK), self.susceptibles
        ) and math.isfinite(self.minor)

    @property
    def overlap(self) -> bool:
        """Whether chance outbreaks grow as large as the population allows."""
        if not self.R or not self.pool:
            return False
        return self.minor > self.major / 2 if self.R > 1 else (1 - self.R) ** 3 * self.pool < 48


def outbreak_sizes(
    free: DiseaseFree, field: MeanField, state: Array, time: float = 0.0, R: float | None = None
) -> Sizes:
    """For the first cases, among the uninfected of `state` and with the rates held as they are.

    A caller that knows the reproduction number `R` there saves working it out again.
    """
    network, state = free.network, np.where(free.network.is_infected, 0, state)
    counted = sum(float(state[network.index[name]]) for name in network.susceptible)
    try:
        offspring = field.structure(Offspring)
        rates = offspring.rates(field, state, time)
        split = offspring.ways.split(rates)
        takes, pools = _pools(offspring, rates, field, state, time)
        cases = (
            free.first_cases if free.first_cases.any() else np.where(split.F.any(axis=1), 1.0, 0.0)
        )
        growths = _growth_of_each_strain(split, cases, R)
    except NotApplicableError:
        return Sizes(counted)
    susceptibles = float(pools.sum())
    if max(growths, default=0) < 1 + 1e-6 or susceptibles < 1:
        return Sizes(susceptibles, max(growths, default=0), susceptibles)
    # The mean outbreak is followed, generation by generation, until it is clearly major.
    survival, weakest = offspring.ultimate_survival(rates), min(R for R in growths if R >= 1 + 1e-6)
    generations, taken, infections = [cases / cases.sum()], np.zeros(len(pools)), 0.0
    for _ in range(_MOST_GENERATIONS):
        stay = split.time_spent(generations[-1])
        taken += takes @ (rates * stay[offspring.ways.parent])
        generations = [*generations[-3:], split.F @ stay]
        infections += generations[-1].sum()
        if len(generations) < 4:
            continue
        # Two generations at a time, since hosts and vectors take turns.
        latest, earlier = sum(generations[-2:]), sum(generations[-4:-2])
        R = min(math.sqrt(np.sum(latest) / np.sum(earlier)), weakest)
        R = R if R > 1 + 1e-6 else weakest
        squares = np.divide(taken**2, pools, np.zeros(len(pools)), where=pools > 0).sum()
        pool = min(infections**2 / squares if squares else math.inf, susceptibles)
        sizes = _sizes(susceptibles, R, pool, float(survival @ latest / np.sum(latest)))
        if infections >= (
            sizes.minor if sizes.has_small_groups else max(sizes.minor, _between(sizes))
        ):
            break
    return sizes


def default_threshold(sizes: Sizes, ode_outbreak: float = math.inf) -> int:
    """`ode_outbreak` is the ODE's infections, if it has risen and stopped rising."""
    if sizes.susceptibles < 1:
        threshold = float(_WITHOUT_A_POPULATION)
    elif math.isinf(sizes.major):
        threshold = sizes.susceptibles / (10 if sizes.R is None else 2)
    else:
        threshold = _between(sizes)
    # Interventions, or caution, may make major outbreaks far smaller than the population allows.
    by_chance = min(sizes.minor / 3, sizes.susceptibles ** (2 / 3))
    if (
        max(by_chance, _FEWEST_IN_AN_OUTBREAK)
        <= ode_outbreak
        < min(0.8 * sizes.major, 3 * threshold)
    ):
        threshold = min(threshold, math.sqrt(sizes.minor * ode_outbreak), ode_outbreak / 2)
    return math.ceil(threshold - 1e-6)


def minor_reach(R: float, survival: float) -> float:
    """The tail's decay is exact for geometric offspring, and for any offspring near R = 1."""
    return _TAIL_LENGTHS / math.log1p((R - 1) * max(min(survival, 1), 1e-12) / 4)


def _between(sizes: Sizes) -> float:
    population = sizes.major / _attack_rate(sizes.R or 0)
    ceiling = max(sizes.major / 2, min(population ** (2 / 3), population / 2))
    return min(math.sqrt(sizes.minor * sizes.major), ceiling)


def _sizes(susceptibles: float, R: float, pool: float, survival: float) -> Sizes:
    minor = minor_reach(R, survival)
    attack_rate = _attack_rate(R)
    major = max(pool * attack_rate, min(minor, susceptibles * attack_rate))
    sizes = Sizes(susceptibles, R, pool, minor, major)
    return replace(sizes, major=susceptibles * attack_rate) if sizes.has_small_groups else sizes


@lru_cache(maxsize=64)
def _attack_rate(R: float) -> float:
    return float(brentq(lambda z: z + math.expm1(-R * z), 1e-7, 1))


def _growth_of_each_strain(split: NextGeneration, cases: Array, R: float | None) -> list[float]:
    """The reproduction number of each set of compartments that sustain each other, if it is hit."""
    strains = split.strains(cases > 0)
    if R is not None and len(strains) == 1 and strains[0][split.F.any(axis=0)].all():
        return [R]
    return [
        NextGeneration(
            split.F[members][:, members], split.V[members][:, members]
        ).reproduction_number
        for members in strains
    ]


def _pools(
    offspring: Offspring, rates: Array, field: MeanField, state: Array, time: float
) -> tuple[csr_array, Array]:
    """How many each way (column) takes from each pool of susceptibles (row), and their sizes."""
    network, ways = field.network, offspring.ways
    is_susceptible = network.marked(network.susceptible)
    changes = network.sparse_stoichiometry[:, ways.transition].multiply(offspring.infections > 0)
    takes = csr_array((-changes).maximum(0).multiply(is_susceptible[:, None]))
    pools = np.where(is_susceptible, state, 0)
    # In -> I : b * (N - I) * I / N the pool is the count of I at which the rate would be 0.
    for way in np.flatnonzero((offspring.infections > 0) & (takes.sum(axis=0) == 0) & (rates > 0)):
        transition = network.transitions[place := ways.transition[way]]
        target = next(name for name in network.infected if transition.change.get(name, 0) > 0)
        if subtracts(transition.rate, {target}):
            few = np.zeros(len(state))
            few[[network.index[target], np.flatnonzero(network.is_infected)[ways.parent[way]]]] = 1
            own = ways.transition == place
            linear = rates[own] @ few[network.is_infected][ways.parent[own]]
            if (shortfall := 1 - field.flows(state + few, time)[place] / linear) > 1e-12:
                pools[row := network.index[target]] = 1 / shortfall
                takes = takes + csr_array(
                    ([offspring.infections[way]], ([row], [way])), takes.shape
                )
    return takes, pools
