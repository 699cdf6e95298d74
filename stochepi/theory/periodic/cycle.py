"""What the ODE of a periodic model does in the long run."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stochepi.engines.ode.solver import is_compiled, solve_ode
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.periodic.path import Path
from stochepi.theory.periodic.period import event_period
from stochepi.theory.periodic.regime import JUST_SHORT, Regime
from stochepi.theory.periodic.reproduction import Linear

_LONGEST_CYCLE, _LOOKS = 8, 24  # in periods; and in each period
_PERIODS_AT_ONCE, _MOST_PERIODS, _MOST_PERIODS_SLOWLY = 64, 1024, 64
_MOST_WORK = 50_000  # periods times transitions
_REPEATS, _DIFFERS = 1e-4, 2e-2  # in the logarithm of the share infected
_GONE = 1e-12

Kind = Literal["annual", "biennial", "neither", "extinct"]
_KINDS: dict[int | None, Kind] = {1: "annual", 2: "biennial"}


@dataclass(frozen=True)
class Cycle:
    kind: Kind  # a year stands for the period
    periods: int | None  # after which it repeats
    lowest_infected: float | None
    periods_followed: int


def long_run_cycle(point: Point, regime: Regime, free: DiseaseFree) -> Cycle:
    """From where the scenario's own ODE ends, since several cycles can be stable at once."""
    for event in regime.seedings:
        if event_period(event, point):
            raise NotApplicableError(
                f"it does not follow the cases that {event.label} keeps bringing"
            )
    count = min(_PERIODS_AT_ONCE, regime.most_periods)
    infected, living = point.network.is_infected, free.influential | point.network.is_infected
    most = max(min(_MOST_PERIODS, _MOST_WORK // len(point.network.transitions)), count)
    times = np.linspace(0, count * regime.period, count * _LOOKS + 1)
    times[-1] *= JUST_SHORT
    shares, counts, length = np.zeros(0), np.zeros(0), None
    try:
        onwards = _from_the_end(point, regime.lasting(count), regime)
        if not is_compiled(onwards, regime.period):
            most = _MOST_PERIODS_SLOWLY
        for followed in range(count, max(most, count) + 1, count):
            ode = solve_ode(onwards, times)
            cases, everyone = (ode.states[rows, :-1].sum(axis=0) for rows in (infected, living))
            shares = np.append(shares, np.divide(cases, everyone, 0 * cases, where=everyone > 0))
            counts, recent = np.append(counts, cases), shares[-len(shares) // 4 :]
            onwards = _restarted(onwards, ode.states[:, -1], ode.parameters[:, -1])
            if recent.max() > _GONE and (length := _length(shares)):
                break
            is_waning = recent.max() < _GONE or (np.diff(recent[::_LOOKS]) < 0).all()
            is_last = recent.max() < _GONE or followed + count > most
            if (
                is_waning
                and is_last
                and not point.importations
                and not _can_invade(regime, onwards.initial)
            ):
                return Cycle("extinct", None, None, followed)
            if not shares[-1]:  # a trough has gone below the smallest number
                break
    except SimulationError:
        raise NotApplicableError("the ODE cannot be followed that far") from None
    lowest = float(counts[-length * _LOOKS if length else -len(counts) // 4 :].min())
    has_a_size = math.isclose(everyone[-1], everyone[len(everyone) // 2 - 1], rel_tol=0.2)
    return Cycle(_KINDS.get(length, "neither"), length, lowest if has_a_size else None, followed)


def _can_invade(regime: Regime, state: Array) -> bool:
    """Once the uninfected have gone on from this state to their periodic path."""
    from_there = replace(regime, point=replace(regime.point, initial=state))
    return Linear(Path(from_there, undoes_infection=False)).growth_rate() > 0


def _from_the_end(point: Point, onwards: Point, regime: Regime) -> Point:
    periods = math.floor((point.end or 0) / regime.period + 1e-9) + bool(regime.seedings)
    end = max(periods, regime.first_period) * regime.period * JUST_SHORT
    return _restarted(
        onwards, solve_ode(point, np.array([0, end])).states[:, -1], onwards.parameter_values
    )


def _restarted(point: Point, state: Array, values: Array) -> Point:
    parameters = dict(zip(point.parameters, values.tolist(), strict=True))
    return replace(point, initial=state.copy(), parameters=parameters)


def _length(shares: Array) -> int | None:
    """A swing that is dying down repeats nearly too, so a longer cycle must be plain to see."""
    logs, recent = np.log(np.maximum(shares, 1e-300)), _LONGEST_CYCLE * _LOOKS
    gaps = [
        abs(logs[-recent:] - logs[-recent - lag : -lag]).max()
        for lag in range(_LOOKS, min(recent, len(logs) - recent) + 1, _LOOKS)
    ]
    length = next((k for k, gap in enumerate(gaps, 1) if gap < _REPEATS), None)
    return length if length and min(gaps[: length - 1], default=1) > _DIFFERS else None
