"""The course of the ODE in a few numbers: its peaks, and its final size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.failures import invalid_rate
from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.solver import solve_ode
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.equilibria.search import Equilibrium
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.notes import Caveat, Note, attempt

MOST_COMPARTMENTS = 5_000

_MOST_EXTENSIONS = 5  # each makes the horizon ten times as long
_OVER = 1e-10  # of the peak


@dataclass(frozen=True)
class Peak:
    value: float
    time: float


@dataclass(frozen=True)
class Outbreak:
    t_end: float
    peak_infected: float | None
    peak_time: float | None
    total_infections: float | None
    final_size: float | None
    peaks: dict[str, Peak]
    end_state: dict[str, float]


def check_rates(point: Point) -> None:
    """Refuse what a run would refuse, such as a negative beta, before any theory is built on it."""
    flows = MeanField(point).flows(point.initial)
    for index in np.flatnonzero(~((flows >= 0) & (flows < np.inf))):
        raise invalid_rate(point, int(index), flows[index], 0.0, point.initial, "the ODE")


def ode_outbreak(
    point: Point,
    R0: float | None,
    equilibria: Sequence[Equilibrium],
    notes: list[Note],
) -> Outbreak:
    """The ODE up to `t_end` or, without one, until the outbreak is over or past its peak."""
    network, t_end = point.network, point.end
    if len(network.compartments) > MOST_COMPARTMENTS:
        raise NotApplicableError(
            f"it is solved here for up to {MOST_COMPARTMENTS} compartments; use `stochepi run`"
        )
    if t_end is None and not network.infected:
        raise NotApplicableError("the scenario has no t_end")
    course = _Course(point, t_end or _first_horizon(point))
    endemic = any(e.kind == "endemic" for e in equilibria)
    if t_end is None and endemic:
        course.pass_the_peak()
    horizon, solution = course.horizon, course.solution
    final_size = None
    if network.infected:
        persists = endemic and (R0 or 0) > 1
        final_size = attempt("final size", lambda: course.final_size(persists, endemic), notes)
        if t_end is None and final_size is not None:
            horizon, solution = course.horizon, course.solution
        notes += [Caveat.HOSTS_DIE_OUT()] if course.ends_its_hosts else []
        if solution.peak_time >= horizon * (1 - 1e-9):
            notes.append(Caveat.PEAK_AT_THE_END(horizon))
    peaks = zip(network.reported, solution.peak_heights, solution.peak_times, strict=True)
    return Outbreak(
        t_end=horizon,
        peak_infected=solution.peak_infected if network.infected else None,
        peak_time=solution.peak_time if network.infected else None,
        total_infections=solution.total_infections if network.infected else None,
        final_size=final_size,
        peaks={name: Peak(value, time) for name, value, time in peaks},
        end_state=network.by_label(solution.states[:, -1]),
    )


class _Course:
    """The ODE to a horizon that can be pushed out."""

    def __init__(self, point: Point, horizon: float) -> None:
        self.point, self.horizon = point, horizon
        self.solution, self.ends_its_hosts = self._solve(horizon), False

    def pass_the_peak(self) -> None:
        for _ in range(2):
            if self.solution.peak_time > self.horizon / 2:
                self._extend()

    def final_size(self, persists: bool, may_persist: bool) -> float:
        """The new infections of the whole outbreak, however long it takes."""
        free = DiseaseFree(self.point)
        if self.point.network.has_interventions:
            raise NotApplicableError("events or the time may start a new wave after t_end")
        if self.point.importations:
            raise NotApplicableError("cases keep being imported")
        if not self.point.initial[self.point.network.is_infected].any():
            return 0.0
        if persists:
            raise NotApplicableError("in the ODE the infection persists")
        # Where it may persist it may also cycle, which is slow to follow.
        for _ in range(2 if may_persist else _MOST_EXTENSIONS):
            if not self._is_over(free):
                self._extend()
        if not self._is_over(free):
            raise NotApplicableError(f"the ODE still has infection at t = {self.horizon:g}")
        return self.solution.total_infections

    def _is_over(self, free: DiseaseFree) -> bool:
        state, infected = self.solution.states[:, -1], self.point.network.is_infected
        if state[infected].sum() > _OVER * max(
            self.solution.peak_infected, self.point.initial[infected].sum()
        ):
            return False
        if self._all_vanish(free, state):
            self.ends_its_hosts = bool(np.nansum(free.rest_from(free.start)[self._hosts]) > 0)
            return True
        # A trough between two waves looks the same, but the infection can grow again after it.
        later = free.rest_from(np.where(infected, 0, state))
        if self.point.network.infections and next_generation(free.field, later).growth_rate > 0:
            raise NotApplicableError("in the ODE the infection returns")
        return True

    @property
    def _hosts(self) -> NDArray[np.bool_]:
        network = self.point.network
        return network.marked(network.susceptible) | network.is_infected_host

    def _all_vanish(self, free: DiseaseFree, state: Array) -> bool:
        """Whether the hosts are all but gone, and shrink in fixed proportions with the infected."""
        left, network = state[self._hosts], self.point.network
        if not network.susceptible or left.sum() > _OVER * self.point.initial[self._hosts].sum():
            return False
        if not left.any():
            return True
        per_head = free.field.drift(state)[self._hosts][left > 0] / left[left > 0]
        has_infected = state[network.is_infected_host].any()
        return bool(
            has_infected and per_head.max() < 0 and np.ptp(per_head) < -1e-3 * per_head.max()
        )

    def _extend(self) -> None:
        self.solution = self._solve(10 * self.horizon)
        self.horizon *= 10

    def _solve(self, horizon: float) -> OdeSolution:
        try:
            with np.errstate(over="ignore"):
                return solve_ode(self.point, np.array([horizon]))
        except SimulationError as failure:  # the rest of the analysis still stands
            raise NotApplicableError(str(failure).partition("\n")[0]) from None


def _first_horizon(point: Point) -> float:
    """A round time, some tens of the longest stay in an infected compartment."""
    network, field = point.network, MeanField(point)
    state = np.where(network.is_infected, 1e-6 * point.initial.sum(), point.initial)
    leaving = (np.maximum(-network.stoichiometry, 0) @ field.flows(state))[network.is_infected]
    stays = state[network.is_infected][leaving > 0] / leaving[leaving > 0]
    return float(10 ** np.ceil(np.log10(20 * (stays.max() if stays.size else 1))))


def reconciled(notes: Sequence[Note]) -> list[Note]:
    """Once it is known where the ODE goes, the guesses about that are dropped."""
    guesses = (Caveat.NO_EQUILIBRIUM, Caveat.NO_STABLE_EQUILIBRIUM)
    return [n for n in notes if n.kind not in guesses or Caveat.HOSTS_DIE_OUT() not in notes]
