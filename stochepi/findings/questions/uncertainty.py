"""How much of each outcome's spread comes from the draws, and from which of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochepi.engines.ode.solver import solve_ode
from stochepi.ensemble.deterministic import seconds_per_realization
from stochepi.ensemble.execution.batches import Batch, BatchRunner, batch_size
from stochepi.ensemble.intervals import Estimate, normal_quantile
from stochepi.ensemble.results.points import PointResults
from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.findings.questions.measures import USUAL, Samples, known_mean, quantiles, samples
from stochepi.findings.questions.over_draws import chosen_draws, ode_seconds, odes_at
from stochepi.model.variation import Variation
from stochepi.theory.notes import Note, attempt

_FEWEST_PAIRS, _MOST_PAIRS = 200, 20_000
_FEWEST_TO_RANK = 30


@dataclass(frozen=True)
class OverDraws:
    mean: float
    quantiles: dict[str, float] | None
    share: float  # of the draws in which it has a value


@dataclass(frozen=True)
class Variance:
    """The shares add up to 1."""

    draws: Estimate
    chance: Estimate


@dataclass(frozen=True)
class Influence:
    parameter: str
    share: float  # of the variance, that knowing this value alone would remove
    correlation: float  # of ranks
    ode_total_index: float | None  # Sobol's, which takes in its interactions with the others


@dataclass(frozen=True)
class Uncertainty:
    parameters: list[str]
    ode: dict[str, OverDraws]
    ode_draws: int
    branching_draws: int
    variance: dict[str, Variance | None]
    pairs: int
    influential: dict[str, list[Influence]]


def uncertainty(
    results: PointResults,
    variation: Variation,
    branching_draws: int,
    seconds: float,
    notes: list[Note],
) -> Uncertainty:
    end, own = float(results.times[-1]), results.draws if results.realizations else None
    each = ode_seconds(results.point, end)
    draws = chosen_draws(variation, own, each, seconds)
    odes = attempt("ODE over the draws", lambda: odes_at(variation, draws, end), notes) or {}
    ours = samples(results)
    twins = (
        attempt("split of the variance", lambda: _twins(results, seconds), notes) if ours else None
    )
    totals = (
        attempt("", lambda: _total_indices(variation, list(odes), end, seconds / each), []) or {}
    )
    names = [uncertain.name for uncertain in variation.template.uncertain]
    ranked, inputs = (odes, draws) if own is None else (ours, own)
    variance = {name: _split(ours[name][: len(twin)], twin) for name, twin in (twins or {}).items()}
    return Uncertainty(
        parameters=names,
        ode={
            name: OverDraws(
                known_mean(values), quantiles(values), float(np.isfinite(values).mean())
            )
            for name, values in odes.items()
        },
        ode_draws=draws.shape[1] * bool(odes),
        branching_draws=branching_draws,
        variance=variance,
        pairs=max(map(len, (twins or {}).values()), default=0),
        influential={
            name: sorted(
                _influences(names, inputs, sample, totals.get(name), variance.get(name)),
                key=lambda i: -i.share,
            )
            for name, sample in ranked.items()
        },
    )


def _twins(results: PointResults, seconds: float) -> Samples:
    """The first realizations once more, with the same draws and other luck."""
    study = results.study
    if results.point not in study.points:
        raise NotApplicableError("this point is not one that was run")
    firings = solve_ode(results.point, np.array([0.0, results.times[-1]])).total_firings
    affordable = seconds / seconds_per_realization(study, firings)
    count = int(min(max(affordable, _FEWEST_PAIRS), _MOST_PAIRS, results.realizations))
    threshold = results.scalar("outbreak_threshold") or math.inf
    lean = replace(study, settings=study.settings.model_copy(update={"record": "summary"}))
    steps = [step] * len(study.points) if (step := results.step) else []
    runner, size = BatchRunner(lean, [threshold] * len(study.points), steps), batch_size(study)
    place = study.points.index(results.point)
    batches = (Batch(place, first, min(size, count - first)) for first in range(0, count, size))
    try:
        parts = [runner(batch, lambda _: None, is_twin=True).fields for batch in batches]
    except SimulationError as error:
        raise NotApplicableError(str(error).partition("\n")[0]) from None
    found = {name: np.concatenate([part[name] for part in parts]) for name in USUAL}
    outcomes = np.hstack([part["outcomes"] for part in parts])
    found |= {o.name: row for o, row in zip(results.point.network.outcomes, outcomes, strict=True)}
    return {name: found[name] for name in samples(results)}


def _split(first: NDArray[Any], second: NDArray[Any]) -> Variance | None:
    """Two runs of one draw differ by chance alone (the estimator of Janon and others, 2014)."""
    pairs = np.array([first, second], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < _FEWEST_TO_RANK or not np.ptp(pairs):
        return None
    within, whole = (pairs[0] - pairs[1]) ** 2 / 2, ((pairs - pairs.mean()) ** 2).mean(axis=0)
    share = float(within.mean() / whole.mean())
    error = float((within - share * whole).std(ddof=1) / whole.mean() / math.sqrt(len(within)))
    estimate = min(share, 1.0)
    # A few pairs of a skewed outcome understate the error, so that of normal ones is its floor.
    error = max(error, estimate * (2 - estimate) / math.sqrt(len(within)))
    margin = normal_quantile(0.95) * error
    low, high = max(estimate - margin, 0.0), min(estimate + margin, 1.0)
    return Variance(Estimate(1 - estimate, 1 - high, 1 - low), Estimate(estimate, low, high))


def _influences(
    names: Sequence[str],
    draws: Array,
    sample: NDArray[Any],
    totals: Array | None,
    split: Variance | None,
) -> Iterator[Influence]:
    from scipy.stats import spearmanr

    is_known = np.isfinite(sample)
    values = sample[is_known].astype(float)
    if len(values) < _FEWEST_TO_RANK or not np.ptp(values):
        return
    for k, (name, drawn) in enumerate(zip(names, draws[:, is_known], strict=True)):
        # Among runs with nearly the same value, what variance is left is not this one's.
        bins = np.array_split(
            values[np.argsort(drawn, kind="stable")], min(math.isqrt(len(values)), 100)
        )
        left = sum(part.var(ddof=1) * len(part) for part in bins) / len(values)
        correlation = float(spearmanr(drawn, values).statistic) if np.ptp(drawn) else 0.0
        share = max(1 - float(left / values.var(ddof=1)), 0.0)
        share = split.draws.estimate if split and len(names) == 1 else share  # the same thing
        yield Influence(name, share, correlation, None if totals is None else float(totals[k]))


def _total_indices(
    variation: Variation, names: Sequence[str], end: float, affordable: float
) -> dict[str, Array]:
    """They need independent values, and many solutions."""
    from scipy.stats import qmc, sobol_indices

    uncertain = variation.template.uncertain
    size = len(uncertain)
    count = 2 ** int(math.log2(max(min(affordable / (size + 2), 512), 1)))
    if size < 2 or len({each.stream for each in uncertain}) < size or count < 128 or not names:
        return {}
    uniforms = qmc.Sobol(2 * size, seed=0).random(count).T
    first, second = (
        np.array([each.at(row) for each, row in zip(uncertain, half, strict=True)])
        for half in (uniforms[:size], uniforms[size:])
    )
    mixed = [np.where(np.arange(size)[:, None] == k, second, first) for k in range(size)]
    found = {}
    for name, values in odes_at(variation, np.hstack([first, second, *mixed]), end).items():
        if np.isfinite(values).all() and np.ptp(values):
            blocks = values.reshape(size + 2, 1, count)
            given = {"f_A": blocks[0], "f_B": blocks[1], "f_AB": blocks[2:]}
            found[name] = np.ravel(sobol_indices(func=given, n=count).total_order)
    return found
