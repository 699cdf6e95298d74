"""A legend that stays clear of the data."""

from collections.abc import Mapping

from matplotlib.artist import Artist
from matplotlib.axes import Axes

_MOST_INSIDE = 5
_CHARACTERS_ACROSS = 72


def add_legend(axes: Axes, entries: Mapping[str, Artist]) -> None:
    """Inside the panel if it is short, or else below it."""
    handles, labels = list(entries.values()), list(entries)
    if len(entries) > _MOST_INSIDE:
        columns = min(max(_CHARACTERS_ACROSS // max(map(len, labels)), 1), 3)
        axes.legend(handles, labels, ncols=columns, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    elif entries:
        axes.legend(handles, labels)
