"""The order in which one step takes the transitions. See docs/methods/engines.md.

An operator is all the exits from one compartment, or one other transition. Operators that leave
each other's hazards alone share a stage. A step takes the stages inwards by half its length each,
and then outwards again.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from stochepi.engines.jumps.direct.source import sources_to_check
from stochepi.expressions.ranges import range_of
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    chained,
    factors,
    fold,
    names,
    rebuilt,
)
from stochepi.model.expansion.stages import per_head
from stochepi.model.groups import base_name
from stochepi.model.network import Network
from stochepi.model.transition import Transition

_ENDLESS, _ROUNDING = Number(1e15), Number(1e-6)


class Half(IntEnum):
    """Where a stage changes its own hazards, its second half counts that change twice."""

    FIRST = 0
    MEASURING = 1  # which takes only the hazards that the first half has left
    SECOND = 2


@dataclass(frozen=True, eq=False)
class Operator:
    transitions: tuple[int, ...]
    takes: dict[str, tuple[int, int]]  # from each source: how many, and how many must stay
    feeds_back: bool
    room: Expression | None  # how often it can fire before a limit in its rate is reached


@dataclass(frozen=True)
class Pass:
    stage: int
    half: Half
    is_fresh: bool  # whether its hazards must be worked out anew
    operators: list[tuple[Operator, float]]  # each with its share of the step


@dataclass(frozen=True)
class Scheme:
    hazards: list[Expression]  # by transition: for each of its trials, or its whole rate
    stages: list[list[Operator]]
    passes: list[Pass]

    @property
    def draws(self) -> int:
        """In one step."""
        drawing = (each for each in self.passes if each.half is not Half.MEASURING)
        return sum(len(operator.transitions) for each in drawing for operator, _ in each.operators)


@lru_cache(maxsize=8)
def scheme(network: Network) -> Scheme:
    transitions = network.transitions
    checks = sources_to_check(network.rates, network)
    rooms = [_room(transition, network) for transition in transitions]
    hazards = list(map(_hazard, transitions, checks, rooms))
    members: dict[Hashable, list[int]] = defaultdict(list)
    for place, transition in enumerate(transitions):
        takes = _takes(transition)
        is_plain_exit = [*takes.values()] == [(1, 0)] and rooms[place] is None
        members[next(iter(takes)) if is_plain_exit else place].append(place)
    # All the groups and stages of a compartment go together, so a step is a few loops over them.
    kinds = {
        key: base_name(network.labels.get(key, key))
        if isinstance(key, str)
        else f"{base_name(transitions[own[0]].name)} arrow"
        for key, own in members.items()
    }
    families = {name: number for number, name in enumerate(dict.fromkeys(kinds.values()))}
    family = np.empty(len(transitions), int)
    for key, own in members.items():
        family[own] = families[kinds[key]]
    belongs = csr_array((np.ones(len(family)), (np.arange(len(family)), family)))
    sways = (_swayed_by(hazards, network) @ belongs) > 0  # by transition, and by family
    by_hazard = (belongs.T @ sways).toarray() > 0
    stoichiometry = network.sparse_stoichiometry
    by_flow = _flows(stoichiometry, members, belongs)
    stage_of = _coloured(by_hazard, by_flow)

    stages: list[list[Operator]] = [[] for _ in range(max(stage_of) + 1)]
    whole = set()
    feeds_back = np.ravel(sways.multiply(belongs).sum(axis=1)) > 0
    for own in members.values():
        operator = Operator(
            tuple(own), _takes(transitions[own[0]]), bool(feeds_back[own].any()), rooms[own[0]]
        )
        stages[stage_of[kin := family[own[0]]]].append(operator)
        if stage_of[kin] == 0 and not (by_hazard[kin, kin] or by_flow[kin, kin]):
            whole.add(operator)
    return Scheme(hazards, stages, list(_passes(stages, whole)))


def _takes(transition: Transition) -> dict[str, tuple[int, int]]:
    used = {name: -amount for name, amount in transition.change.items() if amount < 0}
    return {name: (amount, transition.sources[name] - amount) for name, amount in used.items()}


def _room(transition: Transition, network: Network) -> Expression | None:
    """A factor such as N - I or 1 - X / K counts free places, which are used up like a source."""
    limits = []
    for factor in factors(transition.rate):
        if not isinstance(factor, Call) or factor.operation != "add":
            continue
        if transition.change.keys().isdisjoint(names(factor)) or range_of(factor, {})[0] >= 0:
            continue
        (drop,) = simplified([-_linear_change(factor, transition.change)], {})
        is_steady = network.index.keys().isdisjoint(names(drop)) and TIME not in names(factor)
        if is_steady and drop is not ZERO and range_of(drop, {})[0] >= 0:
            places = call("lower", factor / drop, _ENDLESS)
            whole = -call("floor", _ROUNDING - places)
            # Past the limit one trial is left, so that the negative rate is reported.
            limits.append(call("where", call("less", places + _ROUNDING, 0), 1, whole))
    return chained("minimum", limits) if limits else None


def _linear_change(formula: Expression, change: Mapping[str, int]) -> Expression:
    """What one firing adds to it. If that depends on the counts, the result names some."""

    def visit(node: Expression, inner: Sequence[Expression]) -> Expression:
        if isinstance(node, Name) and change.get(node.name):
            return Number(change[node.name])
        if not isinstance(node, Call) or all(part is ZERO for part in inner):
            return ZERO
        if node.operation in ("add", "negate"):
            return rebuilt(node, inner)
        if node.operation in ("multiply", "divide") and inner[1] is ZERO:
            return rebuilt(node, [inner[0], node.arguments[1]])
        return node.arguments[0] * inner[1] if node.operation == "multiply" else node

    return fold([formula], visit)[0]


def _hazard(
    transition: Transition, doubtful: dict[str, int], room: Expression | None
) -> Expression:
    takes, rate = _takes(transition), transition.rate
    if takes or room:
        trials = [
            Name(name) if own == (1, 0) else call("floor", (Name(name) - own[1]) / own[0])
            for name, own in takes.items()
        ]
        trials += [room] if room else []
        is_plain_exit = [*takes.values()] == [(1, 0)] and not room
        each = per_head(rate, next(iter(takes)), ONE) if is_plain_exit else None
        rate = each or rate / call("maximum", chained("minimum", trials), 1)
    for name, needed in doubtful.items():
        if name not in takes:  # it must be there, and is not used up
            rate = call("where", call("less", needed - 1, Name(name)), rate, 0)
    return rate


def _swayed_by(hazards: Sequence[Expression], network: Network) -> csr_array:
    """Which transitions (columns) change each hazard. One within a total such as N does not."""
    totals: dict[Expression, tuple[int, ...]] = {}
    numbers: dict[tuple[int, ...], int] = {}

    def visit(node: Expression, inner: Sequence[frozenset[int]]) -> frozenset[int]:
        if isinstance(node, Name) and node.name in network.index:
            totals[node] = (network.index[node.name],)
        elif (
            isinstance(node, Call)
            and node.operation == "add"
            and all(a in totals for a in node.arguments)
        ):
            totals[node] = tuple(sorted(row for term in node.arguments for row in totals[term]))
        else:
            return frozenset().union(*inner)
        return frozenset([numbers.setdefault(totals[node], len(numbers))])

    used = fold(hazards, visit)
    changes = _incidence(list(numbers), len(network.compartments)) @ network.sparse_stoichiometry
    return csr_array(_incidence(used, len(numbers)) @ abs(changes))


def _incidence(rows: Sequence[Sequence[int] | frozenset[int]], width: int) -> csr_array:
    columns = np.fromiter(itertools.chain(*rows), int)
    starts = np.cumsum([0, *map(len, rows)])
    return csr_array((np.ones(len(columns)), columns, starts), (len(rows), width))


def _flows(
    stoichiometry: csr_array, members: dict[Hashable, list[int]], belongs: csr_array
) -> np.typing.NDArray[np.bool_]:
    """For each two families, whether an operator of one changes a source of another operator."""
    operators = _incidence(list(members.values()), stoichiometry.shape[1])
    touched, taken = (
        operators @ part.T for part in (abs(stoichiometry), (-stoichiometry).maximum(0))
    )
    meets = csr_array(taken @ touched.T).tolil()
    meets.setdiag(0)
    families = operators @ belongs
    return np.asarray((families.T @ meets.tocsr() @ families).toarray() > 0)


def _coloured(
    by_hazard: np.typing.NDArray[np.bool_], by_flow: np.typing.NDArray[np.bool_]
) -> list[int]:
    """The stage of each family. The innermost, 0, has those whose hazards change most."""
    sways = by_hazard | by_hazard.T
    meets = sways | by_flow | by_flow.T
    stage_of = np.full(len(sways), -1)
    for family in np.argsort(-by_hazard.any(axis=1).astype(int), kind="stable"):
        barred = {
            *stage_of[sways[family]].tolist(),
            *([0] if (stage_of[meets[family]] == 0).any() else []),
        }
        stage_of[family] = next(stage for stage in itertools.count() if stage not in barred)
    return list(stage_of.tolist())


def _passes(stages: Sequence[Sequence[Operator]], whole: set[Operator]) -> Iterator[Pass]:
    for stage in reversed(range(len(stages))):
        yield Pass(
            stage, Half.FIRST, True, [(o, 1.0 if o in whole else 0.5) for o in stages[stage]]
        )
        if feeding := [(operator, 0.0) for operator in stages[stage] if operator.feeds_back]:
            yield Pass(stage, Half.MEASURING, True, feeding)
    for stage, operators in enumerate(stages):
        if halves := [(operator, 0.5) for operator in reversed(operators) if operator not in whole]:
            yield Pass(stage, Half.SECOND, stage > 0, halves)
