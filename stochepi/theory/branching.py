"""Extinction in the multitype branching process: the infected while they are still few.

Each infected individual fires each transition at its per-capita rate, independently of the
others. The uninfected background starts from the initial state, with the infected put back, and
follows the infection-free dynamics.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline

from stochepi.errors import NotApplicableError
from stochepi.model.evaluate import Array
from stochepi.theory.disease_free import DiseaseFree
from stochepi.theory.next_generation import per_capita_rates


class Offspring:
    """The events that befall one infected individual in a given background."""

    def __init__(self, free: DiseaseFree, state: Array, time: float = 0.0) -> None:
        network = free.network
        slopes = per_capita_rates(free.field, state, time)
        transitions, self.parent = np.nonzero(slopes)
        self.rate = slopes[transitions, self.parent]
        self.types = slopes.shape[1]
        # Who is there afterwards, the parent included: one row per event.
        self.after = network.stoichiometry[network.is_infected].T[transitions]
        self.after[np.arange(len(transitions)), self.parent] += 1
        if (impossible := (self.after < 0).any(axis=1)).any():
            name = network.transitions[transitions[impossible.argmax()]].name
            raise NotApplicableError(f"in {name!r} the infected do not act independently")

    def balance(self, survival: Array) -> Array:
        """The backward equation: how fast each type's chance of survival grows with the horizon."""
        gain = -np.expm1(self.after @ _log_extinction(survival)) - survival[self.parent]
        return np.bincount(self.parent, self.rate * gain, self.types).astype(float)

    def balance_jacobian(self, survival: Array) -> Array:
        logs = _log_extinction(survival)
        exponents = np.minimum((self.after @ logs)[:, None] - logs, 0)
        jacobian = np.zeros((self.types, self.types))
        np.add.at(jacobian, self.parent, self.rate[:, None] * self.after * np.exp(exponents))
        return jacobian - np.diag(np.bincount(self.parent, self.rate, self.types))

    def ultimate_survival(self) -> Array:
        """The largest root of `balance`, which Newton's method approaches from above."""
        survival = np.ones(self.types)
        mortal = self._can_die_out()
        for _ in range(200 if mortal.any() else 0):
            jacobian = self.balance_jacobian(survival)[np.ix_(mortal, mortal)]
            try:
                step = np.linalg.solve(jacobian, self.balance(survival)[mortal])
            except np.linalg.LinAlgError:  # only at the double root of a critical process
                break
            survival[mortal] = np.clip(survival[mortal] - step, 0, survival[mortal])
            if step.max() < 1e-16:
                break
        return np.where(survival < 1e-13, 0, survival)

    def _can_die_out(self) -> np.typing.NDArray[np.bool_]:
        mortal = np.zeros(self.types, dtype=bool)
        while True:
            found = np.isin(range(self.types), self.parent[~self.after[:, ~mortal].any(axis=1)])
            if (found == mortal).all():
                return mortal
            mortal = found


def extinction_probability(free: DiseaseFree) -> float:
    """The chance that the lines of all the initial cases end."""
    if free.importations:
        raise NotApplicableError(
            f"{free.importations[0]!r} brings in new cases, so no extinction is final"
        )
    survival = Offspring(free, free.rest_from(free.start)).ultimate_survival()
    if not free.is_at_rest(free.start):
        survival = _back_to_the_start(free, survival)
    cases = free.field.point.initial[free.network.is_infected]
    if (cases % 1).any():
        raise NotApplicableError("the initial cases are not whole individuals; set system_size")
    return float(np.prod((1 - np.clip(survival, 0, 1)) ** cases))


def _back_to_the_start(free: DiseaseFree, survival_at_rest: Array) -> Array:
    """Solve the backward equations along a background that is still on its way to rest."""
    background, end = _path_to_rest(free)

    def offspring(time: float) -> Offspring:
        return Offspring(free, np.maximum(background(time), 0), time)

    solution = solve_ivp(
        lambda time, survival: -offspring(time).balance(survival),
        (end, 0.0),
        survival_at_rest,
        method="LSODA",
        jac=lambda time, survival: -offspring(time).balance_jacobian(survival),
        rtol=1e-9,
        atol=1e-12,
    )
    if not solution.success:
        raise NotApplicableError("the backward equations could not be solved")
    survival: Array = solution.y[:, -1]
    return survival


def _path_to_rest(free: DiseaseFree) -> tuple[Callable[[float], Array], float]:
    rest = free.rest_from(free.start)
    times, states = [0.0], [free.start]
    for step in free.steps(free.start, 0.0, 1e13):
        if step.end > times[-1]:
            times.append(step.end)
            states.append(step.state)
        if not (np.abs(step.state - rest) > 1e-9 * np.maximum(rest, free.start) + 1e-12).any():
            break
    slopes = [free.drift(state) for state in states]
    return CubicHermiteSpline(times, states, slopes), times[-1]


def _log_extinction(survival: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log1p(-np.minimum(survival, 1)), -700)
