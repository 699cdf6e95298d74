"""Matches the labels in a table to the members of a group."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from stochepi.errors import InputError, unknown
from stochepi.formats.tables.bands import Band, bands
from stochepi.formats.tables.cells import Line, comparable, is_in_order, serial_numbers
from stochepi.formats.tables.request import title_words
from stochepi.model.groups import Group

# For each group that was given as a count, the labels of the first table that had any.
Learned = dict[Group, list[str]]

_LOWER_LIMIT = {"lower", "start", "min"}


@dataclass(frozen=True)
class Match:
    by: Literal["label", "number", "position", "sum"]
    slots: dict[str, int]  # for each text, its place along the axis that is read
    names: Sequence[str]  # of those places
    members: Sequence[int] | None = None  # that each place is added to, for a sum


def lookup(labels: Sequence[str]) -> Callable[[str], int | None]:
    """A cell may differ from its label as a spreadsheet would alter it, if it fits no other."""
    exact = {label: k for k, label in enumerate(labels)}
    plain = list(map(comparable, labels))
    counts = Counter(plain)
    near = {label: k for k, label in enumerate(plain) if counts[label] == 1}
    in_r = [
        re.sub(r"^(?![^\W\d_])", "x", re.sub(r"\W", ".", label)) for label in plain
    ]  # make.names
    counts = Counter(in_r)
    near = {label: k for k, label in enumerate(in_r) if counts[label] == 1 and "." in label} | near
    return lambda cell: exact.get(cell, near.get(comparable(cell)))


def match(
    lines: Sequence[Line], group: Group, learned: Learned, *, sums: bool, may_be_serial: bool
) -> Match:
    """The `lines` share one way of naming the members. New labels are added to `learned`."""
    texts = list(dict.fromkeys(text for line in lines for text in line.distinct))
    if found := _by_label(texts, group.labels):
        return Match("number" if group.is_numbered else "label", found, group.labels)
    if not group.is_numbered and (banded := _by_band(lines, texts, group, sums)):
        return banded
    if len(texts) == len(group) and (serial := serial_numbers(texts)):
        first = min(serial)
        slots = {text: number - first for text, number in zip(texts, serial, strict=True)}
        if group.is_numbered:
            return Match("number", slots, group.labels)
        if may_be_serial and is_in_order(serial):
            return Match("position", slots, group.labels)
    labels: Sequence[str] = group.labels
    if group.is_numbered and (group in learned or all(texts)):
        if group not in learned and len(texts) != len(group):
            raise count_error(lines[0], len(texts), group, "labels")
        labels = learned.setdefault(group, texts)
        if found := _by_label(texts, labels):
            return Match("label", found, labels)
    find = lookup(labels)
    odd = [(line, k) for line in lines for k, cell in enumerate(line.cells) if find(cell) is None]
    no_bands = ((line, k) for line, k in odd if sums and not bands([line.cells[k]]))
    line, index = next(no_bands, odd[0])
    if not line.cells[index]:
        raise line.error(
            index, "the label is missing", "Give it in every row, with no merged cells."
        )
    mistake = unknown(f"{group.name} label", line.cells[index], labels)
    raise line.error(index, mistake.cause, _remedy(line, index, group, mistake.remedy))


def count_error(line: Line, count: int, group: Group, what: str) -> InputError:
    return line.error(
        min(len(group), len(line.cells) - 1),
        f"there are {count} {what}, but {group.name} has {len(group)} members",
        "Give one for each member, and no totals.",
    )


def _by_label(texts: Sequence[str], labels: Sequence[str]) -> dict[str, int]:
    find, found = lookup(labels), {}
    for text in texts:
        if (position := find(text)) is None:
            return {}
        found[text] = position
    return found


def _by_band(lines: Sequence[Line], texts: list[str], group: Group, sums: bool) -> Match | None:
    """[0,5) is 0-4 by another name. Only with `sums` may bands be narrower than the group's."""
    wide = bands(group.labels)
    if wide is None and sums:
        return None
    are_limits = not _LOWER_LIMIT.isdisjoint(title_words(lines[0].title))
    narrow = bands(texts, are_lower_limits=are_limits)
    if wide is None or narrow is None:
        return None
    if set(narrow) <= set(wide):
        return Match("label", dict(zip(texts, map(wide.index, narrow), strict=True)), group.labels)
    if not sums:
        return None
    members = []
    for text, band in zip(texts, narrow, strict=True):
        holders = [k for k, w in enumerate(wide) if w.low <= band.low and band.high <= w.high]
        if not holders:
            line = next(line for line in lines if text in line.distinct)
            raise line.error(
                line.cells.index(text),
                f"{text!r} does not lie within one of the {group.name} bands",
                "Choose bands that end where the table's do, and that cover all of its rows.",
            )
        members.append(holders[0])
    for label, band in zip(group.labels, wide, strict=True):
        if (age := _first_gap(band, narrow)) is not None:
            raise InputError(
                f"no row holds the age {age:g}, which is part of {label!r}",
                "Add the row. If each number is where a band starts, title the column 'lower'.",
            )
    return Match("sum", {text: k for k, text in enumerate(texts)}, texts, members)


def _first_gap(band: Band, parts: Sequence[Band]) -> float | None:
    """An open band ends where the table does."""
    reached = band.low
    for part in sorted(part for part in parts if band.low <= part.low < band.high):
        if part.low > reached:
            return reached
        reached = part.high
    is_whole = reached == band.high or (band.high == math.inf and reached > band.low)
    return None if is_whole else reached


def _remedy(line: Line, index: int, group: Group, nearest: str) -> str:
    text, own = line.cells[index], bands(group.labels)
    if own and (line.has_dates or re.fullmatch(r"\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+|[\d-]{10}", text)):
        return "A spreadsheet may have turned a band such as 5-9 into a date: retype it as text."
    if own and len(line.distinct) > len(group) and bands(line.distinct):
        return 'To add narrow bands into wider ones, put aggregate = "sum" beside `file`.'
    if _by_label(group.labels, line.distinct) or (own and len(line.distinct) > len(group)):
        key = "where" if isinstance(line.columns, int) else "column"
        return f"Remove it, or list those to keep with `{key}`. {nearest}"
    return nearest
