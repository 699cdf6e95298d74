"""A fit as a netCDF file, with the groups and dimensions that ArviZ uses."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stochepi.errors import InputError, StochepiWarning, unknown
from stochepi.files import replacing, write_failure
from stochepi.formats.netcdf import LOCK, File, write_dataset
from stochepi.formats.tables.reader import Values
from stochepi.formats.tables.request import Keys

POSTERIOR, OF_THE_ODE = "posterior", "ode_posterior"
_MOST_DRAWS = 4_000  # kept in a scenario


def variable_name(name: str) -> str:
    """netCDF takes a slash for a path."""
    return name.replace("/", "_")


def write_fit(path: Path, groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]) -> None:
    with replacing(path, backup=True) as temporary:
        try:
            write_dataset(xr.Dataset(attrs=attributes), temporary, {})
            for name, group in groups.items():
                write_dataset(group, temporary, {v: {"zlib": True} for v in group.data_vars}, name)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise write_failure(path, str(error)) from None


def posterior_draws(path: Path, shown: str, name: str, keys: Keys) -> Values:
    """Evenly thinned, and in the same order for every name."""
    if keys.sheet or dict(keys.where) not in ({}, {"fit": "ode"}):
        raise InputError(
            "a fit has no sheets, and no rows to choose",
            'Give `file` alone, or add where = { fit = "ode" } for the posterior of the ODE.',
        )
    title, wanted = OF_THE_ODE if keys.where else POSTERIOR, variable_name(str(keys.column or name))
    try:
        with LOCK, File(path) as file:
            if title not in file.groups:
                raise InputError(f"{shown} holds no {title}", "Give a file from `stochepi fit`.")
            group = file.groups[title]
            held = [n for n, v in group.variables.items() if v.dimensions == ("chain", "draw")]
            if wanted not in held:
                raise unknown(f"value in {shown}", wanted, held)
            values = np.ma.filled(group[wanted][:].astype(float), np.nan).ravel()
            is_sound = getattr(group, "converged", 1)
    except (OSError, RuntimeError):
        raise InputError(f"{shown} is damaged or cut short", "Copy it again.") from None
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{wanted} in {shown} has missing values", "Fit it again.")
    if not is_sound:
        message = f"The fit in {shown} has not converged, so its draws may mislead."
        warnings.warn(message, StochepiWarning, stacklevel=2)
    values = values[:: -(-len(values) // _MOST_DRAWS)]
    ends = f"{values.min():.6g} to {values.max():.6g}"
    return Values(values, None, f"{shown}: {len(values):,} draws from its {title}, {ends}.")
