"""Files and labelled objects, replaced by what they hold, so that a scenario stands alone."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from stochepi import limits
from stochepi.errors import InputError, Key
from stochepi.files import resolved
from stochepi.formats.calendar import Calendar
from stochepi.formats.dates import shortest
from stochepi.formats.tables.reader import TableReader
from stochepi.formats.tables.request import Keys, Request
from stochepi.formats.tables.sources.objects import is_labelled
from stochepi.model.groups import Group, Quantity
from stochepi.scenario.arrays import as_rows
from stochepi.scenario.schema import FileTable, validate
from stochepi.scenario.stored import is_netcdf

_KEYS_OF_A_SERIES = ("time", "interpolation")
_KEYS_OF_A_GROUP = {"labels", "column", "where", "sheet", "transpose", "date_format", "decimal"}


def is_table(value: Any) -> bool:
    return is_labelled(value) or (isinstance(value, dict) and "file" in value)


def is_unread(value: Any) -> bool:
    return is_table(value) and not (isinstance(value, dict) and "rows" in value)


@dataclass(frozen=True)
class Wanted:
    name: str
    axes: Sequence[Group]
    members: Sequence[str] | None  # if the line is about one element, its labels
    is_start: bool
    may_be_negative: bool


class Tables:
    """Each value that comes back says what was read, under `read`."""

    def __init__(self, folder: Path | None, calendar: Calendar, end: float | None) -> None:
        self._reader, self.calendar, self._end = TableReader(folder), calendar, end
        self._folder = folder
        self._leaders: dict[Hashable, str] = {}

    def group(self, name: str, value: Mapping[str, Any]) -> dict[str, Any]:
        source, keys = _source_and_keys(value, ("groups", name))
        for key in sorted(value.keys() - {"file", *_KEYS_OF_A_GROUP}):
            raise InputError(f"`{key}` has no meaning for a group's labels", "Remove it.")
        labels, account = self._reader.members(source, Request(name, keys))
        return {"file": _shown(source), "rows": labels, "read": account}

    def draws(self, name: str, value: Mapping[str, Any]) -> dict[str, Any]:
        source, keys = _source_and_keys(value, ("uncertain", name))
        for key in sorted(value.keys() - {"file", "column", "where", "sheet", "decimal"}):
            raise InputError(f"`{key}` has no meaning for draws from a file", "Remove it.")
        if isinstance(source, str) and self._folder and is_netcdf(resolved(source, self._folder)):
            from stochepi.formats.fit_file import posterior_draws  # netCDF is slow to import

            found = posterior_draws(resolved(source, self._folder), source, name, keys)
            flags = {"from_time_zero": True} if dict(keys.where).get("fit") != "last_datum" else {}
        else:
            flags = {}
            found = self._reader.column(source, Request(name, keys))
        # What was read from the same rows of one table is drawn together.
        place = os.path.normpath(source) if isinstance(source, str) else id(source)
        leader = self._leaders.setdefault((place, repr(keys.where), keys.sheet), name)
        return {
            "file": _shown(source),
            **as_rows(found.array),
            "read": found.account,
            "with": leader,
            **flags,
        }

    def data(
        self, value: Mapping[str, Any], of: Quantity, is_signed: bool, key: Key
    ) -> dict[str, Any]:
        """A blank stays NaN, unless `missing` gives it a number."""
        source, keys = _source_and_keys(value, key)
        if keys.missing in (None, "skip"):
            keys = replace(keys, missing=math.nan)
        request = Request(of.name, keys, of.axes, "yes", None, is_signed, self.calendar, self._end)
        found = self._reader.values(source, request)
        if found.array.shape[1:] != of.shape:
            raise InputError(
                f"{_shown(source)} has one series, but {of.name} needs one for each member",
                "For a total, leave the index out of the name. Otherwise add `labels`.",
            )
        times = [shortest(t) if isinstance(t, datetime) else t for t in found.times or ()]
        return {"times": times, "values": found.array.tolist(), "read": found.account}

    def values(self, value: Any, wanted: Wanted, key: Key) -> dict[str, Any]:
        source, keys = _source_and_keys(value, key)
        is_series = any(getattr(keys, name) is not None for name in _KEYS_OF_A_SERIES)
        if wanted.is_start and is_series:
            raise InputError("a start is one value, not a series", "Choose a row with `where`.")
        request = Request(
            wanted.name,
            keys,
            wanted.axes,
            "yes" if is_series else "no" if wanted.is_start else "if the table is",
            may_be_negative=wanted.may_be_negative or not isinstance(source, str),
            calendar=self.calendar,
            end=self._end,
        )
        if wanted.members and is_series:
            request = replace(request, member=wanted.members[0])
        elif wanted.members:
            request = replace(request, axes=(), member=wanted.members[0])
        found = self._reader.values(source, request)
        if found.times is None:
            return {"file": _shown(source), **as_rows(found.array), "read": found.account}
        limits.enforce(found.array.size, limits.TERMS, "values in one series", "Keep fewer rows.")
        return {
            "times": [shortest(t) if isinstance(t, datetime) else t for t in found.times],
            "values": found.array.tolist(),
            "interpolation": keys.interpolation or "step",
            "read": found.account,
        }


def accounts(document: Mapping[str, Any]) -> dict[str, str]:
    """What was read for each name."""
    sections = ("groups", "parameters", "initial", "uncertain", "data")
    entries = [entry for section in sections for entry in document.get(section, {}).items()]
    for label, policy in document.get("policies", {}).items():
        own = {**policy.get("parameters", {}), **policy.get("initial", {})}
        entries += [(f"{name} under {label}", value) for name, value in own.items()]
    return {
        name: value["read"]
        for name, value in entries
        if isinstance(value, dict) and "read" in value and value.keys() & {"rows", "times"}
    }


def _source_and_keys(value: Any, key: Key) -> tuple[Any, Keys]:
    table = dict(validate(FileTable, {"file": value} if is_labelled(value) else value, *key))
    return table.pop("file"), Keys(**table)


def _shown(source: Any) -> str:
    return source if isinstance(source, str) else f"a {type(source).__name__}"
