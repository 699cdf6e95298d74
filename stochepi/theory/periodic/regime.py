"""A periodic model as it would go on for ever, and the cases that arrive in it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stochepi import limits
from stochepi.engines.ode.events import OdeEvents
from stochepi.errors import NotApplicableError
from stochepi.expressions.tree import TIME, Number, names
from stochepi.expressions.values import Array, known_values
from stochepi.model.agenda import event_times, series_pieces, tidy
from stochepi.model.event import Event, Series
from stochepi.model.groups import base_name
from stochepi.model.point import Point
from stochepi.theory.notes import Caveat, Note
from stochepi.theory.periodic.period import event_period

JUST_SHORT = 1 - 1e-11  # of a period, which leaves its last instant's events to the next one


@dataclass(frozen=True)
class Regime:
    point: Point  # with repeating events alone, as it stands after the others at time 0
    period: float
    onset: float  # from when the scenario's own events repeat
    seedings: list[Event]
    first_period: int  # that is wholly after the onset

    def lasting(self, periods: int) -> Point:
        network = self.point.network
        series = tuple(self._repeated(each, periods) for each in network.series)
        network = replace(network, series=series) if series else network
        return replace(self.point, network=network, end=periods * self.period * JUST_SHORT)

    @property
    def most_periods(self) -> int:
        """That one point can hold."""
        once = self.lasting(1)
        times = sum(len(series.times) for series in once.network.series)
        return max(limits.EVENT_TIMES // 4 // (times + len(once.agenda(once.end or 0))), 1)

    def _repeated(self, series: Series, periods: int) -> Series:
        starts, pieces = zip(*series_pieces(series, self.point.parameters), strict=True)
        phases = np.array([0, *(t for t in starts if 0 < t < self.period * JUST_SHORT)])
        held = [pieces[k] for k in np.searchsorted(starts, phases, side="right") - 1]
        level, slope, since = series.variables
        values = [
            Number(float(piece[level] + piece.get(slope, 0) * (phase - piece.get(since, 0))))
            for piece, phase in zip(held, phases, strict=True)
        ]
        times = tidy((np.arange(periods + 1)[:, None] * self.period + phases).ravel())
        return replace(
            series, times=list(map(Number, times.tolist())), values=values * (periods + 1)
        )


def regime_of(point: Point, period: float, notes: list[Note]) -> Regime:
    network, repeating, seedings = point.network, list[Event](), list[Event]()
    events, state, onset = OdeEvents(point), point.initial, 0.0
    for event in network.events:
        if event.condition:
            _refuse_unless_left_to_the_infected(event, point)
            notes.append(Caveat.CONDITIONS_LEFT_OUT())
            continue
        times = np.array(known_values(event.times, point.parameters), dtype=float)
        if point.is_seeding(event) and event.changed <= network.index.keys():
            seedings.append(event)
        elif every := _repeats_within(event, times, period, point):
            times = times if event.period else times[times < times.min() + every * (1 - 1e-9)]
            phases = tuple(map(Number, (tidy(times / every) % 1 * every).tolist()))
            repeating.append(replace(event, times=phases, period=Number(every)))
            onset = max(onset, times.max() if times.max() >= every else 0)
        elif not times.any():
            state = events.fire(event, state, 0.0)
        elif times.min() <= (point.end or math.inf):
            raise NotApplicableError(f"{event.label} does not repeat with the period of {period:g}")
    notes += [Caveat.PERIODIC_FROM(onset)] if onset else []
    if repeated := dict.fromkeys(base_name(s.name) for s in network.series if s.is_repeated):
        notes.append(Caveat.SERIES_REPEATED(tuple(repeated)))
    # What events scale is read where the scenario's own have all begun, at the start of a period.
    first_period, events = math.floor(onset / period + 1e-9) + 1, OdeEvents(point)
    for time, due in point.agenda(first_period * period * JUST_SHORT).items():
        for event in (
            e for e in due.events if e not in seedings and e.changed - network.index.keys()
        ):
            events.fire(event, state, time)
    parameters = dict(zip(point.parameters, events.values.tolist(), strict=True))
    if network.events:
        network = replace(network, events=tuple(repeating))
    return Regime(
        replace(point, network=network, parameters=parameters, initial=state),
        period,
        onset,
        seedings,
        first_period,
    )


def first_arrival(point: Point, regime: Regime) -> tuple[float, Array] | None:
    """Its time and its cases by type, if all come at one moment and chance plays no part."""
    infected, events = point.network.is_infected, OdeEvents(point)
    arrivals = [(0.0, regime.point.initial[infected])]
    for event in regime.seedings:
        for time in event_times(event, point.parameters, point.end or 1e300 * (not event.period))[
            :2
        ]:
            after = events.fire(event, np.where(infected, 0, point.initial), time)
            arrivals.append((time, after[infected] + (math.nan if event.moves else 0)))
    arrivals = [(time, cases) for time, cases in arrivals if cases.any()]
    if len(arrivals) != 1 or point.importations or (arrivals[0][1] % 1).any():
        return None
    return arrivals[0]


def _repeats_within(event: Event, times: Array, period: float, point: Point) -> float | None:
    every = event_period(event, point)
    if every is None and len(times) > 1 and np.allclose(np.diff(np.sort(times)), period):
        every = period if times.max() + period >= (point.end or 0) else None
    if not every or not math.isclose(period / every, round(period / every), rel_tol=1e-9):
        return None
    if TIME in names(*event.values):
        raise NotApplicableError(f"what {event.label} does depends on the time")
    for name in set(point.network.infected).intersection(event.assignments):
        raise NotApplicableError(f"{event.label} sets {name}, where it could move each case")
    if point.is_seeding(event):
        raise NotApplicableError(f"{event.label} both brings cases and changes the rates")
    return every


def _refuse_unless_left_to_the_infected(event: Event, point: Point) -> None:
    assert event.condition
    network = point.network
    nobody = dict.fromkeys([*network.infected, *network.counters], 0.0)
    if known_values([event.condition], {**point.constants, **nobody}) != [0]:
        raise NotApplicableError(
            f"{event.label} waits for a condition that can hold with nobody infected"
        )
