"""Whether the disease can invade: R0, the threshold and the chance of early extinction."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from stochepi.engines.ode.mean_field import MeanField
from stochepi.engines.ode.solution import OdeSolution
from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.network import Network
from stochepi.model.point import Point
from stochepi.theory.invasion.branching import Branching
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.effective import effective_reproduction_numbers
from stochepi.theory.invasion.next_generation import next_generation
from stochepi.theory.invasion.threshold import Sizes, default_threshold, outbreak_sizes
from stochepi.theory.invasion.triggers import smallest_trigger
from stochepi.theory.notes import Caveat, Note, attempt

# Where rates change, a line counts as surviving once it has outgrown the population, within these.
_OUTGROWN = 10**4, 10**7
_MOST_PAST_A_TRIGGER = 0.02
_NOTICEABLE = 1e-5


@dataclass(frozen=True)
class Outlook:
    """What does not apply is None, with the reason in `notes`."""

    disease_free_state: Array | None = None
    R0: float | None = None
    R_initial: float | None = None
    extinction_probability: float | None = None
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True)
class Invasion(Outlook):
    """With all that an ensemble is judged by."""

    free: DiseaseFree | None = None
    branching: Branching | None = None
    extinction_by_first_case: dict[str, float] | None = None
    sizes: Sizes = field(default_factory=lambda: Sizes(0))
    trigger: float = math.inf  # the fewest infections at which an event on a condition can fire

    def within(self, infections: int) -> float | None:
        """The chance of extinction with fewer infections than this, whatever the rates."""
        with suppress(NotApplicableError):
            return self.branching.before(infections).probability if self.branching else None
        return None

    def minor_probability(self, threshold: int, notes: list[Note]) -> float | None:
        """The chance of extinction before the threshold: under constant rates, as it recedes."""
        branching, whole = self.branching, self.extinction_probability
        if (
            branching is None
            or whole is None
            or whole < _NOTICEABLE
            or branching.background.is_steady
        ):
            return whole
        found = attempt("branching minor share", lambda: branching.before(threshold), notes)
        if found is None:
            return None
        return whole if abs(found.probability - whole) < _NOTICEABLE else found.probability


@lru_cache(maxsize=256)  # a run and its comparison both ask
def invasion(point: Point) -> Invasion:
    notes = assumptions(point.network)
    free = attempt("R0 or extinction probability", lambda: DiseaseFree(point), notes)
    if free is None:
        return Invasion(notes=notes)
    first_field, start = free.at_time_zero
    state = attempt("disease-free state or R0", lambda: free.state, notes)
    R0 = None
    if state is not None:
        R0 = attempt("R0", lambda: free.next_generation.reproduction_number, notes)
    R_initial = R0
    if R0 is None or not np.array_equal(np.asarray(state), start):
        R_initial = attempt(
            "R_initial", lambda: next_generation(first_field, start).reproduction_number, notes
        )
    if R0 is not None and R_initial is not None:
        notes += on_the_state(free, R0, R_initial)
    sizes = outbreak_sizes(free, first_field, start, R=R_initial)
    found = Invasion(state, R0, R_initial, notes=notes, free=free, sizes=sizes)
    return attempt("branching probability", lambda: _with_branching(found, free), notes) or found


def threshold_of(
    point: Point, times: Array, ode: OdeSolution, effective: Array | None = None
) -> int:
    """The default one. `effective` is the reproduction number along the ODE, at these times."""
    theory, network = invasion(point), point.network
    sizes = theory.sizes
    if theory.free and not network.has_constant_rates:  # a season may start low
        if effective is None:
            effective = effective_reproduction_numbers([point], times, [ode])[0]
        if effective[top := int(np.nan_to_num(effective).argmax())] > (theory.R_initial or 0):
            then = theory.free.field.with_values(ode.parameters[:, top])
            sizes = outbreak_sizes(theory.free, then, theory.free.at_time_zero[1], times[top])
            if math.isinf(sizes.major):  # the susceptible have yet to build up
                sizes = outbreak_sizes(theory.free, then, ode.states[:, top], times[top])
    # Cases from outside add up to any number, though none of them starts an outbreak.
    is_own = math.isfinite(sizes.major) or not point.can_be_reseeded
    return default_threshold(sizes, _first_wave(point, times, ode) if is_own else math.inf)


def _first_wave(point: Point, times: Array, ode: OdeSolution) -> float:
    """Its infections in the ODE. Infinite unless that has doubled, and stopped growing fast."""
    hosts = point.network.is_infected_host
    labels = {point.network.labels[name] for name in np.array(point.network.compartments)[hosts]}
    heights = dict(zip(point.network.reported, ode.peak_heights, strict=True))
    first, curve = point.initial[hosts].sum(), ode.states[hosts].sum(axis=0)
    if sum(heights[label] for label in labels) <= 2 * first:
        return math.inf
    highest = np.maximum.accumulate(curve)
    is_trough = (curve[:-1] < highest[:-1] / 10) & (np.diff(curve) > 0) & (highest[:-1] > 2 * first)
    if is_trough.any():
        return float(ode.infections[is_trough.argmax()])
    field = MeanField(point).with_values(ode.parameters[:, -1])
    rise = field.drift(ode.states[:, -1], times[-1])[hosts].sum()
    has_crested = rise * times[-1] <= curve[-1] / 2 or curve[-1] < ode.peak_infected / 2
    return ode.total_infections if has_crested else math.inf


def assumptions(network: Network) -> list[Note]:
    """Where the arrows leave room for another reading than the one taken."""
    notes = [Caveat.CARRIERS(network.declared(network.unlisted))] if network.unlisted else []
    if network.pathogens and network.shedding and not network.states_infections:
        notes.append(Caveat.PATHOGENS(network.declared(network.pathogens)))
    return notes


def on_the_state(free: DiseaseFree, R0: float, R_initial: float) -> Iterator[Note]:
    network, start = free.network, free.at_time_zero[1]
    if free.point.importations:
        yield Caveat.IMPORTS_LEFT_OUT()
    if min(R_initial, 1) - 1e-9 > R0 and R_initial > 1:
        yield Caveat.FAR_FROM_REST(R0, R_initial)
    if free.held_growth:
        yield Caveat.HELD(free.held_growth)
    for is_marked, kind in ((True, Caveat.PUT_BACK), (False, Caveat.LEFT_IN_PLACE)):
        classes = [n for n, marked in free.history.undecided.items() if marked == is_marked]
        if any(start[network.index[name]] for name in classes):
            yield kind(network.declared(classes))


def _with_branching(found: Invasion, free: DiseaseFree) -> Invasion:
    branching, network = Branching(free), free.network
    each = max(found.sizes.susceptibles or math.inf, _OUTGROWN[0])
    outgrown = int(min(each * max(branching.background.cases(), 1), _OUTGROWN[1]))
    is_steady = branching.background.is_steady
    ends = branching.at_all() if is_steady else branching.before(outgrown)
    size = math.inf
    if trigger := smallest_trigger(free, branching.background):
        size, event = trigger
        reach = int(min(size, outgrown))
        early = branching.before(reach).probability if reach else -1
        if ends.probability - early > _MOST_PAST_A_TRIGGER:
            raise NotApplicableError(
                f"{event.label} fires on a condition that a small outbreak can meet"
            )
        found.notes.append(Caveat.TRIGGERS_LEFT_OUT())
    if not free.is_at_rest(free.start):
        found.notes.append(Caveat.BACKGROUND_MOVES())
    chances = dict(zip(network.infected_in_order, map(float, ends.by_type), strict=True))
    firsts = {
        name: chances[parts[0]] for name, parts in network.reported.items() if parts[0] in chances
    }
    return replace(
        found,
        branching=branching,
        extinction_probability=ends.probability,
        extinction_by_first_case=firsts,
        trigger=size,
    )
