"""The result dataset: its coordinates and provenance, and how a run's results go into it."""

import importlib.metadata
import math
import platform
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import stochepi
from stochepi import limits
from stochepi.ensemble.batches import BatchResult
from stochepi.ensemble.variables import (
    REALIZATION,
    TIME,
    Variable,
    all_group_dimensions,
    declared_variables,
    sweep_description,
    sweep_dimensions,
)
from stochepi.errors import InputError
from stochepi.scenario.scenario import Scenario
from stochepi.scenario.stored import FORMAT

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "netCDF4")
# Older versions of xarray would turn a variable with one of these units into time spans.
_PLURAL_UNITS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


class Results:
    """The arrays of a dataset, filled in as the run goes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.variables = declared_variables(scenario)
        self._sweep = sweep_dimensions(scenario)
        self._sweep_shape = tuple(map(len, scenario.sweep.values()))
        self._sizes = {REALIZATION: scenario.settings.realizations, TIME: len(scenario.times)}
        self._groups = all_group_dimensions(scenario)
        self._sizes |= {name: len(group) for name, group in self._groups.items()}
        self._refuse_if_too_large()
        self._arrays = {v.name: np.empty(self._shape(v), v.dtype) for v in self.variables}

    def put(self, point: int, fields: Mapping[str, Any], *realizations: slice) -> None:
        """Store the fields that belong to a point, or to some realizations of it."""
        place: tuple[Any, ...] = (*np.unravel_index(point, self._sweep_shape), *realizations)
        for variable in self.variables:
            if (values := fields.get(variable.field)) is not None:
                if variable.rows is not None:  # they become the last dimensions
                    values = np.moveaxis(values[variable.rows.start : variable.rows.stop], 0, -1)
                    values = values.reshape(self._arrays[variable.name][place].shape)
                self._arrays[variable.name][place] = values

    def put_batches(self, results: Iterable[BatchResult]) -> None:
        """The batches come in order, so the sums are the same however they were run."""
        for result in results:
            batch = result.batch
            self.put(batch.point, result.fields, slice(batch.first, batch.first + batch.count))
            if batch.first == 0:
                minor, major = result.minor_moments, result.major_moments
            else:
                minor, major = minor + result.minor_moments, major + result.major_moments
            if batch.first + batch.count == self._sizes[REALIZATION]:
                every = minor + major
                self.put(batch.point, {"mean": every.mean, "sd": every.sd})
                self.put(batch.point, {"major_mean": major.mean, "major_sd": major.sd})

    def dataset(self) -> xr.Dataset:
        unit = self.scenario.settings.time_unit
        unit = unit[:-1] if unit in _PLURAL_UNITS else unit
        data = {
            v.name: (
                (*self._sweep.values(), *v.dimensions),
                self._arrays[v.name],
                v.attributes(unit),
            )
            for v in self.variables
        }
        return xr.Dataset(data, self._coordinates(unit), _provenance(self.scenario))

    def _coordinates(self, time_unit: str) -> dict[str, Any]:
        scenario = self.scenario
        coordinates: dict[str, Any] = {
            name: (
                name,
                np.array(scenario.sweep[key]),
                {"long_name": sweep_description(scenario, key)},
            )
            for key, name in self._sweep.items()
        }
        if scenario.settings.method != "ode":
            numbers = np.arange(self._sizes[REALIZATION])
            attributes = {"standard_name": REALIZATION, "long_name": REALIZATION, "units": "1"}
            coordinates[REALIZATION] = (REALIZATION, numbers, attributes)
        coordinates[TIME] = (
            TIME,
            scenario.times,
            {"long_name": "elapsed time", "units": time_unit},
        )
        for name, group in self._groups.items():
            labels = np.arange(len(group)) if group.is_numbered else np.array(group.labels, object)
            coordinates[name] = (name, labels, {"long_name": group.name})
        return coordinates

    def _shape(self, variable: Variable) -> tuple[int, ...]:
        return (*self._sweep_shape, *(self._sizes[name] for name in variable.dimensions))

    def _refuse_if_too_large(self) -> None:
        size = sum(math.prod(self._shape(v)) * np.dtype(v.dtype).itemsize for v in self.variables)
        if size > limits.OUTPUT_BYTES:
            raise InputError(
                f"the results would take {size / 2**30:,.0f} GiB, "
                f"but the limit is {limits.OUTPUT_BYTES // 2**30} GiB",
                'Set record = "summary", or ask for fewer realizations or output times.',
                key=("run", "realizations"),
            )


def _provenance(scenario: Scenario) -> dict[str, Any]:
    settings = scenario.settings
    return {
        "Conventions": "CF-1.11",
        "title": scenario.title or "stochepi run",
        "source": f"stochepi {stochepi.__version__}",
        "stochepi_format": FORMAT,
        "scenario": scenario.to_toml(),
        "seed": str(settings.seed),
        "method": settings.method,
        "stochepi_version": stochepi.__version__,
        "python_version": platform.python_version(),
        **{f"{name.lower()}_version": importlib.metadata.version(name) for name in _LIBRARIES},
    }
