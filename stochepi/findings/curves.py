"""What a figure shows beyond the comparison: each point's curves, and theory between points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from stochepi.ensemble.results.points import PointResults
from stochepi.expressions.values import Array
from stochepi.findings.comparison.compare import Compared, ComparedPoint
from stochepi.theory.invasion.summary import invasion

_MOST_VALUES_FOR_A_BAND = 5_000_000


@dataclass(frozen=True)
class ComparedResults(PointResults):
    found: ComparedPoint = field(kw_only=True)


@dataclass(frozen=True)
class Band:
    low: Array
    high: Array
    paths: Array | None = None  # if there are any, it holds 90% of them; if not, it is ± 1 sd


def beside(points: Sequence[PointResults], found: Compared) -> list[ComparedResults]:
    pairs = zip(points, found.points, strict=True)
    return [ComparedResults(r.study, r.point, r.sweep, r.place, found=each) for r, each in pairs]


def band(results: PointResults, compartments: Sequence[str], major_only: bool) -> Band | None:
    """The spread of the compartments' total over time."""
    if results.study.settings.record == "trajectories":
        paths = results.first_paths(compartments, _MOST_VALUES_FOR_A_BAND // len(results.times))
        kept = paths[results.values("major_outbreak")[: len(paths)]] if major_only else paths
        low, high = np.quantile(kept, [0.05, 0.95], axis=0) if len(kept) else np.empty((2, 0))
        return Band(low, high, paths)
    if tuple(compartments) not in results.point.network.reported.values():
        return None  # the spread of any other total needs covariances, which are not kept
    prefix = "_major" if major_only else ""
    mean, sd = (results.total(compartments, prefix + kind) for kind in ("_mean", "_sd"))
    return Band(mean - sd, mean + sd)


def branching_between(
    first: PointResults, last: PointResults, key: str, count: int
) -> Iterator[tuple[float, float]]:
    """R0 and the extinction probability at further values of a swept key."""
    branching = invasion(first.point).branching
    is_steady = branching and branching.background.is_steady
    if not is_steady or first.study.template.uncertain:  # each would cost an ODE solution, or many
        return
    template = first.study.policies.get(first.point.policy or "", first.study.template)
    for value in np.linspace(first.point.swept[key], last.point.swept[key], count)[1:-1]:
        theory = invasion(template.point({**first.point.swept, key: value}))
        if theory.R0 is not None and theory.extinction_probability is not None:
            yield theory.R0, theory.extinction_probability
