"""A sweep that is too long to list: the range of each result, and its notes without repeats."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from stochepi.model.point import point_label
from stochepi.presentation.display import Block, Heading, Table, count, percent

if TYPE_CHECKING:
    import pandas as pd

MOST_POINTS_LISTED = 100
_MOST_ROWS = 24
_MOST_ALIKE = 3
_TITLES = {
    "growth_rate": "Growth rate",
    "branching_extinction_probability": "Branching extinction",
    "branching_minor_outbreak_probability": "Minor, by branching",
    "minor_outbreak_probability": "Minor outbreaks",
    "major_outbreak_probability": "Major outbreaks",
    "final_size": "Final size",
    **{
        name + suffix: title + source
        for name, title in (
            ("total_infections", "Infections"),
            ("peak_infected", "Peak"),
            ("peak_time", "Peak time"),
        )
        for suffix, source in (("", ""), ("_ode", ", ODE"), ("_major", ", major runs"))
    },
}


def overview_blocks(frame: pd.DataFrame, swept: Sequence[Mapping[str, float | str]]) -> list[Block]:
    """The `frame` has a row for each of the `swept`."""
    frame, rows, lines = frame.reset_index(drop=True).dropna(axis=1, how="all"), [], []
    frame = frame.drop(columns=["minor_outbreak_low", "minor_outbreak_high"], errors="ignore")
    for name, values in list(frame.items())[:_MOST_ROWS]:
        title = _TITLES.get(str(name), str(name))
        if values.isna().any():
            lines.append(f"{title} has no value at {values.isna().sum():,} of the points.")
        places = [_place(swept, values, end) for end in (values.min(), values.max())]
        rows.append(
            [
                title,
                *map(
                    percent if str(name).endswith("probability") else count,
                    (values.min(), values.median(), values.max()),
                ),
                *places,
            ]
        )
        if name in ("R0", "computed_R0"):
            lines.insert(0, f"R0 is above 1 at {(values > 1 + 1e-12).sum():,} of the points.")
    lines.append("`--json` has every point, and so has `.to_dataframe()` in Python.")
    header = ["", "Lowest", "Median", "Highest", "Lowest at", "Highest at"]
    return [Heading(f"Over the {len(swept):,} points"), Table(header, rows), "\n".join(lines)]


def without_repeats(texts: Iterable[str]) -> list[str]:
    """Of many sentences that differ in their numbers alone, the first stands for the rest."""
    alike = defaultdict(list)
    for text in texts:
        alike[re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "", text.partition(": ")[2] or text)].append(text)
    return [
        text
        for first, *rest in alike.values()
        for text in (
            [f"{first} There are {len(rest):,} more such notes, with other numbers."]
            if len(rest) >= _MOST_ALIKE
            else [first, *rest]
        )
    ]


def _place(swept: Sequence[Mapping[str, float | str]], values: pd.Series, end: float) -> str:
    places = values.index[(values - end).abs() <= 1e-12 * abs(end)]
    return point_label(swept[places[0]]) if len(places) == 1 else f"{len(places):,} points"
