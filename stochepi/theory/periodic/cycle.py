"""What the ODE of a periodic model does in the long run."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stochepi.engines.ode.solver import is_compiled, solve_ode
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.periodic.regime import JUST_SHORT, Regime

_LONGEST_CYCLE, _LOOKS = 8, 24  # in periods; and in each period
_PERIODS_AT_ONCE, _MOST_PERIODS, _MOST_PERIODS_SLOWLY = 64, 1024, 64
_MOST_WORK = 50_000  # periods times transitions
_REPEATS, _DIFFERS = 1e-4, 2e-2  # in the logarithm of the share infected
_GONE = 1e-12


@dataclass(frozen=True)
class Cycle:
    kind: Literal["annual", "biennial", "neither", "extinct"]  # a year stands for the period
    periods: int | None  # after which it repeats
    lowest_infected: float | None
    periods_followed: int


def long_run_cycle(point: Point, regime: Regime, living: np.typing.NDArray[np.bool_]) -> Cycle:
    """From where the scenario's own ODE ends, since several cycles can be stable at once."""
    count = min(_PERIODS_AT_ONCE, regime.most_periods)
    onwards, infected = regime.lasting(count), point.network.is_infected
    most = max(min(_MOST_PERIODS, _MOST_WORK // len(point.network.transitions)), count)
    times = np.linspace(0, count * regime.period, count * _LOOKS + 1)
    times[-1] *= JUST_SHORT
    shares, counts = np.zeros(0), np.zeros(0)
    try:
        onwards = _from_the_end(point, onwards, regime)
        if not is_compiled(onwards, regime.period):
            most = _MOST_PERIODS_SLOWLY
        for followed in range(count, max(most, count) + 1, count):
            ode = solve_ode(onwards, times)
            cases, everyone = (
                ode.states[infected].sum(axis=0),
                ode.states[living | infected].sum(axis=0),
            )
            shares = np.append(
                shares, np.divide(cases, everyone, 0 * cases, where=everyone > 0)[:-1]
            )
            counts, is_all_gone = (
                np.append(counts, cases[:-1]),
                shares[-len(shares) // 4 :].max() < _GONE,
            )
            if is_all_gone and not _is_coming_back(shares):
                return Cycle("extinct", None, None, followed)
            if not is_all_gone and (length := _length(shares)):
                lowest = float(counts[-length * _LOOKS :].min())
                kind: Literal["annual", "biennial", "neither"] = (
                    "annual" if length == 1 else "biennial" if length == 2 else "neither"
                )
                return Cycle(kind, length, lowest, followed)
            onwards = _restarted(onwards, ode.states[:, -1], ode.parameters[:, -1])
    except SimulationError:
        raise NotApplicableError("the ODE cannot be followed that far") from None
    return Cycle("neither", None, float(counts[-len(counts) // 4 :].min()), followed)


def _from_the_end(point: Point, onwards: Point, regime: Regime) -> Point:
    periods = math.floor((point.end or 0) / regime.period + 1e-9)
    if periods or regime.seedings:
        end = max(periods + bool(regime.seedings), 1) * regime.period * JUST_SHORT
        ode = solve_ode(point, np.array([0, end]))
        onwards = _restarted(
            onwards,
            ode.states[:, -1],
            ode.parameters[:, -1]
            if not point.network.triggered_events
            else onwards.parameter_values,
        )
    return onwards


def _restarted(point: Point, state: Array, values: Array) -> Point:
    parameters = dict(zip(point.parameters, values.tolist(), strict=True))
    return replace(point, initial=state.copy(), parameters=parameters)


def _is_coming_back(shares: Array) -> bool:
    """A deep trough ends once enough susceptibles are born, so the decline slows."""
    logs = np.log(np.maximum(shares[-len(shares) // 2 :: _LOOKS], 1e-300))
    falls = np.diff(logs)
    return len(falls) > 2 and shares[-1] > 0 and (falls[-1] > 0 or falls[-1] > 0.95 * falls[0])


def _length(shares: Array) -> int | None:
    """A swing that is dying down repeats nearly too, so a longer cycle must be plain to see."""
    logs, recent = np.log(np.maximum(shares, 1e-300)), _LONGEST_CYCLE * _LOOKS
    gaps = [
        abs(logs[-recent:] - logs[-recent - lag : -lag]).max()
        for lag in range(_LOOKS, min(recent, len(logs) - recent) + 1, _LOOKS)
    ]
    length = next((k for k, gap in enumerate(gaps, 1) if gap < _REPEATS), None)
    return length if length and min(gaps[: length - 1], default=1) > _DIFFERS else None
