"""What all figures share: size, colours, type, and saving."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from stochepi.ensemble.intervals import Estimate
from stochepi.errors import InputError
from stochepi.expressions.values import Array
from stochepi.files import replacing
from stochepi.scenario.study import Study

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9")
THEORY = "#111111"
GREY = "#8C8C8C"

BINS = 40
_PANEL_INCHES = (4.4, 3.3)
_TITLE_CHARACTERS = 46  # that fit over one panel
_MOST_INSIDE, _CHARACTERS_INSIDE, _CHARACTERS_ACROSS = 5, 52, 66
_LEGEND_ROW = 0.06  # of a panel's height
_STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in the user's title is a dollar
    "axes.formatter.use_mathtext": False,
}


class _NotebookFigure(Figure):
    """It shows in a notebook without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


@contextmanager
def panels(count: int, title: str = "", columns: int = 2) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure with `count` panels. Draw inside the block, where the style holds.

    The first panel is widened over any places that would stay empty.
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    width, height = _PANEL_INCHES
    with matplotlib.style.context(["default", _STYLE]):
        figure = _NotebookFigure(
            figsize=(width * columns, height * rows + 0.3), layout="constrained"
        )
        if title:
            # matplotlib's own wrapping would read text between two $ as mathematics.
            shown = "".join(c if c.isprintable() else " " for c in title)
            lines = textwrap.fill(shown, _TITLE_CHARACTERS * columns)
            figure.suptitle(lines, x=0.01, ha="left", fontweight="bold")
        widened = rows * columns - count + 1
        places = [(1, widened), *range(widened + 1, rows * columns + 1)]
        yield figure, [figure.add_subplot(rows, columns, place) for place in places]


@dataclass(frozen=True)
class Panel:
    name: str  # by which a user asks for it
    title: str
    draw: Callable[[Axes], None]
    on_request: bool = False  # if so, the whole figure leaves it out


def one_panel(offered: Sequence[Panel], name: str | None, axes: Axes | None) -> Figure:
    """On the user's own `axes`, it takes the user's style."""
    named: dict[str, Panel] = {}
    for panel in offered:
        repeat = sum(other.name == panel.name for other in named.values())
        named[f"{panel.name}_{repeat + 1}" if repeat else panel.name] = panel
    usual = [key for key, panel in named.items() if not panel.on_request]
    if name is None and usual[1:]:
        raise InputError("`ax` takes one panel", f"Name it with panel=: {', '.join(named)}.")
    key = usual[0] if name is None else str(name)
    if (chosen := named.get(key) or named.get(key.lower().replace(" ", "_"))) is None:
        raise InputError(
            f"these results have no panel {name!r}",
            f"Their method, sweep and selection allow: {', '.join(named)}.",
        )
    if axes is not None and not isinstance(axes, Axes):
        raise InputError(f"`ax` is a {type(axes).__name__}", "Give one matplotlib Axes.")
    with ExitStack() as stack:
        stack.enter_context(matplotlib.rc_context({"text.parse_math": False}))
        axes = axes or stack.enter_context(panels(1))[1][0]
        chosen.draw(axes)
        axes.set_title(chosen.title)
    return axes.figure.figure


def time_axis(axes: Axes, study: Study) -> Callable[[Any], Any]:
    """Set up the x axis. Returns what turns elapsed times into places along it."""
    if study.calendar.start is None:
        axes.set_xlabel(f"Time ({study.settings.time_unit})")
        return lambda times: times
    axes.xaxis_date()
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=4, maxticks=8))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    axes.set_xlabel("Date")
    return study.calendar.dates


def ode_label(study: Study) -> str:
    return "ODE, central values" if study.template.uncertain else "ODE"


def end_of(study: Study) -> str:
    """The last output time, for the label of an axis."""
    end = float(study.times[-1])
    return study.calendar.day(end) if study.calendar.start else f"t = {end:g}"


def legend_on_top(axes: Axes) -> None:
    """In a strip of its own above the data, however they run. A long one goes below the panel."""
    handles, labels = axes.get_legend_handles_labels()
    halves = labels[: -(-len(labels) // 2)], labels[-(-len(labels) // 2) :]
    across = sum(max(map(len, half), default=0) for half in halves)
    columns = 2 if across <= _CHARACTERS_INSIDE else 1
    if (rows := -(-len(labels) // columns)) > _MOST_INSIDE:
        add_legend(axes, dict(zip(labels, handles, strict=True)))
    elif rows:
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, bottom + (top - bottom) / (1 - _LEGEND_ROW * rows))
        style: dict[str, Any] = {
            "borderaxespad": 0,
            "columnspacing": 0.8,
            "handlelength": 1.5,
            "labelspacing": 0.3,
        }
        axes.legend(ncols=columns, loc="upper center", **style).set_in_layout(False)


def add_legend(axes: Axes, entries: Mapping[str, Artist]) -> None:
    """Inside the panel if it is short, or else below it."""
    handles, labels = list(entries.values()), list(entries)
    if len(entries) > _MOST_INSIDE:
        columns = min(max(_CHARACTERS_ACROSS // max(map(len, labels)), 1), 3)
        axes.legend(handles, labels, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    elif entries:
        axes.legend(handles, labels)


def with_errors(estimates: Iterable[Estimate | None]) -> tuple[Array, Array]:
    """The estimates, and their intervals as matplotlib's error bars."""
    rows = [(e.low, e.estimate, e.high) if e else [np.nan] * 3 for e in estimates]
    low, estimate, high = np.array(rows).T
    return estimate, np.abs([estimate - low, high - estimate])


def in_per_cent(axes: Axes, which: str = "y") -> None:
    """For an axis of shares, which the text gives in per cent too."""
    (axes.xaxis if which == "x" else axes.yaxis).set_major_formatter(lambda x, _: f"{100 * x:g}%")


def logarithmic(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain tick labels."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(
        lambda value, _: f"{value:,.0f}" if 1 <= value <= 1e8 else f"{value:g}"
    )
    axis.set_minor_locator(NullLocator())  # each of them takes as long to draw as a curve


def rendered(figure: Figure, kind: str, dpi: int = 160) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"text.parse_math": False}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        # With its layout engine on, savefig would draw everything twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        try:
            figure.savefig(image, format=kind, dpi=dpi)
        finally:
            figure.set_layout_engine(engine)
    return image.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(rendered(figure, path.suffix[1:]))


def whole_bins(counts: Array) -> list[float]:
    """Edges with equally many whole numbers between them, which avoids a false comb."""
    width = int(np.ptp(counts)) // BINS + 1
    return list(np.arange(counts.min() - 0.5, counts.max() + width, width))
