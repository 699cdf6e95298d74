"""Reading a result dataset one sweep point at a time."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from stochepi.ensemble.results.variables import (
    REALIZATION,
    TIME,
    all_group_dimensions,
    declared_variables,
    draw_name,
    group_dimensions,
    sweep_dimensions,
)
from stochepi.errors import InputError, unknown
from stochepi.expressions.values import Array
from stochepi.model.groups import Quantity, base_name
from stochepi.model.point import POLICY, Point
from stochepi.scenario.reading import study_in
from stochepi.scenario.study import Study

_VALUES_PER_PIECE = 2_000_000

Place = tuple[int, ...]


class Sweep:
    """A dataset whose points are read in turn. What has no realizations is read just once."""

    def __init__(self, dataset: xr.Dataset, study: Study) -> None:
        self.dataset, self._study = dataset, study
        self._orders = {
            variable.name: variable.dimensions for variable in declared_variables(study)
        }
        self.dimensions = [n for n in sweep_dimensions(study).values() if n in dataset.dims]
        self.names, self.realizations = set(dataset.variables), dataset.sizes.get(REALIZATION, 0)
        self._held: dict[str, tuple[NDArray[Any], bool]] = {}

    def values(
        self, name: str, place: Place, runs: slice, groups: Mapping[str, int]
    ) -> NDArray[Any]:
        """By realization, time and groups, as far as it has them. Only those `groups` are read."""
        if name not in self._held:
            variable = self.dataset.variables[name]
            order = *self._orders.get(name, ()), ...
            if REALIZATION in variable.dims:
                part = {
                    **dict(zip(self.dimensions, place, strict=True)),
                    REALIZATION: runs,
                    **groups,
                }
                variable = variable.isel(part, missing_dims="ignore")
                return variable.transpose(*order, missing_dims="ignore").values
            is_swept = not set(self.dimensions).isdisjoint(variable.dims)
            whole = variable.compute().transpose(*self.dimensions, *order, missing_dims="ignore")
            self._held[name] = whole.values, is_swept
        values, is_swept = self._held[name]
        values = np.asarray(values[place]) if is_swept else values
        if not groups:
            return values
        held = (n for n in self._orders[name] if n in self.dataset.dims)
        return values[tuple(groups.get(n, slice(None)) for n in held)]

    def members(self, dimension: str) -> list[str]:
        """The labels that the dataset holds along a group's dimension."""
        if dimension not in self.names:
            return []
        return [*map(str, np.atleast_1d(self.dataset.variables[dimension].values))]

    @cached_property
    def cut(self) -> set[str]:
        """The group dimensions along which the dataset is a selection."""
        return {
            name
            for name, group in all_group_dimensions(self._study).items()
            if name not in self.dataset.dims or tuple(self.members(name)) != group.labels
        }


@dataclass(frozen=True)
class PointResults:
    """The part of a dataset that belongs to one sweep point."""

    study: Study
    point: Point
    sweep: Sweep
    place: Place
    runs: slice = field(default_factory=lambda: slice(None))

    def __contains__(self, name: str) -> bool:
        return name in self.sweep.names

    def values(self, name: str) -> NDArray[Any]:
        return self.sweep.values(name, self.place, self.runs, {})

    def scalar(self, name: str) -> float | None:
        """None for a variable that is absent or NaN."""
        value = float(self.values(name)) if name in self else np.nan
        return None if math.isnan(value) else value

    def outcomes(self, suffix: str = "") -> dict[str, NDArray[Any]]:
        """The user's own, with one entry for each member of their groups."""
        found: dict[str, NDArray[Any]] = {}
        for quantity in self.study.outcomes:
            values = self.values(quantity.name + suffix)
            flat = values.reshape(*values.shape[: values.ndim - len(quantity.axes)], -1)
            found |= dict(zip(quantity.elements, np.moveaxis(flat, -1, 0), strict=True))
        return found

    @property
    def draws(self) -> Array:
        """By uncertain value and realization."""
        return np.array([self.values(draw_name(u.name)) for u in self.study.template.uncertain])

    def total(self, compartments: Iterable[str], suffix: str) -> Array:
        """The sum over compartments of the variables with this suffix, such as "_ode".

        A stage stands for its whole compartment, since results hold only that, and a grouped
        compartment's bare name for all its groups.
        """
        network = self.point.network
        wanted: dict[Quantity, list[int]] = defaultdict(list)
        for label in dict.fromkeys(network.labels.get(name, name) for name in compartments):
            quantity = network.quantities[base_name(label)]
            wanted[quantity] += (
                range(quantity.size) if label == quantity.name else [quantity.positions[label]]
            )
        parts = []
        for quantity, positions in wanted.items():
            groups = group_dimensions(quantity)
            if not groups:
                parts.append(self.values(quantity.name + suffix))
            elif len(positions) == 1 or not self.cut.isdisjoint(groups):
                parts += [self._selected(quantity, suffix, position) for position in positions]
            else:
                values = self.values(quantity.name + suffix)
                parts.append(
                    values.reshape(*values.shape[: -len(groups)], -1)[..., positions].sum(-1)
                )
        return np.asarray(
            functools.reduce(np.add, parts[1:], parts[0].astype(float)) if parts else 0.0
        )

    @property
    def cut(self) -> set[str]:
        return self.sweep.cut

    def members(self, dimension: str) -> list[str]:
        return self.sweep.members(dimension)

    def holds(self, element: str) -> bool:
        quantity = self.point.network.quantities[base_name(element)]
        labels = self._labels(quantity, quantity.positions[element])
        return all(
            label in self.members(name) for name, label in labels.items() if name in self.cut
        )

    def _selected(self, quantity: Quantity, suffix: str, position: int) -> Array:
        at = dict(
            zip(group_dimensions(quantity), np.unravel_index(position, quantity.shape), strict=True)
        )
        labels = self._labels(quantity, position)
        groups = {
            n: self.members(n).index(labels[n]) if n in self.cut else int(k) for n, k in at.items()
        }
        return self.sweep.values(quantity.name + suffix, self.place, self.runs, groups)

    @staticmethod
    def _labels(quantity: Quantity, position: int) -> dict[str, str]:
        groups, place = group_dimensions(quantity), np.unravel_index(position, quantity.shape)
        return {name: groups[name].labels[at] for name, at in zip(groups, place, strict=True)}

    def highest(self, compartments: Collection[str]) -> Array:
        """The largest total of the compartments in each realization, at the output times."""
        step = max(1, _VALUES_PER_PIECE // (len(self.times) * len(compartments)))
        parts = (replace(self, runs=slice(k, k + step)) for k in range(0, self.realizations, step))
        return np.concatenate([part.total(compartments, "").max(axis=1) for part in parts])

    def first_paths(self, compartments: Iterable[str], count: int) -> Array:
        """The total of the compartments in the first realizations. Only those are read."""
        return replace(self, runs=slice(max(count, 1))).total(compartments, "")

    @property
    def times(self) -> Array:
        return self.values(TIME)

    @property
    def realizations(self) -> int:
        return self.sweep.realizations

    @property
    def has_outcomes(self) -> bool:
        return "major_outbreak" in self

    @property
    def step(self) -> float | None:
        """Of the split-step method."""
        return self.scalar("step") if self.study.settings.method == "split-step" else None

    def step_error(self, of: str) -> float:
        """As estimated, of the "curve" or of "extinction". Other methods have none."""
        return (self.scalar(f"step_{of}_error") or 0.0) if self.step else 0.0

    @property
    def has_curves(self) -> bool:
        return self.realizations > 0 and not self.study.settings.stop_at_threshold

    @cached_property
    def fates(self) -> dict[str, NDArray[np.bool_]]:
        """Each realization is of one kind, by where it stands at the end."""
        extinct, major = self.values("infected_at_end") == 0, self.values("major_outbreak")
        minor = extinct & ~major
        return {
            "minor": minor,
            "major_extinct": major & extinct,
            "major_persisting": major & ~extinct,
            "undecided": ~minor & ~major,
        }


def stored_study(dataset: xr.Dataset) -> Study:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"expected a Dataset, not {type(dataset).__name__}",
            "Pass the result of stochepi.run, or of xarray.open_dataset on an archive.",
        )
    return study_in(dataset.attrs, "the dataset", "the stored scenario")


def point_results(dataset: xr.Dataset, study: Study | None = None) -> Iterator[PointResults]:
    """Every sweep point in the dataset, which may be a selection of those that were run.

    A caller that has just run the `study` saves reading it, and working out its theory, again.
    """
    study = study or stored_study(dataset)
    dimensions = sweep_dimensions(study)
    _check_whole(dataset, study)
    known = {tuple(point.coordinates.values()): point for point in study.points}
    sweep = Sweep(dataset, study)
    axes = {
        name: np.atleast_1d(dataset[name]).astype(float if key in study.sweep else str).tolist()
        for key, name in dimensions.items()
    }
    for label in (
        label for label in axes.get(POLICY, ()) if study.policies and label not in study.policies
    ):
        raise unknown(POLICY, label, study.policies)
    for place in itertools.product(*(range(dataset.sizes[name]) for name in sweep.dimensions)):
        at = dict(zip(sweep.dimensions, place, strict=True))
        swept = {key: axes[name][at.get(name, 0)] for key, name in dimensions.items()}
        if (point := known.get(tuple(swept.values()))) is None:
            template = study.policies[swept.pop(POLICY)] if study.policies else study.template
            point = template.point(swept)
        yield PointResults(study, point, sweep, place)


def _check_whole(dataset: xr.Dataset, study: Study) -> None:
    """The stored means describe all realizations and times, so a part would mix two ensembles."""
    remedy = (
        "Pass the whole dataset, or a selection along its sweep or groups that keeps the labels."
    )
    if not dataset.variables:  # a fit keeps all of its own in groups
        raise InputError(
            "this file holds a fit, and no runs",
            "Its figure is beside it. To simulate from it, name it under [uncertain].",
        )
    needed = [variable.name for variable in declared_variables(study)]
    for name in [*needed, *sweep_dimensions(study).values()]:
        if name not in dataset.variables:
            raise InputError(f"the dataset lacks {name!r}", remedy)
    for variable in (v for v in declared_variables(study) if v.dtype != "float64"):
        if dataset[variable.name].dtype.kind == "f":  # as `where` leaves it
            raise InputError(f"the dataset's {variable.name} has been masked or averaged", remedy)
    realizations = dataset.attrs.get("realizations")
    for name, size in ((REALIZATION, realizations), (TIME, len(study.times))):
        if dataset.sizes.get(name, 0) != size:
            raise InputError(f"the dataset has lost part of its {name} dimension", remedy)
    for name, group in all_group_dimensions(study).items():
        held = set(map(str, np.atleast_1d(dataset[name]))) if name in dataset.variables else None
        if held is None or not held <= set(group.labels):
            raise InputError(f"the dataset's {name} labels have been dropped or changed", remedy)
    if 0 in dataset.sizes.values():
        raise InputError("the selection is empty", remedy)
