"""What all figures share: size, colours, type, and saving."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stochepi.files import replacing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9")
THEORY = "#111111"
GREY = "#8C8C8C"

_PANEL_INCHES = (4.4, 3.3)
_LEGEND_ROW = 0.07  # of a panel's height
_STYLE = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.fontsize": 8,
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
            figure.suptitle(title, x=0.01, ha="left", fontweight="bold", wrap=True)
        widened = rows * columns - count + 1
        places = [(1, widened), *range(widened + 1, rows * columns + 1)]
        yield figure, [figure.add_subplot(rows, columns, place) for place in places]


def legend_on_top(axes: Axes) -> None:
    """In a strip of its own above the data, however they run."""
    rows = -(-len(axes.get_legend_handles_labels()[1]) // 2)
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, bottom + (top - bottom) / (1 - _LEGEND_ROW * rows))
    axes.legend(ncols=2, loc="upper center", borderaxespad=0, columnspacing=1)


def logarithmic(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain tick labels."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(
        lambda value, _: f"{value:,.0f}" if 1 <= value <= 1e6 else f"{value:g}"
    )
    axis.set_minor_formatter("")


def rendered(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image, format=kind, dpi=dpi)
    return image.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(rendered(figure, path.suffix[1:]))
