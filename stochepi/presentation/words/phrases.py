"""The parts that many sentences share."""

import math
from collections.abc import Callable, Iterable

from stochepi.ensemble.intervals import Estimate
from stochepi.formats.calendar import Calendar, unit_name
from stochepi.presentation.display import count, number, percent

Format = Callable[[float], str]


def span(estimate: Estimate | None, shown: Format) -> str:
    if estimate is None or not math.isfinite(estimate.low):
        return "-"
    return f"{shown(estimate.low)} to {shown(estimate.high)}"


def interval(estimate: Estimate, shown: Format) -> str:
    """To follow the estimate. A single run has none."""
    return f" (95% interval {span(estimate, shown)})" if math.isfinite(estimate.low) else ""


def moment(time: float, calendar: Calendar) -> str:
    if calendar.start:
        return calendar.day(time)
    return f"{unit_name(calendar.unit) or 't ='} {number(time, 3)}"


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def outcome_format(kind: str, calendar: Calendar) -> Format:
    return (
        percent if kind == "ever" else calendar.day if kind == "first" and calendar.start else count
    )


def of_the_ode(kind: str, value: float, calendar: Calendar) -> str:
    """An outcome of one solution, in which a condition is met or it is not."""
    if kind == "ever":
        return "yes" if value else "no"
    if kind == "first" and math.isnan(value):
        return "never"
    return outcome_format(kind, calendar)(value)


def interval_cells(mean: Estimate | None, shown: Format = number) -> list[str]:
    return [shown(mean.estimate) if mean else "-", span(mean, shown)]
