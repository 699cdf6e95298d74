"""The exact results of an analysis as tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from stochepi.expressions.values import Array
from stochepi.findings.analysis import AnalysedPoint
from stochepi.presentation.display import Block, Heading, Table, coordinate_cell, number, percent
from stochepi.theory.exact.solution import Exact

_MOST_ROWS = 12


def exact_blocks(points: Sequence[AnalysedPoint]) -> Iterator[Block]:
    if not (exact := points[0].exact):
        return
    yield Heading("Exact, from the master equation")
    if len(points) > 1:
        rows = [
            [*map(coordinate_cell, p.parameters.values()), *_scalars(p.exact).values()]
            for p in points
            if p.exact
        ]
        yield Table([*points[0].parameters, *_scalars(exact)], rows, text_columns=0)
        return
    yield Table(["Quantity", "Value"], list(_scalars(exact).items()))
    if exact.final_size is not None and len(exact.final_size):
        yield Table(
            ["New infections", "Probability"], _binned(exact.final_size, exact.final_size_tail)
        )
    if curve := exact.extinction_over_time:
        shown = np.unique(np.geomspace(1, len(curve.time), _MOST_ROWS).round().astype(int) - 1)
        rows = [[f"{curve.time[i]:g}", percent(float(curve.probability[i]), 4)] for i in shown]
        yield Table(["Time", "Extinct by then"], rows, text_columns=0)
    if (means := exact.quasi_stationary_mean) and (spreads := exact.quasi_stationary_sd):
        rows = [
            [n, _cell(mean), _cell(spreads[n])] for n, mean in means.items() if mean is not None
        ]
        yield Table(["Quasi-stationary", "Mean", "Standard deviation"], rows)


def _scalars(exact: Exact) -> dict[str, str]:
    return {
        "States": _cell(exact.states),
        "Lost by truncation": percent(exact.lost_probability, 4),
        "Major from": _cell(exact.outbreak_threshold),
        "Minor outbreak probability": percent(exact.minor_outbreak_probability, 4),
        "Mean extinction time": _cell(exact.mean_extinction_time),
    }


def _cell(value: float | None) -> str:
    return f"{value:,}" if isinstance(value, int) else number(value, 7)


def _binned(sizes: Array, tail: float | None) -> list[list[str]]:
    width = -(-len(sizes) // _MOST_ROWS)
    rows = []
    for first in range(0, len(sizes), width):
        part = sizes[first : first + width]
        span = f"{first:,}" + (f" to {first + len(part) - 1:,}" if len(part) > 1 else "")
        rows.append([span, percent(sum(part.tolist()), 4)])
    if tail:
        rows.append(["More", percent(tail, 4)])
    return rows
