"""Erlang waiting times: a compartment is split into stages that are passed in turn."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.naming import canonical
from stochepi.expressions.tree import ZERO, Call, Expression, Name, call, total
from stochepi.model.event import Event, Move
from stochepi.model.groups import base_name
from stochepi.model.network import Network, selection
from stochepi.model.transition import Transition

Stages = Mapping[str, tuple[str, ...]]


def with_stages(network: Network, counts: Mapping[str, int]) -> Network:
    """`counts` gives the number of stages for some transitions. Each keeps its mean wait."""
    counts = {canonical(name): count for name, count in counts.items()}
    stages = _stage_names(network, counts)
    if not stages:
        return network
    transitions = list(network.transitions)
    for turn in range(max(len(t.sources) for t in transitions)):
        transitions = [part for t in transitions for part in _split(t, turn, stages, counts)]
    entering = [replace(t, targets=_first_stages(t.targets, stages)) for t in transitions]
    parts = {name: stages.get(name, (name,)) for name in network.compartments}

    def split(whole: Iterable[str]) -> tuple[str, ...]:
        return tuple(stage for name in whole for stage in parts[name])

    compartments = split(network.compartments)
    with at("model", "stages"):
        limits.enforce(len(compartments), limits.COMPARTMENTS, "compartments", "Use fewer stages.")
    staged = replace(
        network,
        compartments=compartments,
        transitions=tuple(entering),
        infected=split(network.infected),
        unlisted=split(network.unlisted),
        pathogens=split(network.pathogens),
        susceptible=split(network.susceptible),
        events=tuple(_staged_event(event, stages) for event in network.events),
        stages=stages,
    )
    return staged.substituted({name: total(map(Name, of)) for name, of in stages.items()})


def _first_stages(targets: Mapping[str, int], stages: Stages) -> dict[str, int]:
    entered: Counter[str] = Counter()
    for name, amount in targets.items():
        entered[stages.get(name, (name,))[0]] += amount
    return dict(entered)


def _stage_names(network: Network, counts: Mapping[str, int]) -> Stages:
    stages: dict[str, tuple[str, ...]] = {}
    for name, count in counts.items():
        with at("model", "stages", name):
            selection([name], list(network.families), "transition")
            for transition in network.transitions:
                if base_name(transition.name) != name or count == 1:
                    continue
                source = next(iter(transition.sources), "")
                if (
                    dict(transition.sources) != {source: 1}
                    or per_head(transition.rate, source, ZERO) is None
                ):
                    raise InputError(
                        f"{name!r} is not one individual's wait",
                        'Stages need one source and a rate per head, as in "I -> R : gamma * I".',
                    )
                split = tuple(f"{source} stage {k + 1}" for k in range(count))
                if stages.setdefault(source, split) != split:
                    raise InputError(
                        f"two exits from {source} have different numbers of stages",
                        "Give them the same number; they then share the stages.",
                    )
    return stages


def _split(
    transition: Transition, turn: int, stages: Stages, counts: Mapping[str, int]
) -> list[Transition]:
    """One transition for each stage of source number `turn`."""
    source = [*transition.sources, *[""] * (turn + 1)][turn]
    if source not in stages:
        return [transition]
    if transition.sources[source] > 1:
        raise InputError(
            f"{transition.name!r} takes several individuals from {source}, which has stages",
            "Take one at a time, or remove the stages.",
            key=("model", "transitions", base_name(transition.name)),
        )
    split, parts = stages[source], []
    is_staged = counts.get(base_name(transition.name), 1) > 1
    for k, stage in enumerate(split):
        rate = per_head(transition.rate, source, Name(stage))
        rate = rate or transition.rate * Name(stage) / Name(source)
        sources = {stage if name == source else name: n for name, n in transition.sources.items()}
        if is_staged and stage != split[-1]:
            name = f"{transition.name}, stage {k + 1}"
            parts.append(Transition(name, sources, {split[k + 1]: 1}, rate * len(split)))
        else:
            targets = (
                transition.targets
                if is_staged
                else _keeping_stage(transition.targets, source, k, stages)
            )
            rate = rate * len(split) if is_staged else rate
            parts.append(Transition(transition.name, sources, targets, rate))
    return parts


def _keeping_stage(
    targets: Mapping[str, int], source: str, k: int, stages: Stages
) -> dict[str, int]:
    """Someone who stays, travels or ages goes on waiting. Others start from the first stage."""
    kept = dict(targets)
    for name in sorted(targets, key=lambda name: name != source):
        if base_name(name) == base_name(source) and len(stages.get(name, ())) == len(
            stages[source]
        ):
            kept[name] -= 1
            kept[stages[name][k]] = 1
            break
    return {name: amount for name, amount in kept.items() if amount}


def per_head(rate: Expression, source: str, members: Expression) -> Expression | None:
    """The rate for only some `members` of the source, if it has the source as a factor."""
    if isinstance(rate, Name) and rate.name == source:
        return members
    if not isinstance(rate, Call):
        return rate if rate is ZERO else None
    parts: Sequence[Expression] = rate.arguments
    if rate.operation in ("multiply", "divide"):
        for index in range(2 if rate.operation == "multiply" else 1):
            if parts[index] is not ZERO and (factor := per_head(parts[index], source, members)):
                return call(rate.operation, *parts[:index], factor, *parts[index + 1 :])
    elif rate.operation in ("add", "negate", "where"):
        kept = 1 if rate.operation == "where" else 0
        terms = [per_head(part, source, members) for part in parts[kept:]]
        if all(terms):
            return call(rate.operation, *parts[:kept], *filter(None, terms))
    return None


def _staged_event(event: Event, stages: Stages) -> Event:
    assignments = {}
    for name, value in event.assignments.items():
        # Newcomers join the first stage, and those who are removed come from the earliest ones.
        split = stages.get(name, (name,))
        for k in reversed(range(1, len(split))):
            assignments[split[k]] = kept = call(
                "minimum", call("maximum", value, 0), Name(split[k])
            )
            value = value - kept
        assignments[split[0]] = value
    moves = []
    for move in event.moves:
        for k, stage in enumerate(stages.get(move.source, (move.source,))):
            target = move.target
            if target and move.source in stages:
                (target,) = _keeping_stage({target: 1}, move.source, k, stages)
            moves.append(Move(stage, target and stages.get(target, (target,))[0], move.probability))
    return replace(
        event, assignments=assignments, moves=tuple(sorted(moves, key=lambda m: m.source))
    )
