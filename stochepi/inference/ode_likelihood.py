"""The likelihood of the data about the ODE, for many sets of values at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stochepi.engines.ode.solver import solve_odes
from stochepi.errors import StochepiError
from stochepi.expressions.tree import TIME
from stochepi.expressions.values import Array
from stochepi.inference.problem import Impossible, Problem
from stochepi.model.point import Point

_LOST_IN_ROUNDING = 1e-14  # of the firings so far


@dataclass(frozen=True)
class OdeFits:
    """By set of values."""

    terms: Array  # and by datum: the log densities, with 0 for what was not observed
    arguments: list[list[Array]]  # by stream and argument: and by row
    errors: dict[int, StochepiError]  # where the model is invalid

    @property
    def log_likelihood(self) -> Array:
        return np.asarray(self.terms.sum(axis=1))


def ode_fits(problem: Problem, draws: Array | None, *, loosely: bool = False) -> OdeFits:
    """`draws` has a row for each set. `loosely`, no datum is impossible, which helps to start."""
    values, errors = _values(problem, [None] if draws is None else list(draws))
    count = 1 if draws is None else len(draws)
    terms, every = np.zeros((count, problem.size)), []
    for each in problem.observed:
        own = {name: values[name][:, each.places] for name in each.inputs}
        data, law = each.stream.values, each.distribution
        with np.errstate(all="ignore"):
            rises = [
                np.maximum(np.diff(so_far, prepend=0), _LOST_IN_ROUNDING * so_far)
                for so_far in each.counts(own)
            ]
            arguments = [np.broadcast_to(a, (count, len(data))) for a in each.arguments(own, rises)]
            density = law.log_density(data, *arguments)
            if loosely:
                density = (
                    -2 * (np.sqrt(abs(data) + 1) - np.sqrt(abs(law.mean(*arguments)) + 1)) ** 2
                )
        for k, row in np.argwhere(~law.is_valid(*arguments) & ~np.isnan(data)).tolist():
            if k not in errors:
                errors[k] = each.invalid(row, [a[k, row] for a in arguments], " in the ODE")
        terms[:, each.span] = np.where(np.isnan(data), 0, density)
        every.append(arguments)
    terms[list(errors)] = -math.inf
    return OdeFits(np.where(np.isnan(terms), -math.inf, terms), every, errors)


def first_impossible(problem: Problem, fits: OdeFits) -> Impossible | None:
    """For the first set of values."""
    found = []
    for each, arguments in zip(problem.observed, fits.arguments, strict=True):
        for row in np.flatnonzero(np.isinf(fits.terms[0, each.span]))[:1]:
            stream, expected = each.stream, float(each.distribution.mean(*arguments)[0, row])
            found.append(
                Impossible(stream.name, stream.times[row], stream.values[row], expected, expected)
            )
    return min(found, key=lambda each: each.time, default=None)


def replicated(problem: Problem, fits: OdeFits, random: np.random.Generator) -> Array:
    """Data as each set of values might have given them, by set and datum."""
    found = np.full(fits.terms.shape, math.nan)
    for each, arguments in zip(problem.observed, fits.arguments, strict=True):
        is_valid = each.distribution.is_valid(*arguments)
        found[:, each.span][is_valid] = each.distribution.sample(
            random, *(a[is_valid] for a in arguments)
        )
    return found


def _values(
    problem: Problem, draws: list[Array] | list[None]
) -> tuple[dict[str, Array], dict[int, StochepiError]]:
    """Of each name that the data use, by set and time."""
    points, errors = dict[int, Point](), dict[int, StochepiError]()
    for k, draw in enumerate(draws):
        try:
            points[k] = problem.at(draw).counting
        except StochepiError as error:
            errors[k] = error
    model = problem.point.counting
    rows = {name: k for k, name in enumerate([*model.network.compartments, *model.parameters])}
    wanted = sorted({name for each in problem.observed for name in each.inputs} - {TIME})
    table = np.full((len(wanted), len(draws), len(problem.times)), math.nan)
    for k, solution in _solved(points, problem.times, errors):
        table[:, k] = solution[[rows[name] for name in wanted]]
    times = np.broadcast_to(problem.times, table.shape[1:])
    return dict(zip(wanted, table, strict=True)) | {TIME: times}, errors


def _solved(
    points: dict[int, Point], times: Array, errors: dict[int, StochepiError]
) -> Iterator[tuple[int, Array]]:
    pending = list(points)
    while pending:
        try:
            for ode in solve_odes([points[k] for k in pending], times):
                yield pending.pop(0), np.vstack([ode.states, ode.parameters])
        except StochepiError as error:
            errors[pending.pop(0)] = error
