"""The model: a list of transitions, from which everything else derives."""

import itertools
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from stochepi.errors import InputError, unknown
from stochepi.expressions.naming import canonical
from stochepi.expressions.tree import (
    SYSTEM_SIZE,
    TIME,
    ZERO,
    Expression,
    Name,
    calls,
    depend_on,
    fold,
    names,
    nodes,
    substitute,
)
from stochepi.expressions.values import Array, known_values
from stochepi.model.data import Stream
from stochepi.model.dependence import imported_part
from stochepi.model.event import Event, Series
from stochepi.model.groups import Quantity, base_name
from stochepi.model.outcome import Outcome
from stochepi.model.transition import Transition


@dataclass(frozen=True, eq=False)
class Network:
    """A parsed model, with its groups, stages and definitions written out."""

    compartments: tuple[str, ...]
    transitions: tuple[Transition, ...]
    definitions: Mapping[str, Expression]
    infected: tuple[str, ...]  # all that carry the infection
    infections: tuple[str, ...]  # the transitions that are new infections
    quantities: Mapping[str, Quantity]  # the compartments as declared, with their groups
    families: Mapping[
        str, Quantity
    ]  # the transitions as declared, with the groups of their indices
    events: tuple[Event, ...] = ()
    series: tuple[Series, ...] = ()
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    observed: Mapping[str, Expression] = field(default_factory=dict)  # recorded beside the counts
    outcomes: tuple[Outcome, ...] = ()
    data: tuple[Stream, ...] = ()
    # The numbers of firings that are used, each with the transitions that it counts.
    counters: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ode_only: tuple[str, ...] = ()  # the transitions that are flows, and not jumps of individuals
    forbids_overdrafts: bool = False  # whether a flow out of an empty source is an error
    period: float | None = None  # of the rates, if the scenario states it
    # The rest is filled in by `roles`.
    unlisted: tuple[str, ...] = ()  # the infected that the user's list leaves out
    pathogens: tuple[str, ...] = ()  # the infected that are no hosts
    susceptible: tuple[str, ...] = ()
    shedding: tuple[str, ...] = ()  # the transitions that make pathogens
    states_infections: bool = False

    @cached_property
    def index(self) -> dict[str, int]:
        return {compartment: i for i, compartment in enumerate(self.compartments)}

    @cached_property
    def reported(self) -> dict[str, tuple[str, ...]]:
        """The counts that results hold, each with the compartments that it is the sum of."""
        elements = (name for quantity in self.quantities.values() for name in quantity.elements)
        return {name: self.stages.get(name, (name,)) for name in elements}

    @cached_property
    def labels(self) -> dict[str, str]:
        """For each compartment, the count that it is reported in."""
        return {part: label for label, parts in self.reported.items() for part in parts}

    @cached_property
    def is_infected(self) -> np.typing.NDArray[np.bool_]:
        return self.marked(self.infected)

    @cached_property
    def infected_in_order(self) -> list[str]:
        """As in `compartments`, which is the order of the rows of F and V."""
        return sorted(self.infected, key=self.index.__getitem__)

    @cached_property
    def sparse_stoichiometry(self) -> csr_array:
        """The change of each compartment (row) by each transition (column)."""
        return self._matrix(transition.change for transition in self.transitions)

    @cached_property
    def sparse_needs(self) -> csr_array:
        """How many of each compartment (row) each transition (column) needs in order to fire."""
        return self._matrix(transition.sources for transition in self.transitions)

    @cached_property
    def stoichiometry(self) -> Array:
        """Dense, for the analyses that take small models only."""
        return np.asarray(self.sparse_stoichiometry.toarray())

    @cached_property
    def needs(self) -> Array:
        return np.asarray(self.sparse_needs.toarray())

    @cached_property
    def infected_change(self) -> Array:
        """The change of the infected total by each transition."""
        return np.asarray(self.is_infected @ self.sparse_stoichiometry)

    @cached_property
    def takes_infected(self) -> np.typing.NDArray[np.bool_]:
        """Which transitions need an infected individual in order to fire."""
        return np.asarray(self.is_infected @ self.sparse_needs > 0)

    @cached_property
    def listed(self) -> tuple[str, ...]:
        """The infected as the user lists them. Their total is the one whose peak is taken."""
        unlisted = set(self.unlisted)
        return tuple(name for name in self.infected if name not in unlisted)

    @cached_property
    def is_infected_host(self) -> np.typing.NDArray[np.bool_]:
        return self.is_infected & ~self.marked(self.pathogens)

    @cached_property
    def new_infections(self) -> Array:
        """The number of new infections in one firing of each transition."""
        is_infection = np.isin([t.name for t in self.transitions], self.infections)
        hosts = self.is_infected_host @ self.sparse_stoichiometry
        return np.where(is_infection, np.maximum(hosts, 1), 0.0)

    @cached_property
    def openings(self) -> list[Transition]:
        """The transitions that, for some values, add to the infected while there are none."""
        places = np.flatnonzero((self.infected_change > 0) & ~self.takes_infected)
        entries = [self.transitions[place] for place in places]
        rates = known_values((t.rate for t in entries), dict.fromkeys(self.infected, 0.0))
        return [t for t, rate in zip(entries, rates, strict=True) if rate != 0]

    @cached_property
    def local(self) -> "Network":
        """Without the part of each rate that is importation."""
        if not (doors := set(self.openings)):
            return self
        spreading = {*self.infections, *self.shedding}
        roles = self.index, set(self.susceptible), set(self.infected)

        def local_rate(t: Transition) -> Expression:
            return t.rate - imported_part(t.rate, *roles) if t.name in spreading else ZERO

        return self.with_rates(local_rate(t) if t in doors else t.rate for t in self.transitions)

    @cached_property
    def may_fire_without_infection(self) -> list[int]:
        """The transitions that do for some values of the parameters."""
        rates = known_values(self.rates, dict.fromkeys(self.infected, 0.0))
        # I^p is 1 at p = 0.
        powers = fold(
            self.rates, lambda n, inner: any(inner) or getattr(n, "operation", 0) == "power"
        )
        may_have_rate = np.array([rate != 0 for rate in rates], bool) | np.array(powers, bool)
        return list(np.flatnonzero(may_have_rate & ~self.takes_infected).tolist())

    def marked(self, compartments: Iterable[str]) -> np.typing.NDArray[np.bool_]:
        marks = np.zeros(len(self.compartments), bool)
        marks[[self.index[name] for name in compartments if name in self.index]] = True
        return marks

    def parts(self, declared: str) -> tuple[str, ...]:
        """All the groups and stages of a compartment."""
        return tuple(p for name in self.quantities[declared].elements for p in self.reported[name])

    def declared(self, parts: Iterable[str]) -> tuple[str, ...]:
        """These compartments by their declared names, or by their labels if only some groups."""
        labels = dict.fromkeys(self.labels[part] for part in parts)
        whole = {n for n, q in self.quantities.items() if all(e in labels for e in q.elements)}
        return tuple({base_name(n) if base_name(n) in whole else n: None for n in labels})

    def by_label(self, values: Iterable[float]) -> dict[str, float]:
        """A value for each compartment, with the stages added up as results report them."""
        of = dict(zip(self.compartments, values, strict=True))
        return {
            label: float(sum(of[part] for part in parts)) for label, parts in self.reported.items()
        }

    @cached_property
    def is_large(self) -> bool:
        """Whether code generated for it would take longer to compile than tables take to run."""
        return len(self.transitions) > 32 or len(nodes(*self.rates)) > 500

    @cached_property
    def mutable(self) -> tuple[str, ...]:
        """The parameters that events and series change during a run."""
        assigned = [name for event in self.events for name in event.assignments]
        held = [name for s in self.series for name in s.variables[: 3 if s.linear else 1]]
        return tuple(
            name
            for name in dict.fromkeys([*assigned, *held, *self.watched_counters])
            if name not in self.index
        )

    @cached_property
    def watched_counters(self) -> tuple[str, ...]:
        """Those that events use. To theory they are parameters that start at 0."""
        used = {name for event in self.events for name in event.used} if self.counters else set()
        return tuple(name for name in self.counters if name in used)

    @cached_property
    def counting(self) -> "Network":
        """For the engines, to which a counter is one more compartment."""
        counters = defaultdict(list)
        for counter, counted in self.counters.items():
            for name in counted:
                counters[name].append(counter)
        transitions = (
            replace(t, targets={**t.targets, **dict.fromkeys(counters[t.name], 1)})
            for t in self.transitions
        )
        compartments = (*self.compartments, *self.counters)
        return replace(self, compartments=compartments, transitions=tuple(transitions), counters={})

    @cached_property
    def triggered_events(self) -> tuple[Event, ...]:
        return tuple(event for event in self.events if event.condition)

    @property
    def conditions(self) -> list[Expression]:
        return [event.condition for event in self.events if event.condition]

    @cached_property
    def uses_time(self) -> bool:
        """Whether a rate changes between one event and the next."""
        return TIME in names(*self.rates)

    @cached_property
    def has_constant_rates(self) -> bool:
        return {TIME, *self.mutable}.isdisjoint(names(*self.rates))

    @property
    def has_interventions(self) -> bool:
        """Whether events, series or the time change anything during a run."""
        return bool(self.events) or not self.has_constant_rates

    def switches(self, operations: Container[str]) -> list[Expression]:
        """The tests of these kinds in the rates that turn on the state."""
        tests = calls(self.rates, operations)
        return list(itertools.compress(tests, depend_on(tests, self.index)))

    def with_rates(self, rates: Iterable[Expression]) -> "Network":
        pairs = zip(self.transitions, rates, strict=True)
        return replace(self, transitions=tuple(replace(old, rate=rate) for old, rate in pairs))

    def substituted(self, values: Mapping[str, Expression]) -> "Network":
        """With these names replaced in the rates, the events, the outcomes and the data."""
        events = tuple(e.rewritten(lambda old: substitute([old], values)[0]) for e in self.events)
        observed = dict(zip(self.observed, substitute(self.observed.values(), values), strict=True))
        changed = self.with_rates(substitute(self.rates, values))
        formulas = substitute((outcome.formula for outcome in self.outcomes), values)
        outcomes = tuple(
            replace(o, formula=f) for o, f in zip(self.outcomes, formulas, strict=True)
        )
        data = tuple(each.with_formulas(substitute(each.formulas, values)) for each in self.data)
        return replace(changed, events=events, observed=observed, outcomes=outcomes, data=data)

    @cached_property
    def in_individuals(self) -> "Network":
        """For counts X = system_size * x, where the model is written in terms of x."""
        size = Name(SYSTEM_SIZE)
        scaled = self.substituted(
            {name: Name(name) / size for name in (*self.compartments, *self.counters)}
        )

        def scale(event: Event) -> Event:
            counts = {n: size * value for n, value in event.assignments.items() if n in self.index}
            return replace(event, assignments={**event.assignments, **counts})

        scaled = replace(scaled, events=tuple(map(scale, scaled.events)))
        return scaled.with_rates(size * rate for rate in scaled.rates)

    @property
    def rates(self) -> list[Expression]:
        return [transition.rate for transition in self.transitions]

    def _matrix(self, columns: Iterable[Mapping[str, int]]) -> csr_array:
        entries = [
            (self.index[compartment], column, amount)
            for column, amounts in enumerate(columns)
            for compartment, amount in amounts.items()
        ]
        rows, places, amounts = np.array(entries, dtype=int).reshape(-1, 3).T
        shape = len(self.compartments), len(self.transitions)
        return csr_array((amounts.astype(float), (rows, places)), shape)


def selection(chosen: Sequence[str], valid: Sequence[str], kind: str) -> list[str]:
    picked = distinct([canonical(name) for name in chosen])
    for name in picked:
        if name not in valid:
            raise unknown(kind, name, valid)
    return picked


def distinct(listed: list[str]) -> list[str]:
    seen = set()
    for name in listed:
        if name in seen:
            raise InputError(f"{name!r} is given twice", "Remove or rename one.", culprit=name)
        seen.add(name)
    return listed
