"""Reproduction numbers by the next-generation matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from stochepi.engines.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.model.evaluate import Array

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
    def matrix(self) -> Array:
        """F V^-1: the infections of each kind (row) caused by one new case (column)."""
        # Compartments that lead to no infection add nothing, and may have no exit.
        infectious = self.F.any(axis=0)
        while (wider := infectious | self.V[infectious].any(axis=0)).sum() > infectious.sum():
            infectious = wider
        matrix = np.zeros_like(self.F)
        if infectious.any():
            transfers = self.V[np.ix_(infectious, infectious)]
            if not _everyone_leaves(transfers):
                raise NotApplicableError(
                    "some infectious individuals never stop being infectious, so a case causes "
                    "infections without bound"
                )
            matrix[:, infectious] = np.linalg.solve(transfers.T, self.F[:, infectious].T).T
        return matrix

    @property
    def reproduction_number(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.matrix)).max())


def next_generation(field: MeanField, state: Array, time: float = 0.0) -> NextGeneration:
    """The infected compartments linearised around the uninfected ones of `state`."""
    network = field.network
    if not network.infections:
        raise NotApplicableError("no transition is a new infection")
    slopes = per_capita_rates(field, state, time)
    change = network.stoichiometry[network.is_infected]
    arrivals = np.maximum(change, 0) * (network.new_infections > 0)
    return NextGeneration(arrivals @ slopes, (arrivals - change) @ slopes)


def per_capita_rates(field: MeanField, state: Array, time: float = 0.0) -> Array:
    """The rate of each transition (row) per individual of each infected compartment (column).

    Transitions that leave the infected unchanged get 0, and so do importations.
    """
    network = field.network
    infected = network.is_infected
    relevant = network.stoichiometry[infected].any(axis=0)
    relevant &= (network.new_infections > 0) | network.needs[infected].any(axis=0)
    relevant |= (network.infected_change > 0) & (
        field.flows(np.where(infected, 0, np.nan_to_num(state)), time) == 0
    )
    near, nearer = (
        np.where(
            relevant[:, None],
            field.flow_jacobian(np.where(infected, few, np.nan_to_num(state)), time)[:, infected],
            0,
        )
        for few in _BARELY_INFECTED
    )
    throttled = [index for index, source in field.throttled if source in network.infected]
    with np.errstate(invalid="ignore"):
        linear = np.asarray((np.abs(nearer) <= np.abs(near) * (1 + 1e-6)).all(axis=1))
        proportional = np.abs(nearer) >= np.abs(near) * (1 - 1e-6)
    linear[throttled] &= ~(nearer * proportional)[throttled].any(axis=1)
    if not linear.all():
        raise NotApplicableError(
            f"the rate of {network.transitions[linear.argmin()].name!r} is not proportional to "
            "the infected when they are few"
        )
    slopes: Array = np.where(proportional, nearer, 0)
    if (negative := (slopes < 0).any(axis=1)).any():
        name = network.transitions[negative.argmax()].name
        raise NotApplicableError(f"the rate of {name!r} is negative or falls as the infected rise")
    return slopes


def _everyone_leaves(transfers: Array) -> bool:
    """Whether each group of compartments that pass individuals around also loses them."""
    count, labels = connected_components(transfers != 0, connection="strong")
    blocks = (transfers[np.ix_(labels == label, labels == label)] for label in range(count))
    return all(np.linalg.eigvals(b).real.min() > 1e-14 * np.abs(b).max() for b in blocks)
