"""The tables of seasons and of fade-outs."""

from collections.abc import Sequence

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.analysis import AnalysedPoint
from stochepi.findings.compared import ComparedPoint
from stochepi.presentation.display import (
    Block,
    Heading,
    Table,
    coordinate_cell,
    filled,
    number,
    percent,
)
from stochepi.presentation.words.endemic import on_the_cycle
from stochepi.theory.periodic.arrival import ByArrival

_DATES_LISTED = 12


def season_blocks(points: Sequence[AnalysedPoint | ComparedPoint]) -> list[Block]:
    rows = []
    for point in points:
        if found := point.periodic:
            numbers = number(found.period), number(found.R0), number(found.averaged_R0)
            cycle = on_the_cycle(found.ode_cycle) if found.ode_cycle else "-"
            rows.append([*map(coordinate_cell, point.parameters.values()), *numbers, cycle])
    if not rows:
        return []
    header = [*points[0].parameters, "Period", "Periodic R0", "By averaging", "The ODE's cycle"]
    if len({tuple(row[-4:]) for row in rows}) == 1 and len(rows) == len(points):
        header, rows = header[-4:], [rows[0][-4:]]
    blocks: list[Block] = [Heading("Seasons"), Table(header, rows, text_columns=0)]
    curve = points[0].periodic.by_arrival if points[0].periodic and not points[1:] else None
    return blocks + ([_arrivals(curve)] if curve and curve.outbreak_threshold else [])


def fade_out_blocks(points: Sequence[ComparedPoint]) -> list[Block]:
    regimes = [(point, point.endemic) for point in points if point.endemic]
    if not regimes:
        return []
    is_yearly = any(regime.fade_outs_per_year for _, regime in regimes)
    rows = []
    for point, regime in regimes:
        absent, found = regime.share_of_time_without_infection, regime.spectrum
        rows.append(
            [
                *map(coordinate_cell, point.parameters.values()),
                percent(regime.fade_out_probability.estimate),
                _with_interval(regime.fade_outs_per_year if is_yearly else regime.fade_out_rate, 2),
                percent(absent.estimate) if absent else "-",
                _with_interval(found.period if found else None, 3),
                number(found.linear_noise_period if found else None, 3),
            ]
        )
    keys = list(points[0].parameters)
    header = [
        *keys,
        "ever",
        "a year" if is_yearly else "per unit of time",
        "of the time",
        "runs",
        "linear noise",
    ]
    groups = [*[""] * len(keys), "Fades out", "Fades out", "Absent", *["Epidemics recur every"] * 2]
    return [Heading("Persistence (95% intervals)"), filled(Table(header, rows, 0, groups))]


def _arrivals(curve: ByArrival) -> Table:
    assert curve.major_outbreak_probability is not None
    columns = (
        curve.time,
        curve.reproduction_number,
        curve.major_outbreak_probability,
        curve.survival_probability,
    )
    rows = [
        [number(time), number(R), *(percent(p) if p >= 0 else "-" for p in chances)]
        for time, R, *chances in list(zip(*columns, strict=True))[
            :: len(curve.time) // _DATES_LISTED
        ]
    ]
    header = ["Arrival in the period", "R then", "Major outbreak", "Never dies out"]
    return Table(header, rows, text_columns=0)


def _with_interval(estimate: Estimate | None, digits: int) -> str:
    if estimate is None:
        return "-"
    return "{} ({} to {})".format(*(number(value, digits) for value in vars(estimate).values()))
