"""What all figures share: size, colours, type, and saving."""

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


@contextmanager
def panels(count: int, title: str = "", columns: int = 2) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure with `count` panels. Draw inside the block, where the style holds."""
    columns = min(columns, count)
    rows = -(-count // columns)
    width, height = _PANEL_INCHES
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")
        if title:
            figure.suptitle(title, x=0.01, ha="left", fontweight="bold", wrap=True)
        yield figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def logarithmic(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain tick labels."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e6 else f"{value:g}")
    axis.set_minor_formatter("")


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(temporary, format=path.suffix[1:], dpi=200)
