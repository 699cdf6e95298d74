"""What a scenario means: its network, its points and its settings, all checked."""

import copy
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, StochepiWarning, at, unknown
from stochepi.expressions.functions import initial_name, initial_of
from stochepi.expressions.naming import canonical, checked_name
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, Expression, names
from stochepi.expressions.values import Array
from stochepi.model.agenda import series_pieces
from stochepi.model.groups import Quantity, base_name, flat_key
from stochepi.model.network import Network, selection
from stochepi.model.point import Point, initial_count, point_label, resolve_values
from stochepi.model.stages import with_stages
from stochepi.scenario.catalogue import expand_builtin
from stochepi.scenario.passes.build_network import build_network
from stochepi.scenario.passes.expand_model import expand_sbml
from stochepi.scenario.passes.read_events import read_events
from stochepi.scenario.passes.read_grids import output_times, sweep_values
from stochepi.scenario.passes.read_parameters import read_initial, read_parameters
from stochepi.scenario.passes.read_requests import checked_bifurcation, checked_plot, read_observed
from stochepi.scenario.passes.read_starts import start_entries
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import BifurcationTable, Document, PlotTable, RunTable, validate
from stochepi.scenario.source import Source


class Study:
    """The side of a Scenario that the rest of the package uses. None of it is public."""

    def __init__(self, document: dict[str, Any], source: Source | None, folder: Path) -> None:
        if isinstance(model := document.get("model"), dict) and "sbml" in model:
            document, added_parameters = expand_sbml(document, folder)
        else:
            document, added_parameters = expand_builtin(document)
        tables = validate(Document, document)
        self._document, self._source, self._settings = document, source, tables.run
        self._folder = folder
        lines = Unrolled(tables, document, folder)
        given = lines.entries("parameters")
        network = build_network(tables.model, lines, [*given, SYSTEM_SIZE, TIME])
        set_by_events = {
            n for k in range(len(tables.events)) for n in lines.entries("events", k, "set")
        }
        swept = {flat_key(name): values for name, values in tables.sweep.items()}
        given |= start_entries(given, lines.entries("initial"), network)
        parameters = read_parameters(given, network, swept, set_by_events)
        events = read_events(tables.events, lines, network, parameters)
        self._observed, observed = read_observed(tables.run.observe, lines, network)
        network = replace(network, events=events, series=parameters.series, observed=observed)
        self._parameters = parameters.at_start
        as_written = names(*network.rates, *observed.values())
        as_written += [name for event in events for name in event.used]
        self._written_out = parameters.reached_from(as_written)
        self._initial = read_initial(lines.entries("initial"), network, parameters)
        stages = {canonical(name): count for name, count in tables.model.stages.items()}
        self._network = with_stages(network.substituted(parameters.moving), stages)
        self._sweep = self._read_sweep(tables.sweep)
        self._times = output_times(tables.run)
        self._check_run()
        self._plot = checked_plot(tables.plot, self._network)
        self._bifurcation = tables.bifurcation and checked_bifurcation(
            tables.bifurcation, self._network, self._parameters
        )
        for name in added_parameters:
            if name not in self._names_in_use:  # most likely a misspelling
                valid = [known for known in self._parameters if known not in added_parameters]
                raise unknown("parameter", name, valid, key=("parameters", name))
        self._points = tuple(map(self._swept_point, itertools.product(*self._sweep.values())))
        self._warn_of_idle(self._sweep)

    @property
    def settings(self) -> RunTable:
        return self._settings

    @property
    def network(self) -> Network:
        """The model as written, in its own units. Points hold it in individuals."""
        return self._network

    @property
    def parameter_expressions(self) -> Mapping[str, Expression]:
        """Each after those that it uses."""
        return MappingProxyType(self._parameters)

    @property
    def initial_expressions(self) -> Mapping[str, Expression]:
        """In the model's own units, each after those that it uses."""
        return MappingProxyType(self._initial)

    @property
    def observed(self) -> tuple[Quantity, ...]:
        """The definitions and parameters that are recorded. The network holds their formulas."""
        return self._observed

    @cached_property
    def counted(self) -> list[str]:
        """The transitions whose firings are recorded, by their flat names."""
        families = [self._network.families[canonical(name)] for name in self._settings.count]
        return [name for family in families for name in family.elements]

    @cached_property
    def recorded(self) -> list[Quantity]:
        """The compartments, and then the counts of transitions."""
        families = [self._network.families[canonical(name)] for name in self._settings.count]
        counts = [replace(family, name=f"{family.name}_count") for family in families]
        return [*self._network.quantities.values(), *counts]

    @property
    def sweep(self) -> Mapping[str, tuple[float, ...]]:
        return MappingProxyType(self._sweep)

    @property
    def plot(self) -> PlotTable:
        return self._plot

    @property
    def bifurcation(self) -> BifurcationTable | None:
        return self._bifurcation

    @property
    def points(self) -> tuple[Point, ...]:
        """Every combination of the swept values, the last key varying fastest."""
        return self._points

    @property
    def times(self) -> Array:
        if self._times is None:
            with self.locating_errors():
                raise InputError("the run has no end", "Set t_end under [run].", key=("run",))
        return self._times.copy()

    def with_seed(self, seed: int | None) -> Self:
        """As `replace` would give, but sharing the points and all that is known about them."""
        seeded = copy.copy(self)
        seeded._document = {
            **self._document,
            "run": {**self._document.get("run", {}), "seed": seed},
        }
        seeded._settings = self._settings.model_copy(update={"seed": seed})
        return seeded

    def differences(self, other: "Study") -> list[str]:
        """The keys whose values differ. Order counts where it numbers transitions or dimensions."""
        found = []
        for section in dict.fromkeys([*self._document, *other._document]):
            ours, theirs = (scenario._document.get(section) or {} for scenario in (self, other))
            if isinstance(ours, dict) and isinstance(theirs, dict):
                found += [f"{section}.{k}" for k in ours | theirs if ours.get(k) != theirs.get(k)]
            elif ours != theirs:
                found.append(section)
        orders = [(list(s.network.families), list(s.sweep)) for s in (self, other)]
        return found or ["order of transitions or sweeps"] * (orders[0] != orders[1])

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def locating_errors(self) -> AbstractContextManager[None]:
        return self._source.locating_errors() if self._source else nullcontext()

    def point(self, swept: Mapping[str, float], *, rounded: bool = True) -> Point:
        """The numbers when these parameters, initial values or system_size take these values.

        Unless `rounded` to individuals, the initial state varies smoothly with them.
        """
        size = swept.get(SYSTEM_SIZE, self._settings.system_size)
        if size <= 0:
            raise InputError(f"a size is {size:g}", "Keep it above 0.", key=("sweep", SYSTEM_SIZE))
        compartments = self._network.reported
        fixed = {name: value for name, value in swept.items() if name not in compartments}
        starts = {initial_name(name): swept[name] for name in swept if name in compartments}
        fixed |= {name: value for name, value in starts.items() if name in self._parameters}
        parameters = resolve_values(self._parameters, {SYSTEM_SIZE: size, **fixed}, "parameters")
        for series in self._network.series:
            for start, piece in series_pieces(series, parameters):
                parameters |= piece if start <= 0 else {}
        values = resolve_values(self._initial, {**parameters, **swept}, "initial")
        initial = np.zeros(len(self._network.compartments))
        for name, (first_stage, *_) in compartments.items():
            if values[name]:
                with at(*(("sweep", name) if name in swept else ("initial", base_name(name)))):
                    count = initial_count(values[name], size, rounded=rounded)
                    initial[self._network.index[first_stage]] = count
        initial.flags.writeable = False
        network = self._network if size == 1 else self._network.in_individuals
        end = None if self._times is None else float(self._times[-1])
        return Point(
            network, MappingProxyType(parameters), initial, MappingProxyType(dict(swept)), end
        )

    def _read_sweep(self, table: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
        sweepable = [name for name in self._parameters if not initial_of(name)]
        sweepable += [*self._network.reported, SYSTEM_SIZE]
        sweep = {}
        for name, given in table.items():
            with at("sweep", name):
                if flat_key(name) not in sweepable:
                    raise unknown("parameter, compartment or size", name, sweepable)
                sweep[flat_key(name)] = sweep_values(name, given)
        count = math.prod(map(len, sweep.values()))
        limits.enforce(count, limits.SWEEP_POINTS, "points", "Sweep fewer values.", key=("sweep",))
        return sweep

    def _check_run(self) -> None:
        with at("run", "count"):
            families = self._network.families
            for name in selection(self._settings.count, list(families), "transition"):
                checked_name(f"{name}_count")
                limits.enforce(families[name].size, limits.COMPARTMENTS, "counts", "Count fewer.")
        for key in ("stop_at_threshold", "outbreak_threshold", "interval_width"):
            if getattr(self._settings, key) and not self._network.infected:
                raise InputError(
                    "a model without infected compartments has no outbreaks",
                    "List them as `infected` under [model], or remove this key.",
                    key=("run", key),
                )

    def _swept_point(self, values: tuple[float, ...]) -> Point:
        swept = dict(zip(self._sweep, values, strict=True))
        try:
            point = self.point(swept)
            point.agenda(point.end or 0.0)  # checks its times
            return point
        except InputError as error:
            if swept:
                error.cause += f" (at {point_label(swept)})"
            raise

    @cached_property
    def _names_in_use(self) -> set[str]:
        network = self._network
        starts = [value for name, value in self._initial.items() if name not in self._sweep]
        knots = [knot for series in network.series for knot in (*series.times, *series.values)]
        in_use = set(names(*network.rates, *network.observed.values(), *starts, *knots))
        in_use.update(name for event in network.events for name in event.used)
        in_use.update(self._written_out)
        for name in reversed(self._parameters):
            if name in in_use and name not in self._sweep:
                in_use.update(names(self._parameters[name]))
        return in_use

    def _warn_of_idle(self, varied: Iterable[str]) -> None:
        for name in varied:
            if name in self._parameters and name not in self._names_in_use:
                message = f"{name} has no effect: no rate or initial value depends on it."
                warnings.warn(message, StochepiWarning, stacklevel=4)
