"""Panels for outcomes, policies and draws."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.curves import ComparedResults
from stochepi.findings.questions.measures import MAJOR, samples
from stochepi.model.point import BASELINE, point_label
from stochepi.presentation.figures.style import (
    BINS,
    BLUE,
    GREY,
    ORANGE,
    THEORY,
    Panel,
    in_per_cent,
    legend_on_top,
    time_axis,
    whole_bins,
    with_errors,
)
from stochepi.presentation.words.policies import asks_for_major
from stochepi.presentation.words.questions import leading_outcomes, measure_title

_MOST_PANELS, _MOST_ROWS, _MOST_DOTS = 4, 24, 3000


def question_panels(points: Sequence[ComparedResults]) -> Iterator[Panel]:
    first = points[0]
    others = [p for p in points if p.found.theory_difference_from_baseline]
    if others and first.point.network.infected and not first.study.settings.stop_at_threshold:
        yield Panel(
            "averted",
            "Infections averted",
            partial(_draw_averted, points=others[:_MOST_ROWS]),
            len(others) > _MOST_ROWS,
        )
    if others and first.has_outcomes:
        yield Panel(
            "major_outbreak",
            "Chance of a major outbreak",
            partial(_draw_major, points=points[:_MOST_ROWS]),
            len(points) > _MOST_ROWS or not asks_for_major([p.found for p in points]),
        )
    is_long = len(points) > _MOST_ROWS
    for place, name in enumerate(
        leading_outcomes([p.found for p in points]) if first.realizations else ()
    ):
        is_spread = len(points) == 1 and first.found.outcomes[name].kind != "ever"
        draw = (
            partial(_draw_spread, results=first)
            if is_spread
            else partial(_draw_outcome, points=points[:_MOST_ROWS])
        )
        levels = first.found.outcomes[name].quantiles or {}
        is_dull = len(points) == 1 and (not is_spread or len(set(levels.values())) < 2)
        yield Panel(
            name, name, partial(draw, name=name), place >= _MOST_PANELS or is_long or is_dull
        )
    found = first.found.uncertainty
    for name, ranked in list(found.influential.items())[:1] if found and first.realizations else ():
        for place, each in enumerate(ranked):
            title = f"{measure_title(name)} by the draw of {each.parameter}"
            draw = partial(_draw_against, results=first, name=name, parameter=each.parameter)
            yield Panel(f"draws_{each.parameter}", title, draw, place > 1 or len(points) > 1)


def _rows(axes: Axes, points: Sequence[ComparedResults]) -> range:
    varies = len({tuple(p.point.swept.values()) for p in points}) > 1
    labels = [
        ", ".join(filter(None, [point_label(p.point.swept) * varies, p.point.policy]))
        for p in points
    ]
    axes.set_yticks(range(len(points)), labels)
    axes.set_ylim(len(points) - 0.5, -0.5 - 0.15 * len(points) - 0.3)  # with room for the key
    return range(len(points))


def _beside_theory(
    axes: Axes,
    rows: range,
    means: Sequence[Estimate | None],
    theory: Sequence[float | None],
    by: str,
) -> None:
    if any(means):
        x, errors = with_errors(means)
        axes.errorbar(
            x, rows, xerr=errors, fmt="o", ms=4, capsize=3, color=BLUE, label="Mean, 95% interval"
        )
    if np.isfinite(values := np.array(theory, dtype=float)).any():
        axes.plot(values, rows, "x", color=THEORY, label=by, zorder=3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=2, loc="upper center", borderaxespad=0, columnspacing=1)


def _draw_averted(axes: Axes, points: Sequence[ComparedResults]) -> None:
    name = "total_infections"
    changes = [(p.found.difference_from_baseline or {}).get(name) for p in points]
    averted = [
        change and Estimate(-change.estimate, -change.high, -change.low) for change in changes
    ]
    theory = [-(p.found.theory_difference_from_baseline or {}).get(name, np.nan) for p in points]
    axes.axvline(0, ymax=0.8, color=GREY, lw=0.8)
    _beside_theory(axes, _rows(axes, points), averted, theory, "ODE")
    axes.set_xlabel(f"Fewer than under the {BASELINE}")


def _draw_major(axes: Axes, points: Sequence[ComparedResults]) -> None:
    fates = [results.found.fates for results in points]
    theory = [results.found.major_by_branching for results in points]
    shares = [each.major_outbreak_probability for each in fates]
    _beside_theory(axes, _rows(axes, points), shares, theory, "Branching")
    axes.set(xlabel="Share of runs", xlim=(-0.03, 1.03))
    in_per_cent(axes, "x")


def _draw_outcome(axes: Axes, points: Sequence[ComparedResults], name: str) -> None:
    rows, own = _rows(axes, points), [results.found.outcomes[name] for results in points]
    if own[0].kind == "ever":
        axes.set(xlabel="Share of runs", xlim=(-0.03, 1.03))
        in_per_cent(axes, "x")
    else:
        low, high = (
            [(o.quantiles or {}).get(level, np.nan) for o in own] for level in ("0.05", "0.95")
        )
        axes.hlines(rows, low, high, color=BLUE, alpha=0.2, lw=8, label="90% of runs")
    means = [each.mean for each in own]
    drawn = [p.found.ode_over_draws(name) for p in points]
    _beside_theory(
        axes, rows, means, [d.mean if d else o.ode for d, o in zip(drawn, own, strict=True)], "ODE"
    )


def _draw_spread(axes: Axes, results: ComparedResults, name: str) -> None:
    sample, own = results.outcomes()[name].astype(float), results.found.outcomes[name]
    known = sample[np.isfinite(sample)]
    edges = whole_bins(known) if len(known) and not (known % 1).any() else BINS
    label = (
        "Runs" if len(known) == len(sample) else f"The {len(known) / len(sample):.0%} that have one"
    )
    place: Callable[[Any], Any] = (
        time_axis(axes, results.study) if own.kind == "first" else np.asarray
    )
    heights, bins = np.histogram(known, edges)
    axes.fill_between(
        place(bins), [*heights, 0], step="post", color=BLUE, alpha=0.6, lw=0, label=label
    )
    axes.set_ylim(bottom=0)
    if own.ode is not None and np.isfinite(own.ode):
        axes.axvline(place(own.ode), ymax=0.88, color=THEORY, ls="--", lw=1.3, label="ODE")
    axes.set_ylabel("Realizations")
    if own.kind == "duration":
        axes.set_xlabel(f"Time ({results.study.settings.time_unit})")
    legend_on_top(axes)


def _draw_against(axes: Axes, results: ComparedResults, name: str, parameter: str) -> None:
    names = [each.name for each in results.study.template.uncertain]
    x, y = results.draws[names.index(parameter), :_MOST_DOTS], samples(results)[name][:_MOST_DOTS]
    is_split = results.has_outcomes and not results.found.is_under_way
    is_major = results.values(MAJOR)[:_MOST_DOTS] if is_split else np.ones(len(x), bool)
    kinds = (
        (is_major, BLUE, "Major outbreaks" if is_split else "Runs"),
        (~is_major, ORANGE, "Others"),
    )
    for members, colour, label in kinds:
        if members.any():
            axes.plot(x[members], y[members], ".", ms=2.5, alpha=0.5, color=colour, label=label)
    axes.set(xlabel=parameter, ylabel=measure_title(name))
    legend_on_top(axes)
