"""Result datasets to netCDF files and back."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from stochepi.errors import InputError
from stochepi.files import replacing, write_failure
from stochepi.scenario.stored import stored_scenario_text


def save(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a netCDF-4 archive. A file already there is replaced last, and kept as `<path>.bak`."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"save takes a Dataset, not {type(dataset).__name__}", "Call save(dataset, path)."
        )
    encoding = {
        name: _encoding(array, name in dataset.coords) for name, array in dataset.variables.items()
    }
    with replacing(Path(path), backup=True) as temporary:
        try:
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise write_failure(Path(path), str(error)) from None


def open_archive(path: Path) -> xr.Dataset:
    stored_scenario_text(path)  # explains a file that is missing, damaged, foreign or too new
    return xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)


def _encoding(array: xr.Variable, is_coordinate: bool) -> dict[str, Any]:
    if is_coordinate:
        return {"_FillValue": None}  # CF allows a coordinate no missing values
    return {"zlib": True, "complevel": 1, "shuffle": True} if array.size > 1000 else {}
