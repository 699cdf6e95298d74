"""The [parameters] and [initial] tables: what is a number at the start, and what moves."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from stochepi.errors import InputError, at, unknown
from stochepi.model.event import Series
from stochepi.model.expression import SYSTEM_SIZE, TIME, ZERO, Expression, Name, names, substitute
from stochepi.model.naming import check_known, checked_name, dependency_order
from stochepi.model.network import Network
from stochepi.model.parser import parse_value
from stochepi.scenario.schema import SeriesTable, validate


@dataclass(frozen=True)
class Parameters:
    at_start: dict[str, Expression]  # those with a value of their own, each after those it uses
    moving: dict[str, Expression]  # written out in terms of t, series and what events set
    series: tuple[Series, ...]
    uses: dict[str, list[str]]  # as the user wrote them

    def reached_from(self, used: Iterable[str]) -> set[str]:
        """The moving parameters among `used`, and those that they use in turn."""
        reached = set(used)
        for name in reversed(self.moving):
            reached.update(self.uses[name] if name in reached else ())
        return reached.intersection(self.moving)

    def check_fixed(self, expression: Expression, also_known: Iterable[str] = ()) -> None:
        """For an expression that is worked out once, before the run."""
        for name in names(expression):
            if name == TIME or (name in self.moving and name not in self.at_start):
                raise InputError(
                    f"{name!r} changes with time, so it cannot be used here",
                    "Use a number, or a parameter that is one.",
                    culprit=name,
                )
        check_known(expression, dict.fromkeys([*self.at_start, SYSTEM_SIZE, *also_known]))


def read_parameters(
    table: Mapping[str, Any],
    network: Network,
    swept: Collection[str],
    set_by_events: Collection[str],
) -> Parameters:
    parsed: dict[str, Expression] = {}
    series = []
    for name, value in table.items():
        with at("parameters", name):
            if checked_name(name) in network.index or name in network.definitions:
                raise InputError(
                    f"{name!r} is already a compartment or a definition",
                    "Rename one of them. Starting values go under [initial].",
                )
            if isinstance(value, dict):
                followed = _read_series(name, value)
                series += [] if name in swept else [followed]
                parsed[name] = _series_value(followed)
            else:
                parsed[name] = _read_expression(value, table, network)

    at_start: dict[str, Expression] = {}
    moving: dict[str, Expression] = {}
    for name in dependency_order(parsed, "parameters"):
        used = [] if name in swept else names(parsed[name])
        if name in swept and not set(names(parsed[name])) <= {*at_start, SYSTEM_SIZE}:
            parsed[name] = ZERO  # the sweep gives it its values
        if all(other in at_start or other == SYSTEM_SIZE for other in used):
            at_start[name] = parsed[name]
        if name not in at_start or any(u in moving or u in set_by_events for u in used):
            if name in set_by_events:
                raise InputError(
                    f"an event sets {name!r}, which also follows time or another changing value",
                    f"Let the event set a factor instead, and multiply {name} by it in the rates.",
                    key=("parameters", name),
                )
            (moving[name],) = substitute([parsed[name]], moving)

    parameters = Parameters(at_start, moving, tuple(series), {n: names(parsed[n]) for n in moving})
    for followed in series:
        with at("parameters", followed.name):
            for expression in (*followed.times, *followed.values):
                parameters.check_fixed(expression)
    return parameters


def read_initial(
    table: Mapping[str, float | str], network: Network, parameters: Parameters
) -> dict[str, Expression]:
    """The start of every compartment, each after those that it uses."""
    parsed: dict[str, Expression] = dict.fromkeys(network.compartments, ZERO)
    for name, value in table.items():
        with at("initial", name):
            if name not in network.index:
                raise unknown("compartment", name, network.compartments)
            (parsed[name],) = substitute([parse_value(value)], network.definitions)
            parameters.check_fixed(parsed[name], network.compartments)
    return {name: parsed[name] for name in dependency_order(parsed, "initial")}


def _read_expression(value: float | str, table: Collection[str], network: Network) -> Expression:
    expression = parse_value(value)
    for used in names(expression):
        if used in network.index or used in network.definitions:
            raise InputError(
                f"a parameter cannot depend on {used!r}, which changes during a run",
                "Move this line to [model.definitions].",
                culprit=used,
            )
    check_known(expression, [*table, SYSTEM_SIZE, TIME])
    return expression


def _read_series(name: str, content: Mapping[str, Any]) -> Series:
    table = validate(SeriesTable, content, "parameters", name)
    if len(table.times) != len(table.values):
        raise InputError(
            f"there are {len(table.times)} times but {len(table.values)} values",
            "Give one value for each time.",
        )
    times, values = (
        [parse_value(item) for item in column] for column in (table.times, table.values)
    )
    return Series(name, times, values, table.interpolation == "linear")


def _series_value(series: Series) -> Expression:
    level, slope, since = map(Name, series.variables)
    return level + slope * (Name(TIME) - since) if series.linear else level
