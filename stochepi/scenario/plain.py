"""Values from Python, as the TOML reader would give them."""

import os
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from stochepi.errors import InputError
from stochepi.formats.dates import as_moment, shortest
from stochepi.formats.tables.sources.objects import is_labelled


def plain(value: Any, *, keeps_labels: bool = False) -> Any:
    """None leaves a key out. A labelled object is kept where a table may stand."""
    if isinstance(value, Mapping):
        return {
            key: plain(item, keeps_labels=key == "file")
            for key, item in value.items()
            if item is not None
        }
    if keeps_labels and is_labelled(value):
        return _by_label(value) if _holds_expressions(value) else value
    if hasattr(value, "__array__"):
        return _from_array(np.asarray(value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else plain(item) for item in value]
    value = getattr(value, "start_time", value)  # a period of pandas
    if isinstance(value, datetime | timedelta) and value != value:
        raise _not_a_time()
    if isinstance(value, datetime):
        return shortest(as_moment(datetime.combine(value.date(), value.time())))
    return value


def plain_table(table: Any) -> Any:
    """For [parameters] and [initial]."""
    if not isinstance(table, Mapping):
        return plain(table)
    return {key: plain(v, keeps_labels=True) for key, v in table.items() if v is not None}


def plain_policies(policies: Any) -> Any:
    if not isinstance(policies, Mapping):
        return plain(policies)
    return {
        label: {k: plain_table(v) for k, v in policy.items()}
        if isinstance(policy, Mapping)
        else policy
        for label, policy in policies.items()
    }


def _from_array(array: np.typing.NDArray[Any]) -> Any:
    if array.dtype.kind in "mM":
        if np.isnat(array).any():
            raise _not_a_time()
        if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
            raise InputError("this duration has no fixed length", "Give it in days or weeks.")
        # At a finer resolution numpy would hand out whole numbers of nanoseconds.
        array = array.astype(f"{array.dtype.kind}8[us]")
    return plain(array.tolist()) if array.dtype.kind in "MO" else array.tolist()


def _holds_expressions(value: Any) -> bool:
    return value.ndim == 1 and any(isinstance(item, str) for item in value.to_numpy().tolist())


def _by_label(value: Any) -> Any:
    series = value.to_series() if hasattr(value, "dims") else value
    if type(series.index).__name__ == "RangeIndex":
        return plain(series)
    return {str(label): plain(item) for label, item in series.items()}


def _not_a_time() -> InputError:
    return InputError("a date or a duration is missing (NaT)", "Give it, or leave its value out.")
