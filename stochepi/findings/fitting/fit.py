"""The ODE's fit to the data, beside that of the stochastic model."""

import math
from dataclasses import dataclass, field

import numpy as np

from stochepi.ensemble.intervals import Estimate
from stochepi.errors import InputError, NotApplicableError
from stochepi.expressions.values import Array
from stochepi.findings.comparison.remarks import OfAFit
from stochepi.findings.fitting.posterior import Posterior, chance, posterior
from stochepi.inference.ode_fit import OdeChains, OdePosterior
from stochepi.inference.ode_likelihood import first_impossible, ode_fits
from stochepi.inference.problem import Impossible, Problem
from stochepi.inference.stochastic_fit import ParticleChains, StochasticPosterior
from stochepi.inference.working import Workshop
from stochepi.model.data import Stream
from stochepi.model.reach import require_whole_counts
from stochepi.scenario.study import Study
from stochepi.theory.notes import Note, attempt

_NOISY = 2.0  # the standard deviation of a log-likelihood at which chains start to stick
_UNSURE_ERROR = 0.5
_GUIDE_STEPS = 300


@dataclass(frozen=True)
class MaximumLikelihood:
    log_likelihood: float
    parameters: dict[str, float]
    starts: int
    starts_agreeing: int


@dataclass(frozen=True, kw_only=True)
class OdeFit(Posterior):
    maximum_likelihood: MaximumLikelihood


@dataclass(frozen=True, kw_only=True)
class StochasticFit(Posterior):
    method: str
    particles: int
    log_likelihood_sd: float
    outbreak_is_over: Estimate | None
    state_at_last_datum: dict[str, Estimate]
    last_states: dict[str, Array] = field(repr=False)  # by chain and every tenth step


@dataclass(frozen=True)
class Fitted:
    title: str
    seed: int | None
    last_time: float
    ode: OdeFit | None
    stochastic: StochasticFit | None
    width_ratio: dict[str, float]  # the stochastic interval's width over the ODE's
    notes: list[Note]
    study: Study = field(repr=False)

    @property
    def streams(self) -> tuple[Stream, ...]:
        return self.study.points[0].network.data


@dataclass(frozen=True)
class Evaluation:
    log_likelihood: float
    impossible: Impossible | None


@dataclass(frozen=True)
class FilteredEvaluation(Evaluation):
    standard_error: float
    particles: int
    method: str


@dataclass(frozen=True)
class Evaluated:
    title: str
    seed: int | None
    ode: Evaluation
    stochastic: FilteredEvaluation | None
    notes: list[Note]


def evaluated(shop: Workshop, particles: int | None) -> Evaluated:
    study, problem = shop.study, _problem(shop.study)
    notes, fits = _on_the_scenario(study), ode_fits(problem, None)
    for error in fits.errors.values():
        raise error
    ode, found = Evaluation(float(fits.log_likelihood[0]), first_impossible(problem, fits)), None
    if ode.impossible:
        notes.append(OfAFit.IMPOSSIBLE_IN_THE_ODE(*vars(ode.impossible).values()))
    if (method := study.settings.method) != "ode":
        own = ParticleChains(problem, shop, particles).likelihood()
        found = FilteredEvaluation(
            own.log_likelihood, own.impossible, own.standard_error, own.particles, method
        )
        if own.impossible:
            notes.append(OfAFit.IMPOSSIBLE(*vars(own.impossible).values(), own.particles))
        elif own.standard_error > _UNSURE_ERROR:
            notes.append(OfAFit.UNSURE_LIKELIHOOD())
    return Evaluated(study.heading, study.settings.seed, ode, found, notes)


def fitted(shop: Workshop, particles: int | None, iterations: int | None) -> Fitted:
    study, problem = shop.study, _problem(shop.study)
    _check_priors(study)
    notes, is_stochastic = _on_the_scenario(study), study.settings.method != "ode"
    by_ode = attempt(
        "fit of the ODE",
        lambda: _by_the_ode(problem, shop, None if is_stochastic else iterations),
        notes,
    )
    if not (by_ode or is_stochastic):
        raise InputError(
            f"the ODE cannot be fitted: {notes[-1].facts[1]}",
            "See which datum it misses with --evaluate. Give that stream a distribution that "
            "allows for error, or fit the stochastic model.",
        )
    ode, stochastic = _of_the_ode(problem, by_ode) if by_ode else None, None
    if is_stochastic:
        guide = (by_ode or OdeChains(problem, shop, loosely=True).fitted(_GUIDE_STEPS)).sample
        free = guide.chains.free.reshape(-1, len(problem.unknowns))
        stochastic = _of_the_filter(
            problem, ParticleChains(problem, shop, particles).fitted(free, iterations)
        )
    ratios = _width_ratios(ode, stochastic) if ode and stochastic else {}
    end = float(problem.times[-1])
    return Fitted(study.heading, study.settings.seed, end, ode, stochastic, ratios, notes, study)


def _problem(study: Study) -> Problem:
    if not any(np.isfinite(stream.values).any() for stream in study.network.data):
        raise InputError("the scenario has no data", "Add a table such as [data.cases].")
    for key in study.sweep:
        raise InputError(f"the scenario sweeps {key}", f"Choose one value, with --set {key}=VALUE.")
    if not (problem := Problem(study)).times[-1]:
        raise InputError("all the data are at time 0", "Add later rows.", key=("data",))
    if study.settings.method != "ode":
        require_whole_counts(problem.point)
    return problem


def _on_the_scenario(study: Study) -> list[Note]:
    return [OfAFit.ONLY_THE_BASELINE()] if study.policies else []


def _check_priors(study: Study) -> None:
    if not study.template.uncertain:
        raise InputError(
            "nothing is unknown",
            "List the values to fit, with their priors, under [uncertain]. Or add --evaluate.",
        )
    for each in study.template.uncertain:
        if each.distribution is None:
            raise InputError(
                f"draws from a file have no density, so {each.name} has no prior",
                "Give it a distribution, or one value under [parameters].",
                key=("uncertain", each.name),
            )


def _by_the_ode(problem: Problem, shop: Workshop, iterations: int | None) -> OdePosterior:
    for each in problem.observed:
        if each.stream.kind == "exact" and np.isfinite(each.stream.values).any():
            raise NotApplicableError(
                f"no smooth curve passes exactly through the data {each.stream.name}"
            )
    return OdeChains(problem, shop).fitted(iterations)


def _of_the_ode(problem: Problem, found: OdePosterior) -> OdeFit:
    best, own = found.best, posterior(problem, found.sample)
    values = dict(zip(own.parameters, best.values.tolist(), strict=True))
    if best.agreeing == 1 < best.starts:
        own.notes.append(OfAFit.LONE_MAXIMUM(best.starts))
    top = MaximumLikelihood(best.log_likelihood, values, best.starts, best.agreeing)
    return OdeFit(**vars(own), maximum_likelihood=top)


def _of_the_filter(problem: Problem, found: StochasticPosterior) -> StochasticFit:
    own, point, kept = posterior(problem, found.sample), problem.point, found.sample.chains.kept
    network, over = point.network, None
    states = {
        name: kept[:, :, [1 + network.index[part] for part in parts]].sum(axis=2)
        for name, parts in network.reported.items()
    }
    if network.infected:
        over = chance(kept[:, :, 0])
        own.notes.extend([OfAFit.MAY_RETURN()] * (point.can_return and over.estimate > 0))
    if found.noise > _NOISY:
        noise = found.noise if math.isfinite(found.noise) else None
        own.notes.append(
            OfAFit.NOISY(found.setup.particles, noise)
            if noise
            else OfAFit.OFTEN_ZERO(found.setup.particles)
        )
    if found.setup.step:
        own.notes.append(OfAFit.STEP(found.setup.step))
    return StochasticFit(
        **vars(own),
        method=problem.study.settings.method,
        particles=found.setup.particles,
        log_likelihood_sd=found.noise,
        outbreak_is_over=over,
        state_at_last_datum={
            name: Estimate(float(draws.mean()), *map(float, np.quantile(draws, [0.025, 0.975])))
            for name, draws in states.items()
        },
        last_states=states,
    )


def _width_ratios(ode: Posterior, stochastic: Posterior) -> dict[str, float]:
    pairs = {name: (own, stochastic.parameters[name]) for name, own in ode.parameters.items()}
    if ode.R0 and stochastic.R0:
        pairs.setdefault("R0", (ode.R0, stochastic.R0))
    return {
        n: (b.high - b.low) / (a.high - a.low)
        for n, (a, b) in pairs.items()
        if a.sd and a.high > a.low
    }
