"""Reproduction numbers by the next-generation matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array

# Slopes are taken just above zero infected, on the side of any min, max or where that an
# outbreak would see. Two distances show whether the slope has a limit.
_BARELY_INFECTED = (1e-40, 1e-80)


@dataclass(frozen=True)
class NextGeneration:
    """The infected grow as dx/dt = (F - V) x. Rows and columns follow the compartments' order."""

    F: Array  # new infections
    V: Array  # all other movement

    @property
    def growth_rate(self) -> float:
        return float(np.linalg.eigvals(self.F - self.V).real.max())

    @property
    def reproduction_number(self) -> float:
        """The spectral radius of F V^-1."""
        if not (at_infection := self.F[:, self.infectious][self.infectious].any(axis=1)).any():
            self.time_spent(np.zeros(len(self.F)))  # which checks that infectiousness ends
            return 0.0
        first = np.flatnonzero(self.infectious)[at_infection]
        offspring = self.F[first] @ self.time_spent(np.eye(len(self.F))[:, first])
        return float(np.abs(np.linalg.eigvals(offspring)).max())

    @cached_property
    def infectious(self) -> NDArray[np.bool_]:
        """The compartments that lead to infections. The others add nothing and may have no exit."""
        return _spread(np.asarray(self.F.any(axis=0)), self.V != 0)

    def strains(self, seeded: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
        """The sets of compartments that infect each other, among those that the seeded lead to."""
        links = (self.F != 0) | (self.V != 0)
        seeded = _spread(seeded, links.T)
        _, labels = connected_components(links, connection="strong")
        spreads = seeded & ((self.F != 0) & (labels[:, None] == labels)).any(axis=0)
        return [labels == label for label in np.unique(labels[spreads])]

    def time_spent(self, cases: Array) -> Array:
        """In each infectious compartment, by these cases and the pathogen that they shed."""
        times = np.zeros(cases.shape)
        if self.infectious.any():
            times[self.infectious] = lu_solve(self._factors, cases[self.infectious])
        return times

    @cached_property
    def _factors(self) -> Any:
        transfers = self.V[self.infectious][:, self.infectious]
        if not _everyone_leaves(transfers):
            raise NotApplicableError(
                "some infectious individuals never stop being infectious, or the pathogen "
                "multiplies without a host, so a case causes infections without bound"
            )
        return lu_factor(transfers)


class Linearisation:
    """The ways in which one infected individual can fire a transition that changes the infected.

    Way k is `transition[k]`, fired by an individual of the infected compartment `parent[k]`.
    The field must be that of a point without importations: `point.local`.
    """

    def __init__(self, field: MeanField) -> None:
        self.network = network = field.network
        self.change = field.stoichiometry[network.is_infected]  # sparse in a large model
        rows, columns = field.slope_places
        self._kept = network.is_infected[columns] & np.isin(rows, self.change.nonzero()[1])
        self.transition = rows[self._kept]
        self.parent = (np.cumsum(network.is_infected) - 1)[columns[self._kept]]
        self._is_source = np.array(
            [
                network.compartments[column] in network.transitions[row].sources
                for row, column in zip(self.transition, columns[self._kept], strict=True)
            ],
            dtype=bool,
        )
        gains = (self.change + abs(self.change)) / 2 * (network.new_infections > 0)
        gains = gains * network.is_infected_host[network.is_infected][:, None]
        self._arrivals, self._transfers = gains, gains - self.change
        throttled = [index for index, source in field.throttled if source in network.infected]
        self._throttled = np.isin(self.transition, throttled)

    def rates(self, field: MeanField, state: Array, time: float = 0.0) -> Array:
        """The rate of each way while the infected are few, among the uninfected of `state`."""
        uninfected, infected = np.nan_to_num(state), self.network.is_infected
        near, nearer = (
            field.slopes(np.where(infected, few, uninfected), time)[self._kept]
            for few in _BARELY_INFECTED
        )
        rates: Array = np.where(np.abs(nearer) >= np.abs(near) * (1 - 1e-6), nearer, 0)
        linear = (np.abs(nearer) <= np.abs(near) * (1 + 1e-6)) & ~(self._throttled & (rates != 0))
        if not linear.all():
            name = self.network.transitions[self.transition[linear.argmin()]].name
            raise NotApplicableError(
                f"the rate of {name!r} is not proportional to the infected when they are few"
            )
        if (rates < -1e-13 * rates.max(initial=0)).any():
            name = self.network.transitions[self.transition[rates.argmin()]].name
            raise NotApplicableError(
                f"the rate of {name!r} is negative or falls as the infected rise"
            )
        return np.maximum(rates, 0)

    def rates_in_an_epidemic(self, field: MeanField, state: Array, time: float) -> Array:
        """Each flow in `state`, shared out among the infected who cause it, per individual.

        Denominators such as N count as given. The rates then add up to the flows exactly, so the
        reproduction number is 1 at an endemic equilibrium.
        """
        infected = self.network.is_infected
        state = np.where(infected, np.maximum(state, _BARELY_INFECTED[1]), state)
        weights = field.slopes(state, time, given_denominators=True)[self._kept]
        is_flat = (np.bincount(self.transition, np.abs(weights)) == 0)[self.transition]
        # Where more infected mean less spread, as under caution, the shares are those among few.
        if (falling := np.isin(self.transition, self.transition[(weights < 0) | is_flat])).any():
            few = np.where(infected, state * 1e-30, state)
            among_few = field.slopes(few, time, given_denominators=True)[self._kept]
            weights = np.where(falling, np.maximum(among_few, 0), weights)
        # Leaving an infected compartment is that compartment's own affair, whatever its rate uses.
        is_exit = (self.network.takes_infected & (self.network.new_infections == 0))[
            self.transition
        ]
        weights = np.where(is_exit, self._is_source, weights)
        flows = np.maximum(field.flows(state, time), 0)
        explained = np.bincount(self.transition, weights * state[infected][self.parent], len(flows))
        share = np.divide(
            weights, explained[self.transition], np.zeros_like(weights), where=weights > 0
        )
        rates: Array = share * flows[self.transition]
        return rates

    def split(self, rates: Array) -> NextGeneration:
        shape = self.change.shape[::-1]
        if self.network.is_large:
            sparse = coo_array((rates, (self.transition, self.parent)), shape)
            return NextGeneration(
                *((m @ sparse).toarray() for m in (self._arrivals, self._transfers))
            )
        slopes = np.zeros(shape)
        slopes[self.transition, self.parent] = rates
        return NextGeneration(self._arrivals @ slopes, self._transfers @ slopes)


def next_generation(field: MeanField, state: Array, time: float = 0.0) -> NextGeneration:
    """The infected compartments linearised around the uninfected ones of `state`."""
    if not field.network.infections:
        raise NotApplicableError("no transition is a new infection")
    linearisation = Linearisation(field)
    return linearisation.split(linearisation.rates(field, state, time))


def _spread(starts: NDArray[np.bool_], links: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """All that the links lead to, from row to column."""
    found, new = starts.copy(), starts
    while (new := links[new].any(axis=0) & ~found).any():
        found |= new
    return found


def _everyone_leaves(transfers: Array) -> bool:
    """Whether each group of compartments that pass individuals around also loses them."""
    if (transfers.diagonal() <= 0).any():
        return False
    if not np.triu(transfers, 1).any():
        return True
    _, labels = connected_components(transfers != 0, connection="strong")
    groups = (labels == label for label in np.flatnonzero(np.bincount(labels) > 1))
    blocks = (transfers[members][:, members] for members in groups)
    return all(np.linalg.eigvals(b).real.min() > 1e-14 * np.abs(b).max() for b in blocks)
