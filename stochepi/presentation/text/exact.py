"""The exact results of an analysis as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stochepi.presentation.display import Block, Heading, Table, number

_MOST_ROWS = 12
_SCALARS = {
    "states": "States",
    "lost_probability": "Lost by truncation",
    "outbreak_threshold": "Major from",
    "minor_outbreak_probability": "Minor outbreak probability",
    "mean_extinction_time": "Mean extinction time",
}


def exact_blocks(points: Sequence[Mapping[str, Any]]) -> Iterator[Block]:
    if not points[0].get("exact"):
        return
    yield Heading("Exact, from the master equation")
    if len(points) > 1:
        rows = [
            [*map(number, p["parameters"].values()), *(_cell(p["exact"][key]) for key in _SCALARS)]
            for p in points
        ]
        yield Table([*points[0]["parameters"], *_SCALARS.values()], rows, text_columns=0)
        return
    exact = points[0]["exact"]
    yield Table(["Quantity", "Value"], [[name, _cell(exact[k])] for k, name in _SCALARS.items()])
    if exact["final_size"]:
        yield Table(["New infections", "Probability"], _binned(exact))
    if curve := exact["extinction_over_time"]:
        shown = np.unique(np.geomspace(1, len(curve["time"]), _MOST_ROWS).round().astype(int) - 1)
        rows = [[f"{curve['time'][i]:g}", number(curve["probability"][i], 7)] for i in shown]
        yield Table(["Time", "Extinct by then"], rows, text_columns=0)
    if means := exact["quasi_stationary_mean"]:
        spreads = exact["quasi_stationary_sd"]
        rows = [
            [n, _cell(mean), _cell(spreads[n])] for n, mean in means.items() if mean is not None
        ]
        yield Table(["Quasi-stationary", "Mean", "Standard deviation"], rows)


def _cell(value: float | None) -> str:
    return f"{value:,}" if isinstance(value, int) else number(value, 7)


def _binned(exact: Mapping[str, Any]) -> list[list[str]]:
    sizes = exact["final_size"]
    width = -(-len(sizes) // _MOST_ROWS)
    rows = []
    for first in range(0, len(sizes), width):
        part = sizes[first : first + width]
        span = f"{first:,}" + (f" to {first + len(part) - 1:,}" if len(part) > 1 else "")
        rows.append([span, number(sum(part), 7)])
    if exact["final_size_tail"]:
        rows.append(["More", number(exact["final_size_tail"], 7)])
    return rows
