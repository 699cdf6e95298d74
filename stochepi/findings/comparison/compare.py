"""An ensemble beside R0, the branching process and the mean field."""

from collections.abc import Sequence
from dataclasses import dataclass

from stochepi.ensemble.results.points import PointResults
from stochepi.errors import InputError
from stochepi.findings.comparison.causes import JUDGED_QUANTITIES, Disagreement, disagreements
from stochepi.findings.comparison.extinction import (
    ExtinctionCurve,
    ExtinctionTime,
    extinction_curve,
    extinction_time,
)
from stochepi.findings.comparison.long_run import (
    LongRun,
    NoiseBand,
    approached,
    equilibria_and_caveats,
    long_run,
    noise_band,
)
from stochepi.findings.comparison.means import Means, MeansAtEnd, means_at_end, outcome_means
from stochepi.findings.comparison.outcomes import Fates, count_fates
from stochepi.findings.comparison.scaling import Scaling, size_scaling
from stochepi.findings.equilibria import Rest, labelled
from stochepi.scenario.schema import RunTable
from stochepi.theory.invasion.effective import is_affordable
from stochepi.theory.invasion.summary import invasion
from stochepi.theory.notes import Caveat, Note, attempt

# The chance that sampling error alone gets any point of a sweep called a disagreement.
FALSE_ALARM_RATE = 0.01


@dataclass(frozen=True)
class ComparedPoint:
    parameters: dict[str, float]
    realizations: int
    R0: float | None
    R_initial: float | None
    branching_extinction_probability: float | None
    fates: Fates
    total_infections: Means | None
    peak_infected: Means | None
    peak_time: Means | None
    infected_at_end: MeansAtEnd | None
    state_at_end: dict[str, MeansAtEnd]
    extinction_over_time: ExtinctionCurve | None
    extinction_time: ExtinctionTime | None
    long_run: LongRun | None
    linear_noise: NoiseBand | None
    equilibria: list[Rest] | None
    notes: list[Note]
    warnings: list[Note]
    disagreements: list[Disagreement]


@dataclass(frozen=True)
class Compared:
    title: str
    settings: RunTable
    t_end: float
    points: list[ComparedPoint]
    size_scaling: list[Scaling]


def compared(points: Sequence[PointResults]) -> Compared:
    for name in sorted(points[0].cut):
        raise InputError(
            f"the dataset's {name} dimension has been cut or reordered",
            "Outbreaks are judged in the whole population: select along the sweep only.",
        )
    found = [_at_point(results, 1 - FALSE_ALARM_RATE / len(points)) for results in points]
    study, t_end = points[0].study, float(points[0].times[-1])
    return Compared(study.title, study.settings, t_end, found, size_scaling(points))


def _at_point(results: PointResults, confidence: float) -> ComparedPoint:
    point, network = results.point, results.point.network
    theory = invasion(point)
    notes = list(theory.notes)
    warnings: list[Note] = []
    if network.infections and not is_affordable(point, results.times):
        reason = "too many infected compartments or times"
        notes.append(Caveat.OMITTED("effective reproduction number", reason))
    equilibria, caveats = equilibria_and_caveats(point)
    if not equilibria or any(equilibrium.kind != "disease-free" for equilibrium in equilibria):
        notes += caveats  # an epidemic that can only end needs no word on where
    rest = approached(results)
    fates = count_fates(results, confidence, notes, warnings)
    curve = extinction_curve(results, notes)
    return ComparedPoint(
        parameters=dict(point.swept),
        realizations=results.realizations,
        R0=theory.R0,
        R_initial=theory.R_initial,
        branching_extinction_probability=theory.extinction_probability,
        fates=fates,
        total_infections=outcome_means(results, "total_infections"),
        peak_infected=outcome_means(results, "peak_infected"),
        peak_time=outcome_means(results, "peak_time"),
        infected_at_end=means_at_end(results, network.infected, rest) if network.infected else None,
        state_at_end={n: means_at_end(results, of, rest) for n, of in network.reported.items()},
        extinction_over_time=curve,
        extinction_time=extinction_time(results) if curve and results.has_curves else None,
        long_run=long_run(results, rest, notes),
        linear_noise=attempt("linear noise band", lambda: noise_band(results), notes),
        equilibria=None if equilibria is None else [labelled(point, e) for e in equilibria],
        notes=notes,
        warnings=warnings,
        disagreements=disagreements(results, fates, 1 - (1 - confidence) / JUDGED_QUANTITIES),
    )
