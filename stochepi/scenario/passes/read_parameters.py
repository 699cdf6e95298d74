"""The [parameters] table: what is a number at the start, and what moves."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.functions import initial_of
from stochepi.expressions.naming import check_known, dependency_order
from stochepi.expressions.tree import (
    SYSTEM_SIZE,
    TIME,
    ZERO,
    Expression,
    Name,
    Number,
    names,
    substitute,
)
from stochepi.expressions.values import known_values
from stochepi.model.agenda import tidy
from stochepi.model.event import Series
from stochepi.model.groups import base_name, flat_key
from stochepi.model.network import Network
from stochepi.scenario.passes.unroll_groups import Entry, Knots


@dataclass(frozen=True)
class Parameters:
    at_start: dict[str, Expression]  # those with a value of their own, each after those it uses
    moving: dict[str, Expression]  # written out in terms of t, series and what events set
    series: tuple[Series, ...]
    uses: dict[str, list[str]]  # as the user wrote them
    set_by_events: Collection[str]

    def reached_from(self, used: Iterable[str]) -> set[str]:
        """The moving parameters among `used`, and those that they use in turn."""
        reached = set(used)
        for name in reversed(self.moving):
            reached.update(self.uses[name] if name in reached else ())
        return reached.intersection(self.moving)

    def fixed_names(self, others: Iterable[str] = ()) -> Collection[str]:
        return dict.fromkeys([*self.at_start, SYSTEM_SIZE, *others])

    def check_planned(self, expression: Expression) -> None:
        """For the times of events and the knots of series, which no event can move."""
        self.check_fixed(expression)
        for name in names(expression):
            if name in self.set_by_events or name in self.moving:
                raise InputError(
                    f"an event changes {name!r}, but this value is fixed before the run",
                    'Multiply a series by it instead, or write a time as when = "t >= ...".',
                    culprit=name,
                )

    def check_fixed(self, expression: Expression, known: Collection[str] | None = None) -> None:
        """For an expression that is worked out once, before the run."""
        for name in names(expression):
            if name == TIME or (name in self.moving and name not in self.at_start):
                raise InputError(
                    f"{name!r} changes with time, so it cannot be used here",
                    "Use a number, or a parameter that is one.",
                    culprit=name,
                )
        if names(expression):
            check_known(known or self.fixed_names(), expression)


def read_parameters(
    entries: Mapping[str, Entry],
    network: Network,
    sweep: Iterable[str],
    set_by_events: Collection[str],
) -> Parameters:
    swept = set(map(flat_key, sweep))
    parsed: dict[str, Expression] = {}
    series = []
    known = dict.fromkeys([*entries, SYSTEM_SIZE, TIME])
    for name, entry in entries.items():
        if isinstance(knots := entry.value, Knots):
            followed = Series(name, knots.times, knots.values, knots.linear)
            series += [] if name in swept else [followed]
            parsed[name] = _series_value(followed)
        else:
            with at(*entry.key):
                _check_free_of_the_state(knots, network)
                check_known(known, knots)
            parsed[name] = knots

    at_start: dict[str, Expression] = {}
    moving: dict[str, Expression] = {}
    for name in dependency_order(parsed, lambda name: entries[name].key):
        used = [] if name in swept else names(parsed[name])
        if name in swept and not set(names(parsed[name])) <= {*at_start, SYSTEM_SIZE}:
            parsed[name] = ZERO  # the sweep gives it its values
        if all(other in at_start or other == SYSTEM_SIZE for other in used):
            at_start[name] = parsed[name]
        follows = not initial_of(name) and any(u in moving or u in set_by_events for u in used)
        if initial_of(name) and name not in at_start:
            raise InputError(
                f"{name} depends on something that follows time",
                "Give its value at time 0 as a number, or as a parameter that is one.",
                key=entries[name].key,
            )
        if name not in at_start or follows:
            if name in set_by_events:
                raise InputError(
                    f"an event sets {name!r}, which also follows time or another changing value",
                    f"Let the event set a factor instead, and multiply {name} by it in the rates.",
                    key=entries[name].key,
                )
            (moving[name],) = substitute([parsed[name]], moving)

    parameters = Parameters(
        at_start, moving, tuple(series), {n: names(parsed[n]) for n in moving}, set_by_events
    )
    for followed in series:
        with at(*entries[followed.name].key):
            for expression in (*followed.times, *followed.values):
                parameters.check_planned(expression)
    return parameters


def repeated(series: Series, period: float | None, end: float | None) -> Series:
    """One that is given for no more than the stated period goes round again, past the run's end."""
    times = np.array(known_values(series.times, {}), dtype=float)
    if not (
        period and 0 < times[-1] - times[0] <= period * (1 + 1e-9) and np.diff(times).min() > 0
    ):
        return series
    kept = int(np.sum(times < times[0] + period * (1 - 1e-9)))
    first, last = (math.floor((time - times[0]) / period) for time in (0, (end or 0) + 2 * period))
    count, key = kept * (last - first + 1), ("run", "period")
    limits.enforce(count, limits.EVENT_TIMES, "times of a series", "Shorten the run.", key=key)
    later = tidy((np.arange(first, last + 1)[:, None] * period + times[:kept]).ravel())
    values = [*series.values[:kept]] * (last - first + 1)
    return replace(series, times=list(map(Number, later.tolist())), values=values, is_repeated=True)


def _check_free_of_the_state(expression: Expression, network: Network) -> None:
    for used in names(expression):
        if used in network.index or used in network.definitions:
            raise InputError(
                f"a parameter cannot depend on {used!r}, which changes during a run",
                f"Move this line to [model.definitions], or write initial({used}) for its start."
                if used in network.quantities
                else "Move this line to [model.definitions].",
                culprit=base_name(used),
            )


def _series_value(series: Series) -> Expression:
    level, slope, since = map(Name, series.variables)
    return level + slope * (Name(TIME) - since) if series.linear else level
