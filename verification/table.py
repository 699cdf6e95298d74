"""A table that is printed row by row, as the checks finish."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    cells: Sequence[str]
    passed: bool


def print_table(title: str, widths: Mapping[str, int], rows: Iterable[Row]) -> int:
    """Returns the number of failures."""

    def line(cells: Iterable[str], verdict: str) -> None:
        padded = (cell.ljust(width) for cell, width in zip(cells, widths.values(), strict=True))
        print(*padded, verdict, sep="  ", flush=True)

    print(title)
    line(widths, "verdict")
    verdicts = []
    for row in rows:
        line(row.cells, "pass" if row.passed else "FAIL")
        verdicts.append(row.passed)
    print(f"{sum(verdicts)} of {len(verdicts)} passed.\n")
    return verdicts.count(False)
