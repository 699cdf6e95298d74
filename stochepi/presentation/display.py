"""Blocks of text that the terminal, notebooks and pages all show."""

import html
import itertools
import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO

WIDTH = 100  # longer lines are hard to read
_GAP = "  "


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # these come first; the others hold numbers, and align right
    groups: Sequence[str] = ()  # a title above each column's own; equal neighbours share one


def filled(table: Table) -> Table:
    """Without the columns that hold nothing."""
    kept = [k for k in range(len(table.header)) if any(row[k].strip("-") for row in table.rows)]
    groups = [table.groups[k] for k in kept if table.groups]
    return Table(
        [table.header[k] for k in kept],
        [[row[k] for k in kept] for row in table.rows],
        sum(k < table.text_columns for k in kept),
        groups if any(groups) else (),
    )


Block = Heading | Table | str


def number(value: float | None, digits: int = 4) -> str:
    """A value for a table: whole counts in full, a dash for what does not apply."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def coordinate_cell(value: float | str) -> str:
    if isinstance(value, str):
        return value
    if date := getattr(value, "text", None):  # a Dated, whose import would slow down --help
        return str(date)
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e13 else f"{value + 0.0:,g}"


def count(value: float | None, individuals: float = 1e-3) -> str:
    """Of a population of so many `individuals`. The ODE's dregs, such as 3e-32, are nobody."""
    if value is not None and 0 < abs(value) < min(0.005, 1e-6 * individuals):
        return "~0"
    if value is not None and 1e5 <= abs(value) < 1e13:
        value = float(f"{value:.4g}")
    return number(value, 3)


def beside_one(value: float) -> str:
    """A reproduction number, with the digits that show on which side of 1 it is."""
    return number(value, next((d for d in range(3, 8) if number(value, d) != "1"), 3))


def percent(share: float | None, decimals: int = 1) -> str:
    """With enough digits that a share near 0 or 1 does not pass for it."""
    if share is None or not math.isfinite(share):
        return "-"
    if share in (0, 1):
        return f"{share:.0%}"
    if 0 < share < 10.0 ** -(decimals + 2):
        return f"{100 * share:.2g}%" if share > 1e-6 else "under 0.0001%"
    if 0 < 1 - share < 10.0 ** -(decimals + 2):
        digits = math.ceil(-math.log10(1 - share) - 2.001)
        return (
            f"{share:.{max(digits, decimals + 1)}%}"
            if digits <= 4 and decimals < 4
            else "over 99.9999%"
        )
    return f"{share:.{decimals}%}"


def show(blocks: Iterable[Block], stream: IO[str]) -> None:
    """Write to a terminal or a file. No text is read as markup."""
    from rich.console import Console
    from rich.text import Text

    console = Console(file=stream, force_jupyter=False)
    room = min(console.width, WIDTH) if stream.isatty() else WIDTH
    for index, block in enumerate(blocks):
        if index:
            console.line()
        # A table that is too wide runs over the edge: a number cut short would mislead.
        lines = _laid_out(block) if isinstance(block, Table) else _wrapped(block, room)
        text = Text("\n".join(lines), style="bold" * isinstance(block, Heading))
        console.print(text, soft_wrap=True)


def width(table: Table) -> int:
    return max(map(len, _laid_out(table)))


def to_html(blocks: Iterable[Block]) -> str:
    """For a page or a notebook. No text is read as markup."""
    parts = []
    for block in blocks:
        if isinstance(block, Table):
            parts.append(_html_table(block))
        elif isinstance(block, Heading):
            parts.append(f"<h3>{html.escape(block.text)}</h3>")
        else:
            parts.append(f"<p>{html.escape(block).replace(chr(10), '<br>')}</p>")
    # The classes keep a notebook from typesetting the text between two dollar signs.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _html_table(table: Table) -> str:
    # A narrow page shows each row as a card, and needs the titles with the cells.
    titles = [
        ", ".join(filter(None, pair)) for pair in itertools.zip_longest(table.groups, table.header)
    ]

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = itertools.chain(["left"] * table.text_columns, itertools.repeat("right"))
        return "".join(
            f'<{tag} style="text-align:{side}" data-title="{html.escape(title)}">'
            f"{html.escape(cell)}</{tag}>"
            for cell, side, title in zip(cells, sides, titles, strict=False)
        )

    groups = "".join(
        f'<th colspan="{len(list(columns))}" style="text-align:center">{html.escape(title)}</th>'
        for title, columns in itertools.groupby(table.groups)
    )
    head = "".join(f"<tr>{cells}</tr>" for cells in (groups, row("th", table.header)) if cells)
    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    whole = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return f'<div style="overflow-x:auto">{whole}</div>'


def _wrapped(block: Heading | str, width: int) -> Iterator[str]:
    for line in (block.text if isinstance(block, Heading) else block).split("\n"):
        indent = "  " * line.startswith(("- ", "  "))
        yield textwrap.fill(
            _printable(line), width, subsequent_indent=indent, break_on_hyphens=False
        )


def _laid_out(table: Table) -> Iterator[str]:
    """rich's own tables cannot span a title over several columns."""
    from rich.cells import cell_len

    header, *rows = ([*map(_printable, row)] for row in (table.header, *table.rows))
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    titles, first = [], 0
    for title, members in itertools.groupby(map(_printable, table.groups)):
        places = range(first, first := first + len(list(members)))
        room = sum(widths[k] for k in places) + len(_GAP) * (len(places) - 1)
        widths[places[0]] += max(cell_len(title) - room, 0)
        is_ruled = title and places[1:] and room > len(title) + 3
        titles.append(f" {title} ".center(room, "─") if is_ruled else title.rjust(room))

    def line(cells: Sequence[str]) -> str:
        spaces = (" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        pairs = enumerate(zip(cells, spaces, strict=True))
        return _GAP.join(c + s if k < table.text_columns else s + c for k, (c, s) in pairs).rstrip()

    yield from [_GAP.join(titles).rstrip()] * bool(titles)
    yield from (line(header), "─" * (sum(widths) + len(_GAP) * (len(widths) - 1)), *map(line, rows))


def _printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() else " " for c in text)
