"""An ensemble beside R0, the branching process and the mean field."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from stochepi.ensemble.results.points import PointResults
from stochepi.ensemble.step_choice import PROMISED_ERROR, edges
from stochepi.errors import InputError
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.attack_rates import (
    attack_rates,
    closed_population,
    mixed_total,
)
from stochepi.findings.comparison.causes.disagreement import Disagreement
from stochepi.findings.comparison.causes.minor_share import minor_share_gap
from stochepi.findings.comparison.causes.ode_gaps import (
    FEWEST_RUNS,
    JUDGED_QUANTITIES,
    gaps_from_the_ode,
)
from stochepi.findings.comparison.community import communities
from stochepi.findings.comparison.endemic import endemic
from stochepi.findings.comparison.extinction import (
    extinction_curve,
    extinction_time,
)
from stochepi.findings.comparison.long_run import (
    approached,
    attractors,
    equilibria_and_caveats,
    long_run,
    noise_band,
)
from stochepi.findings.comparison.means import means_at_end, outcome_means
from stochepi.findings.comparison.outcomes import Fates, count_fates, minor_by_branching
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.comparison.scaling import size_scaling
from stochepi.findings.comparison.window import (
    first_cases,
    first_effective_number,
    is_still_rising,
    is_under_way,
)
from stochepi.findings.contradictions import Contradiction, theory_contradictions
from stochepi.findings.equilibria import labelled
from stochepi.findings.questions.measures import (
    MAJOR,
    outcome_notes,
    outcome_summaries,
    usual_quantiles,
)
from stochepi.findings.questions.over_draws import branching_over, off_centre
from stochepi.findings.questions.policies import with_differences
from stochepi.findings.questions.uncertainty import uncertainty
from stochepi.model.point import BASELINE, Point
from stochepi.theory.equilibria.families import Found, equilibria_at_each
from stochepi.theory.equilibria.search import Equilibrium
from stochepi.theory.invasion.effective import is_affordable
from stochepi.theory.invasion.summary import Outlook, invasion
from stochepi.theory.invasion.sweep import outlooks
from stochepi.theory.notes import Caveat, Note, attempt
from stochepi.theory.outbreak import ode_outbreak, reconciled
from stochepi.theory.periodic.seasons import seasons
from stochepi.theory.start import MANY_CASES

# The chance that sampling error alone gets any point of a sweep called a disagreement.
FALSE_ALARM_RATE = 0.01
_MOST_PERIODIC_ODES = 100  # in a sweep without runs, whose other work takes milliseconds a point
_ON_THE_THRESHOLD = Remark.BLURRED, Remark.GAP_ELSEWHERE
_SECONDS_FOR_DRAWS = 6.0  # roughly, for each kind of work on them


def compared(points: Sequence[PointResults]) -> Compared:
    for name in sorted(points[0].cut):
        raise InputError(
            f"the dataset's {name} dimension has been cut or reordered",
            "Outbreaks are judged in the whole population: select along the sweep only.",
        )
    each = [results.point for results in points]
    theories: Iterable[Outlook]
    rests: Iterable[Found]
    if points[0].realizations:
        theories, rests = map(invasion, each), map(equilibria_and_caveats, each)
    else:
        theories = list(outlooks(each))
        rests = equilibria_at_each(each, [theory.disease_free_state for theory in theories])
    confidence = 1 - FALSE_ALARM_RATE / len(points)
    at_point = (
        partial(_over_draws, seconds=_SECONDS_FOR_DRAWS / len(points))
        if points[0].study.template.uncertain
        else _at_point
    )
    found = [at_point(*known, confidence) for known in zip(points, theories, rests, strict=True)]
    if points[0].realizations or len(points) <= _MOST_PERIODIC_ODES:
        found = list(map(_with_seasons, points, found))
    found = with_differences(points, list(map(_unless_too_coarse, found)))
    study, t_end = points[0].study, float(points[0].times[-1])
    if all(results.point.swept == points[0].point.swept for results in points):
        found = list(map(_with_attack_rates, points, found))
    return Compared(
        study.title,
        study.settings,
        t_end,
        found,
        size_scaling(points),
        communities(points, [point.endemic for point in found]),
        study.heading,
        study.calendar,
    )


def _with_attack_rates(results: PointResults, point: ComparedPoint) -> ComparedPoint:
    notes = list(point.notes)
    rates = attempt("attack rates by group", lambda: attack_rates(results), notes)
    if moving := tuple(dict.fromkeys(r.group for r in rates or () if r.group and not r.rate)):
        notes.append(Remark.MOVING_MEMBERS(moving))
    return replace(point, attack_rates=rates, notes=notes)


def _with_seasons(results: PointResults, point: ComparedPoint) -> ComparedPoint:
    threshold, notes = None if point.endemic else point.fates.outbreak_threshold, list(point.notes)
    periodic = seasons(results.point, threshold, notes)
    return replace(point, R0=periodic.R0 if periodic else point.R0, periodic=periodic, notes=notes)


def _unless_too_coarse(point: ComparedPoint) -> ComparedPoint:
    return replace(point, agrees=None) if point.is_too_coarse and point.agrees else point


def _at_point(
    results: PointResults, theory: Outlook, rests: Found, confidence: float
) -> ComparedPoint:
    point, network = results.point, results.point.network
    notes = list(theory.notes)
    warnings: list[Note] = []
    if network.infections and not is_affordable(point, results.times):
        reason = "too many infected compartments or times"
        notes.append(Caveat.OMITTED("effective reproduction number", reason))
    equilibria, caveats = rests
    if not equilibria or any(equilibrium.kind != "disease-free" for equilibrium in equilibria):
        notes += caveats  # an epidemic that can only end needs no word on where
    notes = _with_the_odes_fate(point, theory.R0, equilibria or [], notes)
    rest = approached(results, equilibria or [])
    if results.has_outcomes:
        fates = count_fates(
            results, confidence, notes, warnings, minor_by_branching(results, notes)
        )
    else:
        notes += [] if results.realizations else [Remark.ONLY_ODE()]
        fates = Fates(branching_minor_outbreak_probability=theory.extinction_probability)
    curve = extinction_curve(results, notes)
    contradictions = [*_contradictions(results, theory, fates, equilibria or [])]
    gaps = []
    if all(note.kind is Contradiction.THRESHOLD_TOO_HIGH for note in contradictions):
        each = 1 - (1 - confidence) / JUDGED_QUANTITIES
        gaps = (
            [minor_share_gap(results, fates, each)] if fates.agrees_with_branching is False else []
        )
        gaps += [] if contradictions else gaps_from_the_ode(results, each)
    # An established infection has no early fate to predict, unless it rests on a second state.
    is_moot = bool(regime := endemic(results, notes)) and len(attractors(point)) < 2
    is_moot |= any(note.kind is Remark.MANY_FIRST_CASES for note in notes)
    warnings = [n for n in warnings if not (is_moot and n.kind in _ON_THE_THRESHOLD)]
    notes += [Remark.STILL_RISING()] * (not regime and is_still_rising(results))
    if contradictions or is_moot:
        fates = replace(fates, agrees_with_branching=None)
        gaps = [gap for gap in gaps if not is_moot or gap.quantity != "minor_outbreak_probability"]
    return replace(
        _described(results, theory, equilibria, rest, fates, notes, warnings),
        extinction_over_time=curve,
        extinction_time=extinction_time(results) if curve and results.has_curves else None,
        long_run=long_run(results, rest, notes),
        linear_noise=attempt("linear noise band", lambda: noise_band(results), notes),
        disagreements=gaps,
        endemic=regime,
        contradictions=contradictions,
        agrees=None if contradictions else _agrees(results, None if is_moot else fates, gaps),
    )


def _over_draws(
    results: PointResults, theory: Outlook, rests: Found, confidence: float, seconds: float
) -> ComparedPoint:
    """No one ODE or branching process stands for all the runs, so each is averaged."""
    variation, warnings = results.study.variation_at(results.point), list[Note]()
    assert variation
    notes = [
        *theory.notes,
        Remark.CENTRAL_VALUES(tuple(u.name for u in variation.template.uncertain)),
    ]
    tables = results.study.document.get("uncertain", {}).values()
    notes += [Remark.FROM_TIME_ZERO()] * any(table.get("from_time_zero") for table in tables)
    notes += off_centre(variation)
    own = results.draws if results.realizations else None
    threshold = int(results.values("outbreak_threshold")) if results.has_outcomes else None
    branching = None
    if theory.extinction_probability is not None:
        branching = attempt(
            "branching value over the draws",
            lambda: branching_over(variation, own, threshold, seconds),
            notes,
        )
    minor, leeway = (branching.minor, branching.leeway) if branching else (None, 0.0)
    fates = Fates(branching_minor_outbreak_probability=minor)
    if results.has_outcomes:
        fates = count_fates(results, confidence, notes, warnings, minor, leeway)
    curve = extinction_curve(results, notes, with_theory=False)
    return replace(
        _described(results, theory, rests[0], None, fates, notes, warnings),
        branching_extinction_probability=branching.extinction if branching else None,
        extinction_over_time=curve,
        extinction_time=extinction_time(results) if curve and results.has_curves else None,
        agrees=fates.agrees_with_branching,
        uncertainty=uncertainty(
            results, variation, branching.draws if branching else 0, seconds, notes
        ),
    )


def _described(
    results: PointResults,
    theory: Outlook,
    equilibria: Sequence[Equilibrium] | None,
    rest: Equilibrium | None,
    fates: Fates,
    notes: list[Note],
    warnings: list[Note],
) -> ComparedPoint:
    """With nothing judged as yet."""
    point, network = results.point, results.point.network
    notes += [*outcome_notes(results), *mixed_total(network)]
    cases = first_cases(results)
    if results.step:
        notes.append(Remark.STEP(results.step, results.step_error("curve")))
        warnings += [Remark.OVERSHOOT(found)] if (found := edges(network)) else []
        if max(map(results.step_error, ("curve", "extinction"))) > PROMISED_ERROR:
            warnings.append(Remark.COARSE_STEP(results.step))
    return ComparedPoint(
        parameters=point.coordinates,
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
        extinction_over_time=None,
        extinction_time=None,
        long_run=None,
        linear_noise=None,
        equilibria=None if equilibria is None else [labelled(point, e) for e in equilibria],
        notes=notes,
        warnings=warnings,
        disagreements=[],
        endemic=None,
        contradictions=[],
        agrees=None,
        outcomes=outcome_summaries(results),
        major_quantiles=usual_quantiles(results, MAJOR),
        quantiles=usual_quantiles(results) if is_under_way(results) else None,
        individuals=float(point.initial.sum()),
        first_cases=cases or float(point.initial[network.is_infected].sum()),
        starting_R=theory.R_initial if cases < MANY_CASES else first_effective_number(results),
        closed_population=closed_population(point),
    )


def _agrees(
    results: PointResults, fates: Fates | None, gaps: Sequence[Disagreement]
) -> bool | None:
    if not all(gap.expected for gap in gaps):
        return False
    if fates and results.has_outcomes and fates.branching_minor_outbreak_probability is not None:
        return fates.agrees_with_branching
    return True if results.has_curves and results.realizations >= FEWEST_RUNS else None


def _with_the_odes_fate(
    point: Point, R0: float | None, equilibria: Sequence[Equilibrium], notes: list[Note]
) -> list[Note]:
    """Where nothing is stable, the ODE is followed to see whether the hosts die out."""
    if Caveat.NO_STABLE_EQUILIBRIUM() not in notes:
        return notes
    said: list[Note] = []
    attempt("", lambda: ode_outbreak(point, R0, equilibria, said), said)
    return reconciled([*notes, *(note for note in said if note.kind is Caveat.HOSTS_DIE_OUT)])


def _contradictions(
    results: PointResults, theory: Outlook, fates: Fates, equilibria: Sequence[Equilibrium]
) -> Iterator[Note]:
    network = results.point.network
    if not network.infected:
        return
    stored = results.scalar("initial_reproduction_number")
    if (network.unlisted or network.pathogens) and not math.isclose(
        stored or 0, theory.R_initial or 0, rel_tol=1e-6
    ):
        yield Contradiction.OLD_READING(stored, theory.R_initial)
        return
    ode = float(results.values("total_infections_ode"))
    most = results.values("total_infections").max() if results.has_outcomes else 0
    yield from theory_contradictions(results.point, theory, equilibria, max(ode, most))
    threshold, minor = fates.outbreak_threshold, fates.minor_outbreak_probability
    branching = fates.branching_minor_outbreak_probability
    is_own = results.point.policy in (None, BASELINE)  # a policy may well stay below the baseline's
    if is_own and threshold and minor and branching is not None and minor.low > branching:
        is_over = (
            results.total(network.listed, "_ode")[-1] < results.values("peak_infected_ode") / 100
        )
        is_clear = (
            results.study.settings.outbreak_threshold or not invasion(results.point).sizes.overlap
        )
        if ode < threshold and is_over and is_clear and fates.agrees_with_branching is False:
            yield Contradiction.THRESHOLD_TOO_HIGH(ode, threshold)
