"""The result dataset: its coordinates and provenance, and how a run's results go into it."""

import functools
import importlib.metadata
import json
import platform
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import stochepi
from stochepi import limits
from stochepi.ensemble.execution.batches import BatchResult
from stochepi.ensemble.results.variables import (
    DATE,
    REALIZATION,
    TIME,
    Variable,
    all_group_dimensions,
    declared_variables,
    sweep_description,
    sweep_dimensions,
)
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.scenario.stored import FORMAT
from stochepi.scenario.study import Study

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "netCDF4")
# Older versions of xarray would turn a variable with one of these units into time spans.
_PLURAL_UNITS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


class Layout:
    """The shape of a run's results, wherever they go: to arrays, or to netCDF variables."""

    def __init__(self, study: Study, realizations: int) -> None:
        self.study = study
        self.variables = declared_variables(study)
        self._sweep = sweep_dimensions(study)
        self._groups = all_group_dimensions(study)
        self.sizes = {name: len(study.axes[key]) for key, name in self._sweep.items()}
        self._sweep_shape = tuple(self.sizes.values())
        self.realizations = 0 if study.settings.method == "ode" else realizations
        self.sizes |= {REALIZATION: realizations} if self.realizations else {}
        self.sizes[TIME] = len(study.times)
        self.sizes |= {name: len(group) for name, group in self._groups.items()}
        unit = study.settings.time_unit.partition(" since")[0]  # or readers would take it for dates
        self.time_unit = unit[:-1] if unit in _PLURAL_UNITS else unit

    def dimensions(self, variable: Variable) -> tuple[str, ...]:
        return (*self._sweep.values(), *variable.dimensions)

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(self.sizes[name] for name in self.dimensions(variable))

    def coordinates(self) -> dict[str, tuple[NDArray[Any], dict[str, str]]]:
        study = self.study
        found: dict[str, tuple[NDArray[Any], dict[str, str]]] = {
            name: (_swept_values(study, key), {"long_name": sweep_description(study, key)})
            for key, name in self._sweep.items()
        }
        if self.realizations:
            attributes = {"standard_name": REALIZATION, "long_name": REALIZATION, "units": "1"}
            found[REALIZATION] = np.arange(self.realizations), attributes
        found[TIME] = study.times, {"long_name": "elapsed time", "units": self.time_unit}
        for name, group in self._groups.items():
            labels = np.arange(len(group)) if group.is_numbered else np.array(group.labels, object)
            found[name] = labels, {"long_name": group.name}
        return found

    @property
    def dates(self) -> xr.Variable | None:
        if (calendar := self.study.calendar).start is None:
            return None
        attributes = {
            "standard_name": "time",
            "long_name": DATE,
            "units_metadata": "leap_seconds: none",
        }
        return xr.Variable(TIME, calendar.dates(self.study.times), attributes)

    def provenance(self) -> dict[str, Any]:
        settings = self.study.settings
        source = f"stochepi {stochepi.__version__}"
        return {
            "Conventions": "CF-1.11",
            "title": self.study.title or "stochepi run",
            "source": source,
            "history": f"Simulated by {source}",
            "scenario": self.study.to_toml(),
            **({"overrides": json.dumps(changes)} if (changes := self.study.overrides) else {}),
            "seed": str(settings.seed),
            "method": settings.method,
            "realizations": self.realizations,
            "stochepi_version": stochepi.__version__,
            "python_version": platform.python_version(),
            **_library_versions(),
            "stochepi_format": FORMAT,
        }

    def fill(
        self,
        arrays: Mapping[str, Any],
        by_point: Mapping[str, Any],
        results: Iterable[BatchResult],
    ) -> None:
        """The batches come in order, so the sums are the same however they were run."""
        for variable in self.variables:
            if (values := by_point.get(variable.field)) is not None:
                if variable.rows is not None:
                    values = np.moveaxis(values[:, variable.rows.start : variable.rows.stop], 1, -1)
                arrays[variable.name][...] = values.reshape(self.shape(variable))
        for result in results:
            batch, end = result.batch, result.batch.first + result.batch.count
            self._put(arrays, batch.point, result.fields, slice(batch.first, end))
            if batch.first == 0:
                minor, major = result.minor_moments, result.major_moments
            else:
                minor, major = minor + result.minor_moments, major + result.major_moments
            if end == self.realizations:
                every = minor + major
                moments = {"mean": every.mean, "sd": every.sd}
                moments |= {"major_mean": major.mean, "major_sd": major.sd}
                self._put(arrays, batch.point, moments)

    def in_memory(self, by_point: Mapping[str, Any], results: Iterable[BatchResult]) -> xr.Dataset:
        arrays = {v.name: np.empty(self.shape(v), v.dtype) for v in self.variables}
        self.fill(arrays, by_point, results)
        data = {
            v.name: (self.dimensions(v), arrays[v.name], v.attributes(self.time_unit))
            for v in self.variables
        }
        coordinates: dict[str, Any] = {
            n: (n, *content) for n, content in self.coordinates().items()
        }
        coordinates |= {} if (dates := self.dates) is None else {DATE: dates}
        return xr.Dataset(data, coordinates, self.provenance())

    def _put(
        self, arrays: Mapping[str, Any], point: int, fields: Mapping[str, Any], *part: slice
    ) -> None:
        """Store the fields that belong to a point, or to a `part` of its realizations."""
        place = (*map(int, np.unravel_index(point, self._sweep_shape)), *part, ...)
        for variable in self.variables:
            if (values := fields.get(variable.field)) is not None:
                if variable.rows is not None:  # they become the last dimensions
                    values = np.moveaxis(values[variable.rows.start : variable.rows.stop], 0, -1)
                    groups = [self.sizes[n] for n in variable.dimensions if n in self._groups]
                    values = values.reshape(*values.shape[:-1], *groups)
                arrays[variable.name][place] = values


@functools.cache
def _library_versions() -> dict[str, str]:
    return {f"{name.lower()}_version": importlib.metadata.version(name) for name in _LIBRARIES}


def _swept_values(study: Study, key: str) -> NDArray[Any]:
    """Whole numbers of individuals stay integers."""
    if key not in study.sweep:
        return np.array(list(study.policies), object)
    values = np.array(study.sweep[key])
    counts_people = key == SYSTEM_SIZE or key in study.network.reported
    is_whole = (values % 1 == 0).all() and values.max() <= limits.COUNT
    return values.astype(np.int64) if counts_people and is_whole else values
