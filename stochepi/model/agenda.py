"""What is known in advance to happen, and when: timed events and the steps of series."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.values import Array, evaluate, known_values
from stochepi.model.event import Event, Series
from stochepi.model.network import Network


@dataclass
class Appointment:
    values: dict[str, float] = field(default_factory=dict)  # of series, set before any event
    events: list[Event] = field(default_factory=list)  # in the order of the scenario


def agenda(
    network: Network, parameters: Mapping[str, float], end: float, last_event: float = math.inf
) -> dict[float, Appointment]:
    """By rising time, from 0 to `end` inclusive. Both ends have an entry."""
    appointments: dict[float, Appointment] = defaultdict(Appointment)
    for series in network.series:
        for time, values in series_pieces(series, parameters):
            appointments[max(time, 0.0)].values |= values
    for event in network.events:
        for time in event_times(event, parameters, min(end, last_event)):
            appointments[time].events.append(event)
    times = sorted({0.0, end, *(time for time in appointments if time <= end)})
    return {time: appointments[time] for time in times}


def series_pieces(
    series: Series, parameters: Mapping[str, float]
) -> Iterator[tuple[float, dict[str, float]]]:
    """When each piece starts, the first at minus infinity, and the values of its variables."""
    times, values = (
        np.array(known_values(column, parameters), dtype=float)
        for column in (series.times, series.values)
    )
    with at("parameters", series.name):
        if not np.isfinite([times, values]).all():
            raise InputError("a time or a value is not finite", "Look for a division by zero.")
        for earlier, later in itertools.pairwise(times):
            if later <= earlier:
                raise InputError(
                    f"{later:g} follows {earlier:g}", "Give the times in rising order."
                )
    slopes = np.append(np.diff(values) / np.diff(times), 0)
    pieces = [(values[0], 0.0, 0.0), *zip(values, slopes, times, strict=True)]
    variables = series.variables if series.linear else series.variables[:1]
    for start, piece in zip([-math.inf, *times], pieces, strict=True):
        yield float(start), dict(zip(variables, map(float, piece), strict=False))


def event_times(event: Event, parameters: Mapping[str, float], end: float) -> list[float]:
    """Tidied as the output grid is, so that an event at 3 * 0.1 shows in the output at 0.3."""
    firsts = [evaluate(time, parameters) for time in event.times]
    if not all(0 <= first < math.inf for first in firsts):
        raise InputError(
            "an event's time is negative or not finite",
            "A run starts at time 0, which is its start_date if it has one.",
            key=("events", event.index, "at"),
        )
    computed = [first for first in firsts if first <= end]
    if event.period is not None:
        with at("events", event.index, "every"):
            if not 0 < (period := evaluate(event.period, parameters)) < math.inf:
                raise InputError(f"the period is {period:g}", "It must be above 0.")
            repeats = sum(end - first for first in computed) / period
            limits.enforce(repeats, limits.EVENT_TIMES, "repeats", "Make it a transition instead.")
        computed = [
            time
            for first in computed
            for time in first + period * np.arange((end - first) // period + 2)
        ]
    return sorted(float(time) for time in tidy(computed) if time <= end)


def tidy(values: Iterable[float]) -> Array:
    """Drop rounding noise, so that 3 * 0.1 is found by `.sel(time=0.3)`."""
    return np.array([float(f"{value:.14g}") for value in values])
