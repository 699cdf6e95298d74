"""Results to netCDF files and back."""

import math
import os
from collections.abc import Container, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from stochepi.ensemble.execution.batches import BatchResult
from stochepi.ensemble.results.dataset import Layout
from stochepi.ensemble.results.variables import DATE, REALIZATION, TIME
from stochepi.errors import InputError, StochepiError
from stochepi.files import named, replacing, resolved, write_failure
from stochepi.formats.netcdf import LOCK, File, lazy_dataset, write_dataset
from stochepi.scenario.stored import archive_attributes

_VALUES_PER_CHUNK = 2**16
_FEWEST_TO_COMPRESS = 1000
_STEPS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


def save(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a netCDF-4 archive. A file already there is replaced last, and kept as `<path>.bak`."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"save takes a Dataset, not {type(dataset).__name__}", "Call save(dataset, path)."
        )
    encoding = {name: _storage(array.sizes) for name, array in dataset.data_vars.items()}
    for name, coordinate in dataset.coords.items():
        length = _length_dimension(str(name), {*dataset.variables, *dataset.dims})
        as_characters = {"dtype": "S1", "char_dim_name": length}
        encoding[name] = as_characters if coordinate.dtype.kind in "OU" else {"_FillValue": None}
    if DATE in dataset.coords and dataset[DATE].dtype.kind == "M":
        dataset = dataset.assign_coords({DATE: _encoded(dataset[DATE].variable)})
    with replacing(path := named(path), backup=True) as temporary:
        try:
            write_dataset(dataset, temporary, encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise write_failure(path, str(error)) from None


class _Guarded:
    """A variable of the file. The lock is not held while batches are awaited."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __setitem__(self, place: Any, values: Any) -> None:
        with LOCK:
            self._array[place] = values


def stream(
    layout: Layout,
    by_point: Mapping[str, Any],
    results: Iterable[BatchResult],
    path: Path,
) -> None:
    """Write the batches as they come. The attributes that mark an archive as ours go in last."""
    archive = None
    try:
        with LOCK:
            archive = File(path, "w")
            arrays = {name: _Guarded(array) for name, array in _define(archive, layout).items()}
        layout.fill(arrays, by_point, results)
        with LOCK:
            archive.setncatts(layout.provenance())
            archive.close()
    except BaseException as error:
        with suppress(OSError, RuntimeError), LOCK:
            if archive is not None:
                archive.close()
        if isinstance(error, OSError | RuntimeError) and not isinstance(error, StochepiError):
            raise write_failure(path, getattr(error, "strerror", None) or str(error)) from None
        raise


def open_archive(path: Path) -> xr.Dataset:
    """Values are read when asked for, and not kept."""
    archive_attributes(path)  # explains a file that is missing, damaged, foreign or too new
    with LOCK:
        default_cache = netCDF4.get_chunk_cache()
        netCDF4.set_chunk_cache(size=16 * _VALUES_PER_CHUNK)  # each variable has one of its own
        try:
            options = {"cache": False, "decode_times": False, "decode_timedelta": False}
            dataset = lazy_dataset(resolved(path), **options)
        finally:
            netCDF4.set_chunk_cache(*default_cache)
    if DATE in dataset.coords and dataset[DATE].attrs.get("standard_name") == "time":
        dataset.coords[DATE] = _decoded(dataset[DATE].variable)
    return dataset


def opened(source: xr.Dataset | str | os.PathLike[str]) -> AbstractContextManager[xr.Dataset]:
    """An archive is closed afterwards, and a caller's own dataset is left open."""
    if isinstance(source, str | os.PathLike):
        return open_archive(named(source))
    return nullcontext(source)


def _define(archive: netCDF4.Dataset, layout: Layout) -> dict[str, Any]:
    """The file's variables, encoded as xarray would."""
    for name, size in layout.sizes.items():
        archive.createDimension(name, size)
    arrays, dates = {}, layout.dates
    for variable in layout.variables:
        sizes = dict(zip(layout.dimensions(variable), layout.shape(variable), strict=True))
        arrays[variable.name] = array = archive.createVariable(
            variable.name,
            "int8" if variable.dtype == "bool" else variable.dtype,
            tuple(sizes),
            fill_value=math.nan if variable.dtype == "float64" else None,
            chunk_cache=32 * _VALUES_PER_CHUNK,
            **_storage(sizes),
        )
        array.set_auto_maskandscale(False)
        array.setncatts(variable.attributes(layout.time_unit))
        if variable.dtype == "bool":
            array.setncattr("dtype", "bool")
        if dates is not None and TIME in sizes:
            array.setncattr("coordinates", DATE)
    for name, (values, attributes) in layout.coordinates().items():
        dimensions = [name]
        if values.dtype == object:  # CF takes labels as characters, not as a coordinate of strings
            values = np.array([label.encode() for label in values])
            values = values.view("S1").reshape(len(values), -1)
            length = _length_dimension(name, {*arrays, *layout.sizes})
            dimensions.append(archive.createDimension(length, values.shape[1]).name)
            attributes = {**attributes, "_Encoding": "utf-8"}
        array = archive.createVariable(name, values.dtype, dimensions)
        array[:] = values
        array.setncatts(attributes)
    if dates is not None:
        counts = _encoded(dates)
        array = archive.createVariable(DATE, "int64", [TIME])
        array[:] = counts.values
        array.setncatts(counts.attrs)
    return arrays


def _length_dimension(name: str, taken: Container[Any]) -> str:
    """Along which the characters of a group's labels run."""
    length = f"{name}_length"
    while length in taken:
        length += "_"
    return length


def _encoded(dates: xr.Variable) -> xr.Variable:
    """By hand, since xarray holds dates before 1678 only in some versions."""
    moments = dates.values.astype("datetime64[s]")
    seconds = (moments - moments.min()).astype(np.int64)
    unit = "seconds" if (seconds % _STEPS["days"]).any() else "days"
    since = {"units": f"{unit} since {str(moments.min()).replace('T', ' ')}"}
    attributes = {**dates.attrs, **since, "calendar": "proleptic_gregorian"}
    return xr.Variable(dates.dims, seconds // _STEPS[unit], attributes)


def _decoded(counts: xr.Variable) -> xr.Variable:
    attributes = dict(counts.attrs)
    unit, _, start = attributes.pop("units", "").partition(" since ")
    if unit not in _STEPS:  # another program has written it again
        return counts
    attributes.pop("calendar", None)
    seconds = np.round(counts.values * _STEPS[unit]).astype("timedelta64[s]")
    return xr.Variable(
        counts.dims, np.datetime64(start.replace(" ", "T"), "s") + seconds, attributes
    )


def _storage(sizes: Mapping[Any, int]) -> dict[str, Any]:
    """Whole paths of one sweep point, or whole curves of many: as they are written and read."""
    if math.prod(sizes.values()) < _FEWEST_TO_COMPRESS:
        return {}
    names = list(sizes)
    first = names.index(REALIZATION) if REALIZATION in names else 0
    chunks, room = [1] * len(names), _VALUES_PER_CHUNK
    for k in reversed(range(first, len(names))):
        chunks[k] = max(1, min(sizes[names[k]], room))
        room //= chunks[k]
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(chunks)}
