"""A comparison laid out for reading: tables, then notes, then the verdict."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from stochepi.comparison.intervals import Estimate
from stochepi.comparison.verdict import Summary, named_points
from stochepi.display import Block, Heading, Table, number

_FATES = {
    "minor_outbreak_probability": "Minor outbreak",
    "major_extinct_probability": "Major, died out",
    "major_persisting_probability": "Major, persists",
    "undecided_probability": "Undecided",
}
_STOPPED_FATES = {
    "minor_outbreak_probability": "Minor outbreak",
    "major_outbreak_probability": "Major outbreak",
    "undecided_probability": "Undecided",
}
_OUTCOMES = {
    "total_infections": "Total infections",
    "peak_infected": "Peak infected",
    "peak_time": "Peak time",
}
_GROUPS = {"all": "All runs", "major": "Major runs", "persisting": "Persisting runs"}
_MOST_COMPARTMENTS_LISTED = 40


def result_blocks(summaries: Sequence[Summary]) -> list[Block]:
    return _point_blocks(summaries[0]) if len(summaries) == 1 else _sweep_blocks(summaries)


def remarks(summaries: Sequence[Summary], key: str) -> list[str]:
    """Each note or warning once, with the points that it concerns unless that is all of them."""
    concerned = defaultdict(list)
    for summary in summaries:
        for text in summary[key]:
            concerned[text].append(summary)
    return [
        text if len(points) == len(summaries) else f"At {named_points(points)}: {text}"
        for text, points in concerned.items()
    ]


def _point_blocks(summary: Summary) -> list[Block]:
    blocks: list[Block] = []
    if summary["total_infections"]:
        known = [key for key in ("R0", "R_initial") if summary[key] is not None]
        line = ", ".join(f"{key} = {number(summary[key])}" for key in known) or "No R0"
        line += "."
        if threshold := summary["outbreak_threshold"]:
            line += f" An outbreak is major from {threshold:,} new infections."
        else:
            line += (
                f" Branching extinction: {_share(summary['branching_minor_outbreak_probability'])}."
            )
        blocks.append(line)
    if summary["minor_outbreak_probability"]:
        rows = [
            [label, _share(summary[key]["estimate"]), _interval(summary[key]), ""]
            for key, label in _fates(summary).items()
        ]
        rows[0][-1] = _share(summary["branching_minor_outbreak_probability"])
        blocks.append(Table(["Outcome", "Share", "95% interval", "Branching"], rows))

    quantities = {label: summary[key] for key, label in _OUTCOMES.items() if summary[key]}
    at_end = list(summary["state_at_end"].items())
    quantities |= {f"{name} at the end": row for name, row in at_end[:_MOST_COMPARTMENTS_LISTED]}
    groups = [group for group in _GROUPS if any(row[group] for row in quantities.values())]
    if "persisting" in groups and not summary["major_extinct_probability"]["estimate"]:
        groups.remove("persisting")  # the same runs as the major ones
    exact = {"ode": "ODE"}
    if any(row["equilibrium"] is not None for _, row in at_end):
        exact["equilibrium"] = "Equilibrium"
    rows = [
        [label, *(_mean(row[group]) for group in groups), *(number(row.get(key)) for key in exact)]
        for label, row in quantities.items()
    ]
    header = ["Mean" if groups else "", *(_GROUPS[group] for group in groups), *exact.values()]
    blocks.append(Table(header, rows))
    if at_end[_MOST_COMPARTMENTS_LISTED:]:
        blocks.append("The JSON output has the other compartments.")
    return blocks


def _sweep_blocks(summaries: Sequence[Summary]) -> list[Block]:
    first = summaries[0]

    def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
        swept = [[f"{value:g}" for value in s["parameters"].values()] for s in summaries]
        body = [[*values, *row] for values, row in zip(swept, rows, strict=True)]
        return Table([*first["parameters"], *header], body, text_columns=0)

    if not first["total_infections"]:
        shown = list(first["state_at_end"])[:4]
        header = [f"{name}\n{kind}" for name in shown for kind in ("mean", "ODE")]
        rows = [
            [c for name in shown for c in _all_and_ode(s["state_at_end"][name])] for s in summaries
        ]
        return [Heading("State at the end"), table(header, rows)]

    # A swept R0 that is the reproduction number needs no second column.
    is_swept = all(number(s["parameters"].get("R0")) == number(s["R0"]) for s in summaries)
    numbers = [] if is_swept else ["R0"]
    if any(number(s["R0"]) != number(s["R_initial"]) for s in summaries):
        numbers.append("R_initial")
    fates = _fates(first) if first["minor_outbreak_probability"] else {}
    header = [*(f"{n}\ncomputed" if n in first["parameters"] else n for n in numbers), "Branching"]
    rows = [
        [
            *(number(s[key]) for key in numbers),
            _percent(s["branching_minor_outbreak_probability"]),
            *("{estimate} ({low}-{high})".format(**_percents(s[key])) for key in fates),
        ]
        for s in summaries
    ]
    heading = "Per cent of runs (95% interval)" if fates else "Early extinction, per cent"
    blocks: list[Block] = [Heading(heading), table([*header, *fates.values()], rows)]

    columns = {
        "Major\nfrom": [number(s["outbreak_threshold"]) for s in summaries],
        "Infections:\nall runs": [_mean(s["total_infections"]["all"]) for s in summaries],
        "\nmajor runs": [_mean(s["total_infections"]["major"]) for s in summaries],
        "\nODE": [number(s["total_infections"]["ode"]) for s in summaries],
        "Peak:\nmajor runs": [_mean(s["peak_infected"]["major"]) for s in summaries],
        " \nODE": [number(s["peak_infected"]["ode"]) for s in summaries],
    }
    if any((s["infected_at_end"]["equilibrium"] or 0) > 0 for s in summaries):
        ends = [s["infected_at_end"] for s in summaries]
        columns["Infected at end:\npersisting runs"] = [_mean(end["persisting"]) for end in ends]
        columns["  \nODE"] = [number(end["ode"]) for end in ends]
        columns["\nequilibrium"] = [number(end["equilibrium"]) for end in ends]
    filled = {title: cells for title, cells in columns.items() if set(cells) != {"-"}}
    if not first["total_infections"]["all"]:
        titles = {"\nODE": "Infections", " \nODE": "Peak", "  \nODE": "Infected at end"}
        filled = {titles.get(title, title): cells for title, cells in filled.items()}
    heading = "Means beside the ODE" if first["total_infections"]["all"] else "The ODE"
    return [
        *blocks,
        Heading(heading),
        table(list(filled), list(zip(*filled.values(), strict=True))),
    ]


def _fates(summary: Summary) -> dict[str, str]:
    return _FATES if summary["major_extinct_probability"] else _STOPPED_FATES


def _all_and_ode(row: dict[str, Any]) -> tuple[str, str]:
    return _mean(row["all"]), number(row["ode"])


def _mean(estimate: Estimate | None) -> str:
    return number(estimate["estimate"] if estimate else None)


def _share(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.2e}" if 0 < value < 0.001 else f"{value:.4f}"


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    return f"{100 * share:g}" if share in (0, 1) else f"{100 * share:.2f}"


def _percents(estimate: dict[str, float]) -> dict[str, str]:
    return {key: _percent(share) for key, share in estimate.items()}


def _interval(estimate: Estimate) -> str:
    return f"{_share(estimate['low'])} to {_share(estimate['high'])}"
