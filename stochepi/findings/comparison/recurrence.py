"""Epidemics that recur: the runs' power spectrum, beside that of the linear noise."""

from dataclasses import dataclass

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import Point
from stochepi.theory.notes import Note, attempt
from stochepi.theory.spectrum import expected_power

_FEWEST_RUNS = 4
_FINER = 4  # frequencies to each that the length of the run can tell apart
_FEWEST_CYCLES = 2  # in the run; slower swings are lost in the window's blur
_FREQUENCIES = 96
_PROMINENT = 1.5  # times the least power at any lower frequency
_SMALL_SWINGS = 0.3  # of the mean
_RESAMPLES = 400


@dataclass(frozen=True)
class Spectrum:
    """Of the infected total about its mean over the runs: variance per unit of frequency."""

    runs: int
    frequency: Array
    ensemble: Array
    standard_error: Array
    linear_noise: Array | None
    period: Estimate | None  # of the peak, if there is one
    linear_noise_period: float | None


def spectrum(point: Point, times: Array, infected: Array, notes: list[Note]) -> Spectrum:
    """`infected` is by run and time. The times are even, and start from 0."""
    if (runs := len(infected)) < _FEWEST_RUNS:
        raise NotApplicableError(
            f"fewer than {_FEWEST_RUNS} of the runs looked at keep the infection"
        )
    window, size = np.hanning(len(times)), _FINER * (len(times) - 1)
    to_density = 2 * times[1] / (window @ window)
    waves = np.fft.rfft((infected - infected.mean(axis=0)) * window, size)
    powers = abs(waves).astype(float) ** 2
    powers *= to_density * runs / (runs - 1)
    places = np.unique(np.geomspace(_FINER * _FEWEST_CYCLES, size // 4, 3 * _FREQUENCIES).round())
    powers, frequency = powers[:, places.astype(int)], places / (size * times[1])
    theory = attempt(
        "linear noise spectrum",
        lambda: to_density * expected_power(point, times, window, frequency),
        notes,
    )
    mean = powers.mean(axis=0)
    if theory is not None and infected.std(axis=0).mean() > _SMALL_SWINGS * infected.mean():
        notes.append(Remark.LARGE_SWINGS())
    return Spectrum(
        runs=runs,
        frequency=frequency,
        ensemble=mean,
        standard_error=powers.std(axis=0, ddof=1) / np.sqrt(runs),
        linear_noise=theory,
        period=_sure_period(frequency, powers),
        linear_noise_period=None if theory is None else _period(frequency, theory),
    )


def _period(frequency: Array, power: Array) -> float | None:
    top = int(power.argmax())
    if top in (0, len(power) - 1) or power[top] < _PROMINENT * power[:top].min():
        return None
    near = slice(top - 1, top + 2)
    curve, slope, _ = np.polyfit(frequency[near] / frequency[top] - 1, power[near] / power[top], 2)
    return float(1 / (frequency[top] * (1 - slope / (2 * curve))))


def _sure_period(frequency: Array, powers: Array) -> Estimate | None:
    """By the bootstrap over runs. Noise alone makes peaks, so this one must stand clear of it."""
    runs, mean = len(powers), powers.mean(axis=0)
    if (period := _period(frequency, mean)) is None:
        return None
    top = int(mean.argmax())
    rise = powers[:, top] - powers[:, mean[:top].argmin()]
    if rise.mean() < 4 * rise.std(ddof=1) / np.sqrt(runs):
        return None
    weights = np.random.default_rng(0).multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES)
    periods = [
        _period(frequency, power) or 1 / frequency[power.argmax()] for power in weights @ powers
    ]
    low, high = np.quantile(periods, [0.025, 0.975])
    return Estimate(period, min(float(low), period), max(float(high), period))
