"""Findings as data frames, with a row for each point and the few columns that people want."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.analysis import Analysed, AnalysedPoint
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.fitting.fit import Evaluated, Fitted
from stochepi.findings.fitting.posterior import Posterior
from stochepi.findings.questions.probability import Chance, Chances
from stochepi.findings.questions.solving import Solved

if TYPE_CHECKING:
    import pandas as pd


def analysis_frame(found: Analysed) -> pd.DataFrame:
    def row(point: AnalysedPoint) -> dict[str, float | None]:
        ode, exact = point.ode, point.exact
        columns = {
            "R0": point.R0,
            "R_initial": point.R_initial,
            "growth_rate": point.growth_rate,
            "branching_extinction_probability": point.branching_extinction_probability,
            "peak_infected": ode.peak_infected if ode else None,
            "peak_time": ode.peak_time if ode else None,
            "total_infections": ode.total_infections if ode else None,
            "final_size": ode.final_size if ode else None,
        }
        if not found.infected:
            columns = dict(ode.end_state) if ode else {}
        columns |= point.outcomes
        if exact:
            columns["exact_minor_outbreak_probability"] = exact.minor_outbreak_probability
            columns["exact_mean_extinction_time"] = exact.mean_extinction_time
        return columns

    return _frame([point.parameters for point in found.points], map(row, found.points))


def comparison_frame(found: Compared) -> pd.DataFrame:
    def row(point: ComparedPoint) -> Iterator[tuple[str, float | None]]:
        if not point.total_infections:
            for name, end in point.state_at_end.items():
                yield from ((f"{name}_mean", _value(end.all)), (f"{name}_ode", end.ode))
            return
        fates, minor = point.fates, point.fates.minor_outbreak_probability
        yield "R0", point.R0
        yield "R_initial", point.R_initial
        yield "branching_minor_outbreak_probability", fates.branching_minor_outbreak_probability
        yield "minor_outbreak_probability", _value(minor)
        yield "minor_outbreak_low", minor.low if minor else None
        yield "minor_outbreak_high", minor.high if minor else None
        yield "major_outbreak_probability", _value(fates.major_outbreak_probability)
        for name in ("total_infections", "peak_infected", "peak_time"):
            means = getattr(point, name)
            yield from ((f"{name}_major", _value(means.major)), (f"{name}_ode", means.ode))

    def asked(point: ComparedPoint) -> Iterator[tuple[str, float | None]]:
        for name, own in point.outcomes.items():
            yield from ((name, own.estimate), (f"{name}_ode", own.ode))
        for name, difference in (point.difference_from_baseline or {}).items():
            yield f"{name}_difference", _value(difference)

    return _frame(
        [p.parameters for p in found.points], (dict([*row(p), *asked(p)]) for p in found.points)
    )


def trials_frame(found: Solved) -> pd.DataFrame:
    rows = (vars(trial.mean) if trial.mean else {} for trial in found.trials)
    return _frame([{found.parameter: trial.value} for trial in found.trials], rows)


def chances_frame(found: Chances) -> pd.DataFrame:
    def row(point: Chance) -> dict[str, float]:
        estimates = {
            "probability": point.probability,
            "mean_extinction_time": point.mean_extinction_time,
        }
        return {
            name + suffix: value
            for name, estimate in estimates.items()
            if estimate
            for suffix, value in zip(("", "_low", "_high"), vars(estimate).values(), strict=True)
        }

    return _frame([point.parameters for point in found.points], map(row, found.points))


def fit_frame(found: Fitted | Evaluated) -> pd.DataFrame:
    rows: dict[tuple[str, ...], dict[str, Any]] = {}
    for name, fit in {"ode": found.ode, "stochastic": found.stochastic}.items():
        if isinstance(fit, Posterior):
            for key, own in {"R0": fit.R0, **fit.parameters}.items():
                rows |= {(name, key): vars(own)} if own else {}
        elif fit:
            rows[name,] = vars(fit)
    shown = "mean", "sd", "low", "high", "r_hat", "ess", "log_likelihood", "standard_error"
    places = [dict(zip(("fit", "parameter"), place, strict=False)) for place in rows]
    return _frame(places, ({k: row[k] for k in shown if k in row} for row in rows.values()))


def _value(estimate: Estimate | None) -> float | None:
    return estimate.estimate if estimate else None


def _frame(
    swept: Sequence[Mapping[str, float | str]], rows: Iterable[Mapping[str, float | None]]
) -> pd.DataFrame:
    import pandas as pd  # slow to import, and `analyze` needs it for nothing else

    keys = pd.DataFrame(swept)
    frame = pd.DataFrame(list(rows), dtype=float)
    if len(keys.columns):
        frame.index = keys.set_index(list(keys.columns)).index
    # A swept R0 may differ from the computed one, and a name can stand only once.
    return frame.rename(columns={name: f"computed_{name}" for name in keys.columns})
