"""A fit as a netCDF file, with the groups and dimensions that ArviZ uses."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stochepi.errors import InputError, StochepiWarning, unknown
from stochepi.expressions.values import Array
from stochepi.files import replacing, write_failure
from stochepi.formats.netcdf import LOCK, File, write_dataset
from stochepi.formats.tables.reader import Values
from stochepi.formats.tables.request import Keys

POSTERIOR, OF_THE_ODE, LAST_STATE = "posterior", "ode_posterior", "state_at_last_datum"
_CHOICES = {None: POSTERIOR, "ode": OF_THE_ODE, "last_datum": LAST_STATE}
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
    where = dict(keys.where)
    if keys.sheet or where not in ({}, {"fit": "ode"}, {"fit": "last_datum"}):
        raise InputError(
            "a fit has no sheets, and no rows to choose",
            'Give `file` alone, or add where = { fit = "ode" } for the posterior of the ODE, or '
            'where = { fit = "last_datum" } to go on from the fitted state.',
        )
    title, wanted = (
        _CHOICES[str(where["fit"]) if where else None],
        variable_name(str(keys.column or name)),
    )
    try:
        with LOCK, File(path) as file:
            if title not in file.groups:
                raise InputError(
                    f"{shown} holds no {title}",
                    "Give a file from `stochepi fit`, which has no state if only the ODE was "
                    "fitted.",
                )
            values = _draws(file.groups, title, wanted, shown)
            is_sound = getattr(
                file.groups[POSTERIOR if title == LAST_STATE else title], "converged", 1
            )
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


def _draws(groups: Mapping[str, Any], title: str, wanted: str, shown: str) -> Array:
    """The state is kept for some draws only, and the parameters that go with it are theirs."""

    def held(group: Any) -> list[str]:
        return [n for n, v in group.variables.items() if v.dimensions == ("chain", "draw")]

    own, states = groups[title], held(groups[LAST_STATE]) if LAST_STATE in groups else []
    known = [*held(own), *(held(groups[POSTERIOR]) if title == LAST_STATE else ())]
    if wanted in states and title == POSTERIOR and wanted not in known:
        raise InputError(
            f"{wanted} was not fitted, but {shown} has its value at the last datum",
            'To start from there, add where = { fit = "last_datum" } to each line that uses the '
            "fit.",
        )
    if wanted not in known:
        raise unknown(f"value in {shown}", wanted, known)
    if wanted in held(own):
        values = own[wanted][:] / getattr(own, "system_size", 1)
    else:
        values = groups[POSTERIOR][wanted][:][:, own["draw"][:]]
    return np.asarray(np.ma.filled(values.astype(float), np.nan).ravel())
