"""Reproduction numbers by the next-generation matrix."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array

# Slopes are taken just above zero infected, on the side of any min, max or where that an
# outbreak would see. Two distances show whether the slope has a limit.
_BARELY_INFECTED = (1e-40, 1e-80)
_SIZES_FOR_SQUARING = range(5, 200)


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
        self._layouts = lru_cache(maxsize=16)(self._layout)

    @cached_property
    def _by_transition(self) -> csr_array:
        ways, starts = len(self.transition), np.arange(len(self.network.transitions) + 1)
        parts = np.ones(ways), np.arange(ways), np.searchsorted(self.transition, starts)
        return csr_array(parts, (len(starts) - 1, ways))

    def rates(self, field: MeanField, state: Array, time: float = 0.0) -> Array:
        """The rate of each way while the infected are few, among the uninfected of `state`."""
        rates, linear, negative = self._among_few(field, state, time)
        if not linear.all():
            name = self.network.transitions[self.transition[linear.argmin()]].name
            raise NotApplicableError(
                f"the rate of {name!r} is not proportional to the infected when they are few"
            )
        if negative.any():
            name = self.network.transitions[self.transition[rates.argmin()]].name
            raise NotApplicableError(
                f"the rate of {name!r} is negative or falls as the infected rise"
            )
        return np.maximum(rates, 0)

    def rates_by_column(self, field: MeanField, states: Array, times: Array | float = 0.0) -> Array:
        """The same for many states, with a column of NaN for a refusal."""
        rates, linear, negative = self._among_few(field, states, times)
        return np.where((linear & ~negative).all(axis=1), np.maximum(rates, 0).T, np.nan)

    def _among_few(
        self, field: MeanField, state: Array, time: Array | float
    ) -> tuple[Array, Any, Any]:
        uninfected, infected = np.nan_to_num(state).T, self.network.is_infected
        near, nearer = (
            field.slopes(np.where(infected, few, uninfected).T, time)[self._kept].T
            for few in _BARELY_INFECTED
        )
        rates: Array = np.where(np.abs(nearer) >= np.abs(near) * (1 - 1e-6), nearer, 0)
        linear = (np.abs(nearer) <= np.abs(near) * (1 + 1e-6)) & ~(self._throttled & (rates != 0))
        return rates, linear, rates < -1e-13 * rates.max(axis=-1, initial=0, keepdims=True)

    @np.errstate(all="ignore")
    def rates_in_an_epidemic(self, field: MeanField, states: Array, times: Array | float) -> Array:
        """Each flow in each column of `states`, shared among the infected who cause it, per head.

        Denominators such as N count as given. The rates then add up to the flows exactly, so the
        reproduction number is 1 at an endemic equilibrium.
        """
        infected = self.network.is_infected[:, None]
        states = np.maximum(states, infected * _BARELY_INFECTED[1])
        weights = field.slopes(states, times, given_denominators=True)[self._kept]
        # Where more infected mean less spread, as under caution, the shares are those among few.
        if not (weights > 0).all():
            falling = (self._in_all(weights < 0) > 0) | (self._in_all(np.abs(weights)) == 0)
            few = np.where(infected, states * 1e-30, states)
            among_few = field.slopes(few, times, given_denominators=True)[self._kept]
            weights = np.where(falling, np.maximum(among_few, 0), weights)
        # Leaving an infected compartment is that compartment's own affair, whatever its rate uses.
        is_exit = (self.network.takes_infected & (self.network.new_infections == 0))[
            self.transition
        ]
        weights[is_exit] = self._is_source[is_exit, None]
        explained = self._in_all(weights * states[self.network.is_infected][self.parent])
        shares = np.where(weights > 0, weights / explained, 0)
        flows = np.maximum(field.flows(states, times), 0)[self.transition]
        # With nobody infected, a flow less its imports has no digits left.
        return np.asarray(shares * np.where((flows == 0) & (explained < 1e-60), explained, flows))

    def reproduction_numbers(self, rates: Array) -> Array:
        """For each column; NaN where it has none."""
        numbers = np.full(rates.shape[1], np.nan)
        pending, is_open = np.isfinite(rates).all(axis=0), rates != 0
        while pending.any():
            first = int(pending.argmax())
            alike = pending & (is_open == is_open[:, first, None]).all(axis=0)
            pending &= ~alike
            arrivals, transfers, entered = self._layouts(is_open[:, first].tobytes())
            own, size = rates if alike.all() else rates[:, alike], len(entered)
            F = (arrivals @ own).T.reshape(own.shape[1], entered.sum(), size)
            numbers[alike] = _radii(F, (transfers @ own).T.reshape(len(F), size, size), entered)
        return numbers

    def _layout(self, pattern: bytes) -> tuple[csr_array, csr_array, NDArray[np.bool_]]:
        """From the rates to the parts of F and V that count, flattened, and where cases begin."""
        is_open = np.frombuffer(pattern, bool)
        split = self.split(is_open * np.sqrt(np.arange(2.0, len(is_open) + 2)))  # none cancel
        infectious = split.infectious
        entered = split.F[:, infectious].any(axis=1) & infectious
        column = np.cumsum(infectious) - 1

        def flattened(changes: Any, rows: NDArray[np.bool_]) -> csr_array:
            by_way = coo_array(csr_array(changes)[np.flatnonzero(rows)][:, self.transition])
            kept = infectious[self.parent[by_way.col]]
            row, way = by_way.row[kept], by_way.col[kept]
            places = row * infectious.sum() + column[self.parent[way]], way
            return csr_array(
                (by_way.data[kept], places), (rows.sum() * infectious.sum(), len(is_open))
            )

        maps = flattened(self._arrivals, entered), flattened(self._transfers, infectious)
        return *maps, entered[infectious]

    def _in_all(self, values: NDArray[Any]) -> Array:
        """For each way, the sum over all the ways of its transition."""
        return np.asarray((self._by_transition @ values)[self.transition])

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
    linearisation = field.structure(Linearisation)
    return linearisation.split(linearisation.rates(field, state, time))


def _radii(F: Array, V: Array, entered: NDArray[np.bool_]) -> Array:
    """The spectral radius of F V^-1 for a stack of each. F has only the `entered` rows."""
    if not len(entered):
        return np.zeros(len(F))
    # Neighbours often share their V, as at the times of one run.
    is_new = np.append(True, (V[1:] != V[:-1]).any(axis=(1, 2)))
    V, own = V[is_new], np.cumsum(is_new) - 1
    leaves = (V.diagonal(axis1=1, axis2=2) > 0).all(axis=1)
    for case in np.flatnonzero(leaves & np.triu(V, 1).any(axis=(1, 2))):
        leaves[case] = _everyone_leaves(V[case])
    identity = np.eye(len(entered))
    stays = np.linalg.solve(
        np.where(leaves[:, None, None], V, identity), identity[None][..., entered]
    )
    return np.where(leaves[own], _spectral_radii(F @ stays[own]), np.nan)


@np.errstate(all="ignore")
def _spectral_radii(matrices: Array) -> Array:
    """Squaring finds the leading vector far sooner than eigenvalues, and its ratios prove it."""
    if matrices.shape[1] < 2:
        return np.asarray(np.abs(matrices).sum(axis=(1, 2)))
    radii = np.full(len(matrices), np.nan)
    if matrices.shape[1] in _SIZES_FOR_SQUARING:
        power = matrices
        for _ in range(4):
            power = power / power.sum(axis=(1, 2), keepdims=True)
            power = power @ power
            power = power @ power
        leading = power.sum(axis=2, keepdims=True)
        ratios = (matrices @ leading / leading)[:, :, 0]
        low, high = ratios.min(axis=1), ratios.max(axis=1)
        radii = np.where(high - low <= 1e-14 * high, (low + high) / 2, np.nan)
    unsettled = np.isnan(radii) & np.isfinite(matrices).all(axis=(1, 2))
    radii[unsettled] = np.abs(np.linalg.eigvals(matrices[unsettled])).max(axis=1)
    return radii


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
