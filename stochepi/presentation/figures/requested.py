"""The panels that a scenario asks for: a phase plane, overlaid curves, a bifurcation diagram."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stochepi.errors import StochepiError, StochepiWarning
from stochepi.findings.analysis import requested_diagrams
from stochepi.findings.curves import ComparedResults
from stochepi.model.groups import base_name
from stochepi.presentation.figures.bifurcation import bifurcation_panel
from stochepi.presentation.figures.over_time import overlay_panel, styled
from stochepi.presentation.figures.style import (
    GREY,
    RED,
    THEORY,
    Panel,
    add_legend,
)
from stochepi.presentation.words.notes import sentences
from stochepi.theory.notes import Note

_SAMPLE_PATHS = 12  # shared among the points of a sweep


def requested_panels(points: Sequence[ComparedResults]) -> Iterator[Panel]:
    study = points[0].study
    for name in study.plot.overlay:
        yield overlay_panel(points, name, [name])
    if plane := study.plot.phase_plane:
        draw = partial(_draw_phase_plane, points=points, plane=plane)
        yield Panel("phase_plane", "Phase plane", draw)
    if request := study.bifurcation:
        notes: list[Note] = []
        try:
            diagrams = requested_diagrams(study, request, [p.point for p in points], notes)
            remarks = sentences(notes)
        except StochepiError as error:  # a finished run keeps the rest of its figure
            diagrams, remarks = None, [f"No bifurcation diagram: {error}"]
        yield from (bifurcation_panel(diagram, points) for diagram in diagrams or [])
        for remark in remarks:
            warnings.warn(remark, StochepiWarning, stacklevel=4)


def _draw_phase_plane(axes: Axes, points: Sequence[ComparedResults], plane: Sequence[str]) -> None:
    keys: dict[str, dict[str, Any]] = {"ODE": {"ls": "--"}}
    for results, colour, label in styled(points):
        if results.has_curves and results.study.settings.record == "trajectories":
            count = max(_SAMPLE_PATHS // len(points), 1)
            x, y = (results.first_paths([name], count).T for name in plane)
            axes.plot(x, y, color=colour if len(points) > 1 else GREY, lw=0.5, alpha=0.5)
            keys["Sample paths"] = {"lw": 0.5, "color": GREY}
        x, y = (results.total([name], "_ode") for name in plane)
        axes.plot(x, y, "--", color=colour, lw=1.3)
        axes.plot([], [], color=colour, label=label)
        axes.plot(x[0], y[0], "x", color=THEORY, ms=5)
        keys["Start"] = {"ls": "", "marker": "x"}
        for equilibrium in results.found.equilibria or []:
            place = [_level(equilibrium.state, name) for name in plane]
            if not (equilibrium.proportions or equilibrium.continuum or np.isnan(place).any()):
                stability = equilibrium.stability or "undetermined"
                face = {"stable": RED, "unstable": "white"}.get(stability, GREY)
                style: dict[str, Any] = {"ls": "", "marker": "o", "color": RED, "mfc": face}
                axes.plot(*np.array(place, dtype=float), ms=5, zorder=4, **style)
                keys[f"{stability.capitalize()} equilibrium"] = style
    axes.set(xlabel=f"{plane[0]} (individuals)", ylabel=f"{plane[1]} (individuals)")
    _legend(axes, keys)


def _level(state: dict[str, float], name: str) -> float:
    """Of one count, or of all the groups of a compartment."""
    return sum(value for label, value in state.items() if name in (label, base_name(label)))


def _legend(axes: Axes, keys: dict[str, dict[str, Any]]) -> None:
    """The colours of the sweep, then what each kind of line or marker means."""
    handles, labels = axes.get_legend_handles_labels()
    handles += [Line2D([], [], **{"color": THEORY, "ms": 5, **style}) for style in keys.values()]
    add_legend(axes, dict(zip([*labels, *keys], handles, strict=True)))
