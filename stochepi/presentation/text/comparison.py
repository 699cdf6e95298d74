"""The tables of a comparison at one point."""

from functools import partial

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import ComparedPoint
from stochepi.findings.comparison.extinction import SPARSE_STRIDE
from stochepi.findings.comparison.outcomes import Fates
from stochepi.presentation.display import Block, Table, count, number, percent
from stochepi.presentation.words.phrases import span

_MOST_COMPARTMENTS_LISTED = 40
_MOST_TIMES_LISTED = 5


def point_blocks(point: ComparedPoint) -> list[Block]:
    blocks: list[Block] = []
    fates = point.fates
    branching = percent(fates.branching_minor_outbreak_probability)
    if point.total_infections:
        numbers = {"R0": point.R0, "R_initial": point.R_initial}
        line = ", ".join(f"{n} = {number(x)}" for n, x in numbers.items() if x is not None)
        more = f"Branching extinction: {branching}."
        if fates.outbreak_threshold:
            more = f"An outbreak is major from {fates.outbreak_threshold:,} new infections."
        blocks.append(f"{line or 'No R0'}. {more}")
    if shares := fate_shares(fates):
        rows = [
            [title, percent(s.estimate), span(s, percent), "", ""] for title, s in shares.items()
        ]
        rows[0][3:] = branching, percent(fates.exact_minor_outbreak_probability)
        blocks += [_beside_theory(["Outcome", "Share"], rows), *_over_time(point)]
    blocks.append(_means(point))
    if len(point.state_at_end) > _MOST_COMPARTMENTS_LISTED or any(
        each.group for each in point.attack_rates or ()
    ):
        blocks.append("The JSON output has the state of every compartment at the end.")
    return [*blocks, *_long_run(point)]


def fate_shares(fates: Fates) -> dict[str, Estimate]:
    """By title. Of runs that were stopped at the threshold, the end is unknown."""
    shares = {
        "Minor outbreak": fates.minor_outbreak_probability,
        "Major outbreak": None
        if fates.major_extinct_probability
        else fates.major_outbreak_probability,
        "Major, died out": fates.major_extinct_probability,
        "Major, persists": fates.major_persisting_probability,
        "Undecided": fates.undecided_probability,
    }
    return {title: share for title, share in shares.items() if share}


def mean_cell(estimate: Estimate | None) -> str:
    return count(estimate.estimate if estimate else None)


def _means(point: ComparedPoint) -> Table:
    outcomes = {
        "Total infections": point.total_infections,
        "Peak infected": point.peak_infected,
        "Peak time": point.peak_time,
    }
    rows = {title: means for title, means in outcomes.items() if means}
    is_grouped = any(each.group for each in point.attack_rates or ())
    at_end = list(point.state_at_end.items())[: _MOST_COMPARTMENTS_LISTED * (not is_grouped)]
    rows |= {f"{name} at the end": means for name, means in at_end}
    ended = point.fates.major_extinct_probability
    samples = {
        "All runs": [means.all for means in rows.values()],
        "Major runs": [means.major for means in rows.values()],
        # Unless some major outbreaks end, these are the same runs again.
        "Persisting runs": [m.persisting for m in rows.values() if ended and ended.estimate],
    }
    columns = {title: list(map(mean_cell, cells)) for title, cells in samples.items() if any(cells)}
    corner = "Mean" if columns else ""
    people = partial(count, individuals=point.individuals)
    columns["ODE"] = [people(means.ode) for means in rows.values()]
    if any(means.equilibrium is not None for means in point.state_at_end.values()):
        columns["Equilibrium"] = [people(getattr(m, "equilibrium", None)) for m in rows.values()]
    return Table([corner, *columns], list(zip(rows, *columns.values(), strict=True)))


def _beside_theory(titles: list[str], rows: list[list[str]]) -> Table:
    """Without the last columns, of theory, if they are empty."""
    width = max([3, *(k + 1 for k in (3, 4) if any(row[k].strip("-") for row in rows))])
    header = [*titles, "95% interval", "Branching", "Exact"]
    return Table(header[:width], [row[:width] for row in rows])


def _over_time(point: ComparedPoint) -> list[Block]:
    curve = point.extinction_over_time
    if not curve or not curve.ensemble[-1].estimate:
        return []
    rows = [
        [
            f"t = {curve.time[index]:g}",
            percent(curve.ensemble[index].estimate),
            span(curve.ensemble[index], percent),
            *(percent(None if c is None else c[index]) for c in (curve.branching, curve.exact)),
        ]
        for index in range(len(curve.time) - 1, -1, -SPARSE_STRIDE)[:_MOST_TIMES_LISTED][::-1]
    ]
    title = "Minor, and over by" if curve.minor_only else "Extinct by"
    blocks: list[Block] = [_beside_theory([title, "Share"], rows)]
    ended = point.fates.major_extinct_probability
    if not curve.minor_only and curve.branching is not None and ended and ended.estimate:
        blocks.append(
            "The share includes major outbreaks once they end; branching leaves them out."
        )
    return blocks


def _long_run(point: ComparedPoint) -> list[Block]:
    if not (found := point.long_run):
        return []
    rows = [
        [
            n,
            mean_cell(at.mean),
            count(at.equilibrium),
            mean_cell(at.sd),
            count(at.linear_noise_sd),
        ]
        for n, at in list(found.state.items())[:_MOST_COMPARTMENTS_LISTED]
    ]
    header = [f"{found.runs:,} surviving runs", "Mean", "Equilibrium", "SD", "Linear noise"]
    return [Table(header, rows)]
