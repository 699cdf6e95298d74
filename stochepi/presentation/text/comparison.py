"""The tables of a comparison at one point."""

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.comparison.extinction import SPARSE_STRIDE
from stochepi.presentation.display import Block, Table, number
from stochepi.presentation.words.verdict import Summary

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
_THEORIES = ("branching", "exact")
_GROUPS = {"all": "All runs", "major": "Major runs", "persisting": "Persisting runs"}
_MOST_COMPARTMENTS_LISTED = 40
_MOST_TIMES_LISTED = 5


def point_blocks(summary: Summary) -> list[Block]:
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
            [label, _share(summary[key]["estimate"]), _interval(summary[key]), "", ""]
            for key, label in fate_titles(summary).items()
        ]
        rows[0][3:] = (_share(summary[f"{kind}_minor_outbreak_probability"]) for kind in _THEORIES)
        blocks.append(_beside_theory(["Outcome", "Share"], rows))
        blocks += _over_time(summary)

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
        [
            label,
            *(mean_cell(row[group]) for group in groups),
            *(number(row.get(key)) for key in exact),
        ]
        for label, row in quantities.items()
    ]
    header = ["Mean" if groups else "", *(_GROUPS[group] for group in groups), *exact.values()]
    blocks.append(Table(header, rows))
    if at_end[_MOST_COMPARTMENTS_LISTED:]:
        blocks.append("The JSON output has the other compartments.")
    return [*blocks, *_long_run(summary)]


def _beside_theory(titles: list[str], rows: list[list[str]]) -> Table:
    """Without a last column of exact values if there are none."""
    width = 5 if any(row[-1].strip("-") for row in rows) else 4
    header = [*titles, "95% interval", *map(str.capitalize, _THEORIES)]
    return Table(header[:width], [row[:width] for row in rows])


def _over_time(summary: Summary) -> list[Block]:
    curve = summary["extinction_over_time"]
    if not curve or not curve["ensemble"][-1]["estimate"]:
        return []
    last = len(curve["time"]) - 1
    rows = [
        [
            f"t = {curve['time'][index]:g}",
            _share(curve["ensemble"][index]["estimate"]),
            _interval(curve["ensemble"][index]),
            *(_share(curve[kind] and curve[kind][index]) for kind in _THEORIES),
        ]
        for index in range(last, -1, -SPARSE_STRIDE)[:_MOST_TIMES_LISTED][::-1]
    ]
    title = "Minor, and over by" if curve["minor_only"] else "Extinct by"
    blocks: list[Block] = [_beside_theory([title, "Share"], rows)]
    ended = summary["major_extinct_probability"]
    if not curve["minor_only"] and curve["branching"] and ended and ended["estimate"]:
        blocks.append(
            "The share includes major outbreaks once they end; branching leaves them out."
        )
    return blocks


def _long_run(summary: Summary) -> list[Block]:
    if not (long_run := summary["long_run"]):
        return []
    rows = [
        [
            name,
            *(mean_cell(row["mean"]), number(row["equilibrium"])),
            *(mean_cell(row["sd"]), number(row["linear_noise_sd"])),
        ]
        for name, row in list(long_run["state"].items())[:_MOST_COMPARTMENTS_LISTED]
    ]
    header = [f"{long_run['runs']:,} surviving runs", "Mean", "Equilibrium", "SD", "Linear noise"]
    return [Table(header, rows)]


def fate_titles(summary: Summary) -> dict[str, str]:
    return _FATES if summary["major_extinct_probability"] else _STOPPED_FATES


def mean_cell(estimate: Estimate | None) -> str:
    return number(estimate["estimate"] if estimate else None)


def _share(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.2e}" if 0 < value < 0.001 else f"{value:.4f}"


def _interval(estimate: Estimate) -> str:
    return f"{_share(estimate['low'])} to {_share(estimate['high'])}"
