"""Blocks of text that the terminal, notebooks and pages all show."""

import html
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import IO, Any


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # these come first; the others hold numbers, and align right
    groups: Sequence[str] = ()  # a title above each column's own; equal neighbours share one


Block = Heading | Table | str


def number(value: float | None, digits: int = 4) -> str:
    """A value for a table: whole counts in full, a dash for what does not apply."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e13:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def coordinate_cell(value: float | str) -> str:
    return value if isinstance(value, str) else number(value)


def percent(share: float) -> str:
    """With enough digits that a share near 0 or 1 does not pass for it."""
    nearest_end = min(share, abs(1 - share))
    if 0 < nearest_end < 0.001:
        if share < 0.5:
            return f"{100 * share:.2g}%" if share > 1e-6 else "under 0.0001%"
        return f"{share:.3%}"
    return f"{share:.1%}"


def show(blocks: Iterable[Block], stream: IO[str]) -> None:
    """Write to a terminal or a file. No text is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    console = Console(file=stream, force_jupyter=False, width=None if stream.isatty() else 100)
    for index, block in enumerate(blocks):
        if index:
            console.line()
        if isinstance(block, Table):
            table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for column, title in enumerate(_stacked_titles(block)):
                side: Any = "left" if column < block.text_columns else "right"
                table.add_column(Text(_printable(title)), justify=side)
            for row in block.rows:
                table.add_row(*(Text(_printable(cell)) for cell in row))
            # A table that is too wide runs over the edge: a number cut short would mislead.
            unbounded = console.options.update(width=10**6)
            table.width = console.measure(table, options=unbounded).maximum
            console.print(table, crop=False)
        elif isinstance(block, Heading):
            console.print(Text(_printable(block.text), style="bold"))
        else:
            console.print(Text(_printable(block)))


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
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = itertools.chain(["left"] * table.text_columns, itertools.repeat("right"))
        return "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )

    groups = "".join(
        f'<th colspan="{len(list(columns))}" style="text-align:center">{html.escape(title)}</th>'
        for title, columns in itertools.groupby(table.groups)
    )
    head = "".join(f"<tr>{cells}</tr>" for cells in (groups, row("th", table.header)) if cells)
    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def _stacked_titles(table: Table) -> Sequence[str]:
    """A terminal cannot span columns, so a group's title stands over the first of them."""
    if not any(table.groups):
        return table.header
    before = ["", *table.groups]
    return [
        f"{group}:\n{title}" if group and group != previous else f"\n{title}"
        for group, previous, title in zip(table.groups, before, table.header, strict=False)
    ]


def _printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
