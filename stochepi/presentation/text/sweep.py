"""The tables of a comparison over a sweep: one row per point."""

from collections.abc import Mapping, Sequence

from stochepi.model.point import point_label
from stochepi.presentation.display import Block, Heading, Table, number
from stochepi.presentation.text.comparison import fate_titles, mean_cell
from stochepi.presentation.words.verdict import Summary

Columns = dict[tuple[str, str], list[str]]  # the cells under each group and title

_MOST_COMPARTMENTS_LISTED = 4


def sweep_blocks(summaries: Sequence[Summary]) -> list[Block]:
    if not summaries[0]["total_infections"]:
        columns: Columns = {}
        for name in list(summaries[0]["state_at_end"])[:_MOST_COMPARTMENTS_LISTED]:
            ends = [summary["state_at_end"][name] for summary in summaries]
            columns[name, "mean"] = [mean_cell(end["all"]) for end in ends]
            columns[name, "ODE"] = [number(end["ode"]) for end in ends]
        return [Heading("State at the end"), _table(summaries, columns)]
    return [*_fates(summaries), *_means(summaries), *_long_run(summaries)]


def scaling_blocks(scaling: Sequence[Summary]) -> list[Block]:
    blocks: list[Block] = []
    for series in scaling:
        sizes = [{"parameters": {"system_size": size}} for size in series["system_size"]]
        columns: Columns = {}
        if distances := series["distance_from_ode"]:
            columns["Distance from ODE", "per unit of size"] = list(map(number, distances))
            columns["", "Local exponent"] = ["", *(number(v, 3) for v in series["local_exponent"])]
        if shares := series["persistence"]:
            columns[f"Persist to t = {series['horizon']:g}", "per cent"] = list(map(_share, shares))
        at = f" at {point_label(series['parameters'])}" if series["parameters"] else ""
        blocks += [Heading(f"Population size{at}"), _table(sizes, columns)] if columns else []
        blocks += [f"Note: {note}" for note in series["notes"]]
    return blocks


def _fates(summaries: Sequence[Summary]) -> list[Block]:
    first = summaries[0]
    columns: Columns = {}
    # A swept R0 that is the reproduction number needs no second column.
    if any(number(s["parameters"].get("R0")) != number(s["R0"]) for s in summaries):
        group = "Computed" if "R0" in first["parameters"] else ""
        columns[group, "R0"] = [number(s["R0"]) for s in summaries]
    if any(number(s["R0"]) != number(s["R_initial"]) for s in summaries):
        columns["", "R_initial"] = [number(s["R_initial"]) for s in summaries]
    for kind in ("branching", "exact"):
        shares = [s[f"{kind}_minor_outbreak_probability"] for s in summaries]
        columns["", kind.capitalize()] = list(map(_percent, shares))
    if not first["minor_outbreak_probability"]:
        return [Heading("Early extinction, per cent"), _table(summaries, columns)]
    for key, title in fate_titles(first).items():
        if key == "minor_outbreak_probability" or any(s[key]["estimate"] for s in summaries):
            columns["", title] = [_share(summary[key]) for summary in summaries]
    return [Heading("Per cent of runs (95% interval)"), _table(summaries, columns)]


def _means(summaries: Sequence[Summary]) -> list[Block]:
    columns: Columns = {("", "Major from"): [number(s["outbreak_threshold"]) for s in summaries]}
    for group, key, kinds in (
        ("Infections", "total_infections", ["all", "major"]),
        ("Peak", "peak_infected", ["major"]),
        ("Peak time", "peak_time", ["major"]),
    ):
        for kind in kinds:
            columns[group, f"{kind} runs"] = [mean_cell(s[key][kind]) for s in summaries]
        columns[group, "ODE"] = [number(s[key]["ode"]) for s in summaries]
    heading = "Means beside the ODE" if summaries[0]["total_infections"]["all"] else "The ODE"
    return [Heading(heading), _table(summaries, columns)]


def _long_run(summaries: Sequence[Summary]) -> list[Block]:
    ends = [summary["infected_at_end"] for summary in summaries]
    if not any(end["equilibrium"] for end in ends):
        return []
    rows: list[Summary] = [s["long_run"]["infected"] if s["long_run"] else {} for s in summaries]
    columns: Columns = {
        ("Mean", "survivors"): [mean_cell(row.get("mean")) for row in rows],
        ("Mean", "ODE"): [number(end["ode"]) for end in ends],
        ("Mean", "equilibrium"): [number(end["equilibrium"]) for end in ends],
        ("SD", "survivors"): [mean_cell(row.get("sd")) for row in rows],
        ("SD", "linear noise"): [number(row.get("linear_noise_sd")) for row in rows],
    }
    return [Heading("Infected at the end"), _table(summaries, columns)]


def _table(summaries: Sequence[Summary], columns: Columns) -> Table:
    """The swept values, then the columns that hold anything."""
    swept = list(summaries[0]["parameters"])
    filled = [
        *((("", key), [f"{s['parameters'][key]:g}" for s in summaries]) for key in swept),
        *((titles, cells) for titles, cells in columns.items() if set(cells) != {"-"}),
    ]
    groups, header = zip(*(titles for titles, _ in filled), strict=True)
    rows = list(zip(*(cells for _, cells in filled), strict=True))
    return Table(header, rows, text_columns=0, groups=groups if any(groups) else ())


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    return f"{100 * share:g}" if share in (0, 1) else f"{100 * share:.2f}"


def _share(estimate: Mapping[str, float]) -> str:
    return "{estimate} ({low}-{high})".format(**{k: _percent(v) for k, v in estimate.items()})
