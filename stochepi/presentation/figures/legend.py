"""A legend that stays clear of the data."""

from collections.abc import Mapping

from matplotlib.artist import Artist
from matplotlib.axes import Axes

_MOST_INSIDE = 5


def add_legend(axes: Axes, entries: Mapping[str, Artist]) -> None:
    """Inside the panel if it is short, or else below it."""
    handles, labels = list(entries.values()), list(entries)
    if len(entries) > _MOST_INSIDE:
        axes.legend(handles, labels, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    elif entries:
        axes.legend(handles, labels)
