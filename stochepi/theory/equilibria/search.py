"""Every non-negative equilibrium of the ODE that the initial totals allow, with its stability."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.equilibria.balance import Balance
from stochepi.theory.equilibria.roots import Root, follow, same_state, search
from stochepi.theory.equilibria.stability import Spectrum, eigenvalues, verdict
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.notes import Caveat, Note


@dataclass(frozen=True)
class Equilibrium:
    state: Array  # every compartment; NaN for a tally that has no value of its own
    kind: str | None  # None if the model lists no infected compartments
    eigenvalues: Spectrum | None
    continuum: bool  # it stands for a whole line or surface of equilibria
    population_growth_rate: float | None  # given where `state` holds proportions

    @property
    def proportions(self) -> bool:
        return self.population_growth_rate is not None

    @cached_property
    def stability(self) -> str | None:
        return None if self.eigenvalues is None else verdict(self.eigenvalues)


def find_equilibria(
    point: Point, notes: list[Note], *, near: Sequence[Equilibrium] | None = None
) -> list[Equilibrium]:
    """The disease-free ones first, then the endemic ones by rising prevalence.

    With `near`, equilibria of a nearby point, only those are followed, which is much quicker.
    """
    field = MeanField(point)
    counts = Balance(field)
    caveats: list[Note] = []
    found = in_counts(counts, _roots(counts, near, caveats))
    if counts.may_have_proportions and counts.is_homogeneous:
        shares = Balance(field, proportions=True)
        found += in_proportions(counts, in_counts(shares, _roots(shares, near, caveats)))
    found = in_order(point, found, caveats)
    notes += dict.fromkeys(caveats)
    return found


def in_order(point: Point, found: Sequence[Equilibrium], notes: list[Note]) -> list[Equilibrium]:
    """Those without a negative tally, and the remarks on them."""
    kept = [e for e in found if e.proportions or not (e.state < 0).any()]
    infected = point.network.is_infected
    if kept[1:]:
        kept.sort(key=lambda e: (e.kind == "endemic", e.proportions, *_sizes(e, infected)))
    notes += _remarks(point, kept)
    return kept


def completed(balance: Balance, roots: list[Root], free_state: Array | None) -> list[Root]:
    """With many groups the search cannot try every face, and may miss the disease-free state."""
    if free_state is not None and not balance.proportions:
        free = free_state[balance.core]
        for new in follow(balance, [free]) if balance.is_at_rest(free) else ():
            if not any(same_state(new.state, root.state, 1e-6) for root in roots):
                roots = [*roots, new]
    return _distinct(balance, roots, free_state)


def _sizes(equilibrium: Equilibrium, infected: Any) -> tuple[float, float]:
    return equilibrium.state[infected].sum(), -np.nansum(equilibrium.state)


def _roots(balance: Balance, near: Sequence[Equilibrium] | None, notes: list[Note]) -> list[Root]:
    if near is None:
        return completed(balance, search(balance, notes), _free_state(balance))
    scale = balance.scale if balance.proportions else 1
    alike = [e for e in near if e.proportions == balance.proportions]
    roots = follow(balance, [e.state[balance.core] * scale for e in alike])
    if any(e.continuum for e in alike):  # its representative may lie on its edge, and look alone
        roots += [root for root in search(balance, notes) if root.continuum]
    has_continuum = any(root.continuum for root in roots)
    return _distinct(balance, roots, _free_state(balance) if has_continuum else None)


def _free_state(balance: Balance) -> Array | None:
    with suppress(NotApplicableError):
        return None if balance.proportions else DiseaseFree(balance.field.point).state
    return None


def _distinct(balance: Balance, roots: list[Root], free_state: Array | None) -> list[Root]:
    """One root for each continuum: the disease-free state, if that is part of it."""
    roots = sorted(roots, key=lambda root: (not root.continuum, -np.count_nonzero(root.state)))
    kept: list[Root] = []
    for root in roots:
        if not any(other.continuum and _joined(balance, other, root) for other in kept):
            kept.append(root)
    for index, root in enumerate(kept):
        if root.continuum and not root.state[balance.infected].any() and free_state is not None:
            free = Root(free_state[balance.core], continuum=True, with_tallies=free_state)
            if balance.is_at_rest(free.state) and _joined(balance, root, free):
                kept[index] = free
                break
    return kept


def _joined(balance: Balance, continuum: Root, root: Root) -> bool:
    if root.continuum and ((continuum.state > 0) == (root.state > 0)).all():
        return True
    alike = continuum.state[balance.infected].any() == root.state[balance.infected].any()
    return alike and balance.is_at_rest(0.4 * continuum.state + 0.6 * root.state)


def in_counts(balance: Balance, roots: Sequence[Root]) -> list[Equilibrium]:
    """The balance may have a column of values for each root."""

    @cache  # points share roots
    def described(root: Root) -> tuple[Array, str | None]:
        state = balance.with_tallies(root.state) if root.with_tallies is None else root.with_tallies
        if root.continuum:  # another member may have no negative tally
            state = np.where(state < 0, np.nan, state)
        kind = "endemic" if root.state[balance.infected].any() else "disease-free"
        return state, kind if balance.infected.any() else None

    pairs = zip(roots, eigenvalues(balance, roots), strict=True)
    return [
        Equilibrium(*described(root), spectrum, root.continuum, None) for root, spectrum in pairs
    ]


def in_proportions(counts: Balance, of_the_shares: Sequence[Equilibrium]) -> Iterator[Equilibrium]:
    """Not those where the population is at rest too, for they are equilibria in counts."""
    for equilibrium in of_the_shares:
        state = equilibrium.state[counts.core]
        changes = counts.stoichiometry.sum(axis=0) * counts.flows(state[:, None])[:, 0]
        if abs(changes.sum()) > 1e-12 * np.abs(changes).sum():
            shares, growth = equilibrium.state / state.sum(), float(changes.sum() / state.sum())
            yield replace(equilibrium, state=shares, population_growth_rate=growth)


def _remarks(point: Point, found: Sequence[Equilibrium]) -> list[Note]:
    remarks = []
    if any(e.continuum for e in found):
        remarks.append(Caveat.CONTINUUM())
    if any(e.proportions for e in found):
        remarks.append(Caveat.PROPORTIONS())
    undefined = np.isnan([e.state for e in found]).any(axis=0)
    if tallies := [point.network.compartments[index] for index in np.flatnonzero(undefined)]:
        remarks.append(Caveat.TALLIES(tuple(tallies)))
    if any(e.eigenvalues is None for e in found):
        remarks.append(Caveat.NO_SLOPE())
    if all(e.stability == "unstable" and not e.continuum for e in found):
        remarks.append(Caveat.NO_STABLE_EQUILIBRIUM() if found else Caveat.NO_EQUILIBRIUM())
    return remarks
