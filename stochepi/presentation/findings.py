"""What the commands hand back: findings as a mapping, as text and as a data frame."""

from __future__ import annotations

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from stochepi.findings.analysis import Analysed
from stochepi.findings.compared import Compared
from stochepi.findings.fitting.fit import Evaluated, Fitted
from stochepi.findings.questions.probability import Chances
from stochepi.findings.questions.solving import Solved
from stochepi.formats.calendar import Calendar
from stochepi.presentation.display import Block, Heading, show, to_html
from stochepi.presentation.frames import (
    analysis_frame,
    chances_frame,
    comparison_frame,
    fit_frame,
    trials_frame,
)
from stochepi.presentation.released_json import released
from stochepi.presentation.text.analysis import analysis_blocks
from stochepi.presentation.text.comparison import point_blocks
from stochepi.presentation.text.essentials import essentials
from stochepi.presentation.text.fit import evaluation_blocks, fit_blocks
from stochepi.presentation.text.groups import attack_blocks
from stochepi.presentation.text.long_run import fade_out_blocks, season_blocks
from stochepi.presentation.text.main_table import main_table
from stochepi.presentation.text.overview import MOST_POINTS_LISTED, overview_blocks
from stochepi.presentation.text.probability import probability_blocks
from stochepi.presentation.text.questions import question_blocks, trial_table
from stochepi.presentation.text.sweep import scaling_blocks, sweep_blocks
from stochepi.presentation.words.caveats import caveats
from stochepi.presentation.words.questions import answer
from stochepi.presentation.words.verdict import remarks

if TYPE_CHECKING:
    import pandas as pd


class Text:
    """It prints in a terminal, and shows as tables in a notebook."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks

    def __repr__(self) -> str:
        text = io.StringIO()
        show(self._blocks, text)
        return text.getvalue().rstrip()

    def _repr_html_(self) -> str:
        return to_html(self._blocks)


class Findings(ABC, Mapping[str, Any]):
    """A read-only mapping with the same content as the command's --json output.

    `findings["points"]` has one dictionary per sweep point. Printing it gives the command's text.
    """

    def __init__(self, found: Analysed | Compared | Solved | Chances | Fitted | Evaluated) -> None:
        self._content: dict[str, Any] = released(found)

    @abstractmethod
    def _blocks(self, details: bool) -> list[Block]: ...

    @abstractmethod
    def to_dataframe(self) -> pd.DataFrame:
        """A row for each point, indexed by the swept values. What does not apply is NaN."""

    @property
    def points(self) -> list[dict[str, Any]]:
        return list(self._content["points"])

    @property
    def details(self) -> Text:
        """To print, for what --details shows."""
        return Text(self._blocks(True))

    def to_json(self) -> str:
        return json.dumps(self._content, indent=2, allow_nan=False)

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    def __repr__(self) -> str:
        return repr(Text(self._blocks(False)))

    def _repr_html_(self) -> str:
        return to_html(self._blocks(False))


class Analysis(Findings):
    """The result of `analyze`. docs/reference/analysis.md lists its keys."""

    def __init__(self, found: Analysed) -> None:
        super().__init__(found)
        self._found = found

    def to_dataframe(self) -> pd.DataFrame:
        return analysis_frame(self._found)

    def _blocks(self, details: bool) -> list[Block]:
        found = self._found
        blocks: list[Block] = [Heading(found.heading)] if found.heading else []
        blocks.append(self["summary"])
        return blocks + (analysis_blocks(found) if details else [*essentials(found)])


class Comparison(Findings):
    """What `compare` found: `points`, and the `verdict` on all of them."""

    def __init__(self, found: Compared) -> None:
        super().__init__(found)
        self._found = found

    @property
    def verdict(self) -> str:
        return str(self["verdict"])

    @property
    def warnings(self) -> list[str]:
        return remarks(self._found.points, "warnings")

    def to_dataframe(self) -> pd.DataFrame:
        return comparison_frame(self._found)

    def _blocks(self, details: bool, *, with_warnings: bool = True) -> list[Block]:
        found = self._found
        opening: list[Block] = [Heading(found.heading or self["title"]), self["summary"]]
        asides = [f"Warning: {text}" for text in self.warnings if with_warnings]
        if not details:
            asides += [f"- {text}" for text in caveats(found.points)]
            return [
                *opening,
                *main_table(found),
                *filter(None, ["\n".join(asides), self["description"]]),
            ]
        asides += [f"Note: {text}" for text in remarks(found.points, "notes")]
        if found.points[1:] and any(point.disagreements for point in found.points):
            asides.append("Note: `stochepi report` explains the gaps from theory point by point.")
        closing_blocks = filter(None, ["\n".join(asides), self.verdict])
        return [*opening, self["description"], *comparison_tables(found), *closing_blocks]


class Solution(Findings):
    """What `solve` found: the ensemble's `value` with its interval, and `theory`'s."""

    def __init__(self, found: Solved, calendar: Calendar | None) -> None:
        super().__init__(found)
        self._found, self._calendar = found, calendar

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each value that was tried."""
        return trials_frame(self._found)

    def _blocks(self, details: bool) -> list[Block]:
        found = self._found
        blocks: list[Block] = [Heading(found.title)] if found.title else []
        blocks.append(answer(found, self._calendar))
        if found.trials:
            blocks.append(f"{found.realizations:,} realizations at each value, seed {found.seed}.")
            blocks.append(trial_table(found, self._calendar))
        return [*blocks, *(f"Note: {text}" for text in self["notes"])]


class Probability(Findings):
    """What `probability` found: `points`, each with its `probability` and how that was found."""

    def __init__(self, found: Chances) -> None:
        super().__init__(found)
        self._found = found

    def to_dataframe(self) -> pd.DataFrame:
        return chances_frame(self._found)

    def _blocks(self, details: bool) -> list[Block]:
        return probability_blocks(self._found)


class Fit(Findings):
    """What `fit` found for the `ode` and for the `stochastic` model."""

    def __init__(self, found: Fitted | Evaluated) -> None:
        super().__init__(found)
        self._found = found

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each fit and value; or, after `evaluate`, for each likelihood."""
        return fit_frame(self._found)

    def _blocks(self, details: bool) -> list[Block]:
        found = self._found
        return fit_blocks(found, details) if isinstance(found, Fitted) else evaluation_blocks(found)


def comparison_tables(found: Compared) -> list[Block]:
    return [*_usual_tables(found), *attack_blocks(found.points), *question_blocks(found.points)]


def _usual_tables(found: Compared) -> list[Block]:
    if len(found.points) == 1:
        return [
            *point_blocks(found.points[0]),
            *fade_out_blocks(found.points),
            *season_blocks(found.points),
        ]
    if len(found.points) > MOST_POINTS_LISTED:
        return overview_blocks(
            comparison_frame(found), [p.parameters for p in found.points]
        ) + scaling_blocks(found.size_scaling)
    return [
        *fade_out_blocks(found.points),
        *sweep_blocks(found.points),
        *season_blocks(found.points),
        *scaling_blocks(found.size_scaling),
    ]
