"""Results to netCDF files and back."""

import math
import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from stochepi.ensemble.execution.batches import BatchResult
from stochepi.ensemble.results.dataset import Layout
from stochepi.ensemble.results.variables import REALIZATION
from stochepi.errors import InputError, StochepiError
from stochepi.files import replacing, write_failure
from stochepi.scenario.stored import stored_scenario_text

_VALUES_PER_CHUNK = 2**16
_FEWEST_TO_COMPRESS = 1000


def save(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a netCDF-4 archive. A file already there is replaced last, and kept as `<path>.bak`."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"save takes a Dataset, not {type(dataset).__name__}", "Call save(dataset, path)."
        )
    encoding = {name: _storage(array.sizes) for name, array in dataset.data_vars.items()}
    for name, coordinate in dataset.coords.items():
        as_characters = {"dtype": "S1", "char_dim_name": f"{name}_length"}
        encoding[name] = as_characters if coordinate.dtype.kind in "OU" else {"_FillValue": None}
    with replacing(Path(path), backup=True) as temporary:
        try:
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise write_failure(Path(path), str(error)) from None


def stream(
    layout: Layout,
    by_point: Mapping[str, Any],
    results: Iterable[BatchResult],
    path: Path,
) -> None:
    """Write the batches as they come. The attributes that mark an archive as ours go in last."""
    archive = None
    try:
        archive = netCDF4.Dataset(path, "w")
        layout.fill(_define(archive, layout), by_point, results)
        archive.setncatts(layout.provenance())
        archive.close()
    except BaseException as error:
        with suppress(OSError, RuntimeError):
            if archive is not None:
                archive.close()
        if isinstance(error, OSError | RuntimeError) and not isinstance(error, StochepiError):
            raise write_failure(path, getattr(error, "strerror", None) or str(error)) from None
        raise


def open_archive(path: Path) -> xr.Dataset:
    """Values are read when asked for, and not kept."""
    stored_scenario_text(path)  # explains a file that is missing, damaged, foreign or too new
    default_cache = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(size=16 * _VALUES_PER_CHUNK)  # each variable has one of its own
    try:
        return xr.open_dataset(
            path, engine="netcdf4", cache=False, decode_times=False, decode_timedelta=False
        )
    finally:
        netCDF4.set_chunk_cache(*default_cache)


def opened(source: xr.Dataset | str | os.PathLike[str]) -> AbstractContextManager[xr.Dataset]:
    """An archive is closed afterwards, and a caller's own dataset is left open."""
    if isinstance(source, str | os.PathLike):
        return open_archive(Path(source))
    return nullcontext(source)


def _define(archive: netCDF4.Dataset, layout: Layout) -> dict[str, Any]:
    """The file's variables, encoded as xarray would."""
    for name, size in layout.sizes.items():
        archive.createDimension(name, size)
    arrays = {}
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
    for name, (values, attributes) in layout.coordinates().items():
        dimensions = [name]
        if values.dtype == object:  # CF takes labels as characters, not as a coordinate of strings
            values = np.array([label.encode() for label in values])
            values = values.view("S1").reshape(len(values), -1)
            dimensions.append(archive.createDimension(f"{name}_length", values.shape[1]).name)
            attributes = {**attributes, "_Encoding": "utf-8"}
        array = archive.createVariable(name, values.dtype, dimensions)
        array[:] = values
        array.setncatts(attributes)
    return arrays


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
