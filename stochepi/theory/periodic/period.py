"""The period of a model: read from its formulas, series and events, and checked on its rates."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import TIME, Call, Expression, Name, Number, fold, names
from stochepi.expressions.values import Array, known_values
from stochepi.model.agenda import series_pieces
from stochepi.model.event import Event, Series
from stochepi.model.point import Point
from stochepi.theory.notes import Caveat, Note

_LONGEST_MULTIPLE = 30  # of the longest period; a week and a year of 365.25 days need 28
_SAME, _NEARLY_THE_SAME = 1e-7, 0.1
_PHASES, _MOST_PERIODS_CHECKED = 400, 12


class _Form(NamedTuple):
    """f(t + period) = f(t) + slope * period. A period of 0 is any, and NaN is none."""

    slope: float = 0.0
    period: float = 0.0
    value: float | None = None  # of a constant


def period_of(point: Point, notes: list[Note]) -> float | None:
    """None if nothing in the model repeats."""
    network = point.network
    if stated := network.period:
        if (gap := _departure(point, stated)) > _NEARLY_THE_SAME:
            raise NotApplicableError(
                f"the rates differ by {gap:.0%} from one `period` of {stated:g} to another"
            )
        notes += [Caveat.NEARLY_PERIODIC(gap)] * (gap > _SAME)
        return stated
    of_events = [own for event in network.events if (own := event_period(event, point))]
    forms = {TIME: _Form(1.0), **{n: _Form(value=v) for n, v in point.constants.items()}}
    for series in network.series:
        level, slope, since = series.variables
        held = _Form(0.0, _series_period(series, point))
        forms |= {level: held, slope: held, since: held._replace(slope=1.0)}
    seen: list[float] = []

    def visit(node: Expression, inner: Sequence[_Form]) -> _Form:
        seen.append((form := _form(node, inner, forms)).period)
        return form

    of_rates = [math.nan if f.slope else f.period for f in fold(network.rates, visit)]
    if not of_events and not any(period > 0 for period in seen):
        return None
    if math.isnan(period := _common([*of_events, *of_rates])):
        raise NotApplicableError("the rates and events do not repeat as a whole")
    if not period or _departure(point, period) > _SAME:  # as for a series that stops early
        return None
    is_flat = not of_events and _departure(point, period / math.pi) <= _SAME  # a swing of 0
    for parts in () if is_flat else (2, 2, 3, 5):  # as for the square of a cosine
        shorter = period / parts
        fits_events = math.isclose(_common([shorter, *of_events]), shorter)
        period = shorter if fits_events and _departure(point, shorter) <= _SAME else period
    return float(f"{period:.14g}")


def event_period(event: Event, point: Point) -> float | None:
    """That of `every`, or of times that are listed at even gaps through most of the run."""
    if event.period is not None:
        return known_values([event.period], point.parameters)[0]
    times = np.sort(np.array(known_values(event.times, point.parameters), dtype=float))
    period = _shift(times, np.zeros(len(times))) if len(times) > 2 else math.nan
    gap = period and np.diff(times).max(initial=0)
    spans_the_run = period > 0 and times[-1] + gap >= (point.end or 0) and times[0] <= times[-1] / 2
    return period if spans_the_run else None


def rates_over_time(point: Point, times: Array) -> Array:
    """By transition and time, in one arbitrary state. Events are left out."""
    values = np.repeat(point.parameter_values[:, None], len(times), axis=1)
    row = {name: k for k, name in enumerate(point.parameters)}
    for series in point.network.series:
        starts, pieces = zip(*series_pieces(series, point.parameters), strict=True)
        places = np.searchsorted(starts, times, side="right") - 1
        for name in pieces[0]:
            values[row[name]] = np.array([piece[name] for piece in pieces])[places]
    state = np.random.default_rng(0).uniform(0.5, 1, len(point.initial)) * (
        point.initial.mean() + 2
    )
    states = np.repeat(state[:, None], len(times), axis=1)
    return np.nan_to_num(MeanField(point).with_values(values).flows(states, times), posinf=0)


def is_shown_by(point: Point, times: Array) -> bool:
    """Whether the rates between these even times are mostly near a straight line."""
    rates = rates_over_time(point, times)
    between = rates_over_time(point, times[:-1] + np.diff(times) / math.e)
    misfit = abs(between - rates[:, :-1] - np.diff(rates) / math.e)
    return bool((np.quantile(misfit, 0.6, axis=1) <= 0.02 * abs(rates).mean(axis=1)).all())


def _departure(point: Point, period: float) -> float:
    """The largest mean gap between a rate in the first period and in a later one, as a share."""
    if {TIME, *(s.variables[0] for s in point.network.series)}.isdisjoint(
        names(*point.network.rates)
    ):
        return 0.0
    end = max(point.end or 0, 2 * period if not point.network.series else 1.001 * period)
    edges = np.union1d(np.linspace(0, period, _PHASES), MeanField(point).cells(0, period))
    edges = edges[np.append(True, np.diff(edges) > 1e-9 * period)]
    phases, widths = edges[:-1] + np.diff(edges) / math.e, np.diff(edges)
    first, worst = rates_over_time(point, phases), 0.0
    scale = abs(first) @ widths
    last = math.ceil(end / period - 1e-9) - 1
    for cycle in np.unique(np.linspace(1, last, _MOST_PERIODS_CHECKED).round()):
        is_within = phases + cycle * period < end
        gaps = abs(rates_over_time(point, phases + cycle * period) - first) @ (widths * is_within)
        worst = max(worst, float((gaps / np.maximum(scale + gaps / 2, 1e-300)).max()))
    return worst


def _form(node: Expression, inner: Sequence[_Form], forms: Mapping[str, _Form]) -> _Form:
    if isinstance(node, Number):
        return _Form(value=node.value)
    if isinstance(node, Name):
        return forms.get(node.name, _Form())
    assert isinstance(node, Call)
    if all(form.value is not None for form in inner):
        numbers = tuple(Number(form.value or 0.0) for form in inner)
        return _Form(value=known_values([Call(node.operation, numbers)], {})[0])
    first, last, period = inner[0], inner[-1], _common(form.period for form in inner)
    if not any(form.slope for form in inner):
        return _Form(0.0, period)
    match node.operation:
        case "add":
            slopes = [form.slope for form in inner]
            is_level = abs(sum(slopes)) < 1e-12 * max(map(abs, slopes))
            return _Form(0.0 if is_level else sum(slopes), period)
        case "negate":
            return _Form(-first.slope, period)
        case "multiply" if (first.value, last.value) != (None, None):
            return _Form((first.slope + last.slope) * (first.value or last.value or 0.0), period)
        case "divide" if last.value:
            return _Form(first.slope / last.value, period)
        case "floor":
            return _Form(first.slope, _common([period, 1 / abs(first.slope)]))
        case "sin" | "cos":
            return _Form(0.0, _common([period, 2 * math.pi / abs(first.slope)]))
        case "mod" if last.value:
            return _Form(0.0, _common([period, abs(last.value / first.slope)]))
    return _Form(0.0, math.nan)


def _common(periods: Iterable[float]) -> float:
    """Their least common multiple."""
    given = sorted({period for period in periods if period}, reverse=True)
    if not given or np.isnan(given).any():
        return math.nan if given else 0.0
    multiple = 1
    for period in given[1:]:
        ratio = Fraction(given[0] / period).limit_denominator(_LONGEST_MULTIPLE)
        if not math.isclose(ratio, given[0] / period, rel_tol=1e-9):
            return math.nan
        multiple = math.lcm(multiple, ratio.denominator)
    return given[0] * multiple if multiple <= _LONGEST_MULTIPLE else math.nan


def _series_period(series: Series, point: Point) -> float:
    times, values = (
        np.array(known_values(column, point.parameters), dtype=float)
        for column in (series.times, series.values)
    )
    is_used = times <= (point.end or math.inf)
    return _shift(times[is_used], values[is_used]) if np.ptp(values) else 0.0


def _shift(times: Array, values: Array) -> float:
    """The least by which the list, of two rounds or more, can be laid on itself."""

    def shifts() -> Iterator[float]:
        for count in np.flatnonzero(np.isclose(values[1 : len(values) // 2 + 1], values[:1])) + 1:
            if np.allclose(values[count:][:8], values[:-count][:8]):  # which rules out most at once
                gaps = times[count:] - times[:-count]
                if np.allclose(gaps, gaps[0], 1e-9) and np.allclose(
                    values[count:], values[:-count]
                ):
                    yield float(gaps[0])

    return next(shifts(), math.nan)
