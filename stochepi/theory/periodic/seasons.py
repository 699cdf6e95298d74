"""All that theory says about a periodic model."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stochepi.errors import NotApplicableError, SimulationError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.background import Background, Stretch
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.notes import Caveat, Note, attempt
from stochepi.theory.periodic.arrival import ByArrival, by_arrival
from stochepi.theory.periodic.cycle import Cycle, long_run_cycle
from stochepi.theory.periodic.path import Path
from stochepi.theory.periodic.period import is_shown_by, period_of
from stochepi.theory.periodic.regime import Regime, first_arrival, regime_of
from stochepi.theory.periodic.reproduction import Linear

_LIKELY = 0.05
_ON_THE_PATH = 0.01  # of the population
_REPLACED = "disease-free state or R0"


@dataclass(frozen=True)
class Seasons:
    period: float
    R0: float
    averaged_R0: float
    growth_rate: float
    by_arrival: ByArrival | None
    arrival: float | None  # the scenario's own place on that curve
    ode_cycle: Cycle | None


def seasons(point: Point, threshold: int | None, notes: list[Note]) -> Seasons | None:
    """None unless something in the model repeats."""
    network = point.network
    if not (network.infections and network.has_interventions):
        return None
    found, own = _with_notes(point, threshold)
    if found:
        notes[:] = [note for note in notes if note.facts[:1] != (_REPLACED,)]
    notes += own
    return found


@lru_cache(maxsize=256)  # a comparison and its report both ask
def _with_notes(point: Point, threshold: int | None) -> tuple[Seasons | None, list[Note]]:
    notes, failures = list[Note](), list[Note]()
    found = attempt("periodic R0", lambda: _seasons(point, threshold, notes), failures)
    return found, notes if found else failures


def _seasons(point: Point, threshold: int | None, notes: list[Note]) -> Seasons | None:
    if (period := period_of(point, notes)) is None:
        return None
    try:
        regime = regime_of(point, period, notes)
        path = Path(regime, undoes_infection=True)
    except SimulationError as error:
        raise NotApplicableError(str(error).partition("\n")[0]) from None
    linear = Linear(path)
    R0, averaged = linear.reproduction_number(), linear.averaged.reproduction_number
    notes.insert(0, Caveat.PERIODIC(period))
    notes += [Caveat.IMPORTS_LEFT_OUT()] if point.importations else []
    if min(R0, averaged) < 1 - 1e-6 and max(R0, averaged) > 1 + 1e-6:
        notes.append(Caveat.AVERAGE_MISLEADS(averaged, R0))
    curve, arrival = attempt(
        "chance by date of arrival",
        lambda: _arrivals(point, regime, path, linear, threshold, notes),
        notes,
    ) or (None, None)
    chances = curve.major_outbreak_probability if curve else None
    if curve and chances is not None and R0 <= 1 and chances.max() >= _LIKELY:
        notes.append(
            Caveat.LIKELY_BUT_DOOMED(chances.max(), curve.time[chances.argmax()], threshold)
        )
    cycle = None
    if point.initial[point.network.is_infected].any() or point.can_be_reseeded:
        cycle = attempt("long-run cycle", lambda: long_run_cycle(point, regime, path.free), notes)
    is_local = R0 > 1 and not point.importations and point.initial.sum() > 2  # not in fractions
    if is_local and cycle and cycle.lowest_infected is not None and cycle.lowest_infected < 1:
        notes.append(Caveat.DEEP_TROUGH(cycle.lowest_infected))
    return Seasons(
        period, R0, averaged, linear.growth_rate() if averaged else np.nan, curve, arrival, cycle
    )


def _arrivals(
    point: Point,
    regime: Regime,
    path: Path,
    linear: Linear,
    threshold: int | None,
    notes: list[Note],
) -> tuple[ByArrival, float | None]:
    """Among the uninfected as the scenario has them, some of whom may be immune for good."""
    if not is_shown_by(point, path.dates):
        raise NotApplicableError(f"the rates swing too fast for {len(path.dates)} dates to show")
    if not np.array_equal(path.first_state, path.free.start):
        linear = Linear(path := Path(regime, undoes_infection=False))
    own = first_arrival(point, regime)
    cases: Array = np.eye(path.offspring.types)[linear.averaged.F.any(axis=1).argmax()]
    can_survive = linear.averaged.infectious.any() and linear.growth_rate() > 0
    curve = by_arrival(path, own[1] if own else cases, threshold, bool(can_survive))
    if own and (own[0] < regime.onset or not _is_on_the_path(point, path, own[0])):
        notes += [Caveat.OFF_THE_PATH()] if threshold else []
        return curve, None
    return curve, own[0] % regime.period if own else None


def _is_on_the_path(point: Point, path: Path, time: float) -> bool:
    background, just_after = Background(DiseaseFree(point)), time + 1e-6 * path.period
    background.extend(just_after)
    stretch = [s for s in background.history if isinstance(s, Stretch) and s.start <= just_after][
        -1
    ]
    ours, its = (
        state[path.free.influential]
        for state in (stretch.state(just_after), path.state(just_after))
    )
    if path.free.is_held:
        ours = ours * its.sum() / (ours.sum() or 1)
    return bool(
        (
            abs(ours - its)
            <= _ON_THE_PATH * its + point.initial[point.network.is_infected].sum() + 1e-9
        ).all()
    )
