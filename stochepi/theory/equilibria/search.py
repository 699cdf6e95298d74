"""Every non-negative equilibrium of the ODE that the initial totals allow, with its stability."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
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

    @property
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
    found = [_in_counts(counts, root) for root in _roots(counts, near, caveats)]
    found = [equilibrium for equilibrium in found if not (equilibrium.state < 0).any()]
    epidemic = counts.infected.any() and not counts.infected.all()
    if epidemic and counts.initial.any() and not len(counts.totals) and counts.is_homogeneous:
        shares = Balance(field, proportions=True)
        roots = _roots(shares, near, caveats)
        found += filter(None, (_in_proportions(counts, shares, root) for root in roots))
    infected = point.network.is_infected
    found.sort(key=lambda e: (e.state[infected].sum() > 0, e.proportions, *_sizes(e, infected)))
    notes += dict.fromkeys([*caveats, *_remarks(point, found)])
    return found


def _sizes(equilibrium: Equilibrium, infected: Any) -> tuple[float, float]:
    return equilibrium.state[infected].sum(), -np.nansum(equilibrium.state)


def _roots(balance: Balance, near: Sequence[Equilibrium] | None, notes: list[Note]) -> list[Root]:
    if near is None:
        return _distinct(balance, _with_disease_free(balance, search(balance, notes)))
    scale = balance.scale if balance.proportions else 1
    alike = [e for e in near if e.proportions == balance.proportions]
    roots = follow(balance, [e.state[balance.core] * scale for e in alike])
    if any(e.continuum for e in alike):  # its representative may lie on its edge, and look alone
        roots += [root for root in search(balance, notes) if root.continuum]
    return _distinct(balance, roots)


def _with_disease_free(balance: Balance, roots: list[Root]) -> list[Root]:
    """With many groups the search cannot try every set of empty compartments, and may miss it."""
    with suppress(NotApplicableError):
        free = DiseaseFree(balance.field.point).state[balance.core]
        if not balance.proportions and balance.is_at_rest(free):
            found = follow(balance, [free])
            return roots + [
                n for n in found if not any(same_state(n.state, r.state, 1e-6) for r in roots)
            ]
    return roots


def _distinct(balance: Balance, roots: list[Root]) -> list[Root]:
    """One root for each continuum: the disease-free state, if that is part of it."""
    roots = sorted(roots, key=lambda root: (not root.continuum, -np.count_nonzero(root.state)))
    kept: list[Root] = []
    for root in roots:
        if not any(other.continuum and _joined(balance, other, root) for other in kept):
            kept.append(root)
    for index, root in enumerate(kept):
        if root.continuum and not root.state[balance.infected].any() and not balance.proportions:
            with suppress(NotApplicableError):
                state = DiseaseFree(balance.field.point).state
                free = Root(state[balance.core], continuum=True, with_tallies=state)
                if balance.is_at_rest(free.state) and _joined(balance, root, free):
                    kept[index] = free
                    break
    return kept


def _joined(balance: Balance, continuum: Root, root: Root) -> bool:
    if root.continuum and ((continuum.state > 0) == (root.state > 0)).all():
        return True
    alike = continuum.state[balance.infected].any() == root.state[balance.infected].any()
    return alike and balance.is_at_rest(0.4 * continuum.state + 0.6 * root.state)


def _in_counts(balance: Balance, root: Root) -> Equilibrium:
    state = balance.with_tallies(root.state) if root.with_tallies is None else root.with_tallies
    if root.continuum:  # another member may have no negative tally
        state = np.where(state < 0, np.nan, state)
    kind = "endemic" if root.state[balance.infected].any() else "disease-free"
    spectrum = eigenvalues(balance, root)
    return Equilibrium(
        state, kind if balance.infected.any() else None, spectrum, root.continuum, None
    )


def _in_proportions(counts: Balance, shares: Balance, root: Root) -> Equilibrium | None:
    """None if the population is at rest too, for then it is an equilibrium in counts."""
    changes = counts.stoichiometry.sum(axis=0) * counts.flows(root.state[:, None])[:, 0]
    if abs(changes.sum()) <= 1e-12 * np.abs(changes).sum():
        return None
    equilibrium, population = _in_counts(shares, root), root.state.sum()
    growth = float(changes.sum() / population)
    return replace(equilibrium, state=equilibrium.state / population, population_growth_rate=growth)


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
