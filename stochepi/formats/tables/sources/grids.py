"""A CSV file or a workbook's sheet as rows of text."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochepi import limits
from stochepi.errors import InputError, unknown
from stochepi.formats.tables.cells import as_cell, clean, comparable, is_number
from stochepi.formats.text import possible_texts, read_file

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP = b"\x1f\x8b"
_BROKEN_FORMULA = re.compile(rb' t="e"|</f>(?:<v ?/>|<v></v>)?</c>')
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLED_LINES = 2000
_LAST_LINE = "\x1e"


@dataclass(frozen=True, eq=False)
class Grid:
    rows: list[list[str]]
    delimiter: str | None = None
    sheet: str | None = None
    is_quoted: bool = False  # as R writes it
    is_encoding_known: bool = True
    has_broken_formulas: bool = False  # they read as blank cells
    unsplit: "Grid | None" = None  # if the delimiter may be part of the numbers in one column


def read_grids(path: Path, sheet: str | int | None) -> Iterator[Grid]:
    """One, or one for each code page that a file which is not Unicode could have."""
    data = read_file(path)
    if data.startswith(_WORKBOOK_SIGNATURES):
        yield _from_workbook(data, sheet)
        return
    if data.startswith(_GZIP):
        raise InputError("it is compressed", "Unpack it first.")
    if sheet is not None:
        raise InputError("it is a text file, which has no sheets", "Remove `sheet`.")
    for text in (texts := possible_texts(data)):
        delimiter = _delimiter(text)
        rows, lines = _split(text, delimiter), None
        if delimiter in (",", " ") and _may_be_one_column(text, delimiter):
            lines = Grid(_split(text, None))
        yield Grid(rows, delimiter, None, text.startswith('"'), len(texts) == 1, unsplit=lines)


def _delimiter(text: str) -> str | None:
    """The first of the usual ones that splits most lines with a digit. None for a single column."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]
    sample = text.split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    lines = [line.strip(" ") for line in sample if line.strip() and not line.startswith("#")]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)]
    # Without a number it is a list of names, which may have spaces in them.
    delimiters = _DELIMITERS if unquoted else _DELIMITERS[:-1]
    unquoted = unquoted or [re.sub(r'"[^"]*"', "", line) for line in lines]
    for delimiter in delimiters:
        if 2 * sum(delimiter in line for line in unquoted) > len(unquoted) - 1 >= 0:
            if any(
                delimiter in line and not re.search(r"[^\W\d]{3} \w", line) for line in unquoted
            ):
                return delimiter
            if all(delimiter in line for line in unquoted[-2:]):
                return delimiter
    return None


def _may_be_one_column(text: str, delimiter: str) -> bool:
    """A header such as `age,people` shows that the commas below it divide cells."""
    lines = [clean(line) for line in text.split("\n", 50)[:50] if line.strip()]
    first = next((k for k, line in enumerate(lines) if is_number(line)), None)
    if first is None or lines[first - 1].startswith("#"):
        return first is not None
    return not (first and delimiter == "," and re.search(r",\S", lines[first - 1]))


def _split(text: str, delimiter: str | None) -> list[list[str]]:
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    lines = [f"{line}\n" for line in (*lines, _LAST_LINE)]
    try:
        *rows, last = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV ({error})", "Save it as CSV.") from None
    if last != [_LAST_LINE]:
        raise InputError(f"row {len(rows) + 1}: a quotation mark is never closed", "Remove it.")
    return rows


def _from_workbook(data: bytes, wanted: str | int | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        is_broken = _looked_over(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if wanted is None else [_sheet_name(wanted, book.sheet_names)]
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in names}
    except (CalamineError, zipfile.BadZipFile, OSError, EOFError) as error:
        raise InputError(
            f"it is no text, and cannot be read as a workbook ({error})",
            "Save it as CSV, or as .xlsx or .ods without a password.",
        ) from None
    grids = [Grid(rows, sheet=name, has_broken_formulas=is_broken) for name, rows in sheets.items()]
    filled = [grid for grid in grids if any(map(any, grid.rows))] or grids[:1]
    found = [g for g in filled if any(is_number(c) for row in g.rows for c in row)] or filled
    if len(found) > 1:
        raise InputError(
            f"it has several sheets: {', '.join(repr(grid.sheet) for grid in found)}",
            f'Choose one beside `file`, as in sheet = "{found[0].sheet}".',
        )
    return found[0]


def _rows(sheet: Any) -> list[list[str]]:
    """A label that is merged down several rows belongs to each."""
    rows = [list(map(as_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows


def _sheet_name(wanted: str | int, names: list[str]) -> str:
    if str(wanted) in names:
        return str(wanted)
    if isinstance(wanted, int) and wanted <= len(names):
        return names[wanted - 1]
    for name in (name for name in names if comparable(name) == comparable(str(wanted))):
        return name
    raise unknown("sheet", str(wanted), names)


def _looked_over(data: bytes) -> bool:
    """Whether a formula has no value. It refuses a sheet too large to build, out to its corner."""
    if not data.startswith(b"PK"):
        return False
    is_broken = False
    remedy = "Save the part that you need as CSV."
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        size = sum(member.file_size for member in book.infolist())
        limits.enforce(size, 16 * limits.FILE_BYTES, "bytes when unpacked", remedy)
        for name in (name for name in book.namelist() if name.startswith("xl/worksheets/")):
            is_broken |= bool(_BROKEN_FORMULA.search(content := book.read(name)))
            if corner := re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', content[:4096]):
                width = sum((c - 64) * 26**k for k, c in enumerate(reversed(corner[1])))
                limits.enforce(width * int(corner[2]), 4 * limits.ARRAY_VALUES, "cells", remedy)
    return is_broken
