"""The workloads, each written once as mass-action reactions that every simulator is built from."""

from collections import defaultdict
from dataclasses import dataclass

import stochepi

OUTPUT_TIMES = 101


@dataclass(frozen=True)
class Reaction:
    reactants: tuple[str, ...]
    products: tuple[str, ...]
    constant: float

    @property
    def rate(self) -> str:
        return " * ".join([repr(self.constant), *self.reactants])


@dataclass(frozen=True)
class Workload:
    name: str
    initial: dict[str, int]
    infected: tuple[str, ...]
    reactions: list[Reaction]
    t_end: float
    realizations: int  # of ours, for a second or two
    method: str = "gillespie"

    @property
    def flows(self) -> list[tuple[tuple[str, ...], tuple[str, ...], str]]:
        """Without catalysts, and with reactions of the same effect merged into one summed rate."""
        merged = defaultdict(list)
        for reaction in self.reactions:
            sources = tuple(name for name in reaction.reactants if name != _catalyst(reaction))
            targets = list(reaction.products)
            if catalyst := _catalyst(reaction):
                targets.remove(catalyst)
            others = [repr(reaction.constant), *([catalyst] if catalyst else [])]
            merged[sources, tuple(targets)].append(" * ".join(others))
        return [
            (sources, targets, " * ".join([f"({' + '.join(terms)})", *sources]))
            for (sources, targets), terms in merged.items()
        ]

    def scenario(self, **keys: object) -> stochepi.Scenario:
        transitions = {
            f"step{index}": f"{' + '.join(sources)} -> {' + '.join(targets)} : {rate}"
            for index, (sources, targets, rate) in enumerate(self.flows)
        }
        model = stochepi.Model(
            compartments=list(self.initial), infected=self.infected, transitions=transitions
        )
        run = {"t_end": self.t_end, "realizations": self.realizations, "method": self.method}
        return stochepi.Scenario(model, initial=self.initial, **(run | keys))


def _catalyst(reaction: Reaction) -> str | None:
    return next((name for name in reaction.reactants if name in reaction.products), None)


def _step(source: str, target: str, constant: float) -> Reaction:
    return Reaction(tuple(filter(None, [source])), tuple(filter(None, [target])), constant)


def _sir(name: str, susceptible: int, cases: int, realizations: int) -> Workload:
    infection = Reaction(("S", "I"), ("I", "I"), 0.25 / (susceptible + cases))
    initial = {"S": susceptible, "I": cases, "R": 0}
    return Workload(name, initial, ("I",), [infection, _step("I", "R", 0.1)], 200, realizations)


def _seirs() -> Workload:
    reactions = [
        Reaction(("S", "I"), ("E", "I"), 0.42 / 1e4),
        *(_step("E", "I", 0.1429), _step("I", "R", 0.07143), _step("R", "S", 1 / 365)),
        *(_step("I", "", 1e-4), _step("", "S", 10.0), *(_step(name, "", 1e-3) for name in "SEIR")),
    ]
    initial = {"S": 9990, "E": 0, "I": 10, "R": 0}
    return Workload("seirs", initial, ("E", "I"), reactions, 1000, 4096)


def _age16() -> Workload:
    ages = range(16)
    initial = {f"{name}{a}": 2000 * (name == "S") for name in "SEIR" for a in ages}
    reactions = [
        Reaction((f"S{a}", f"I{b}"), (f"E{a}", f"I{b}"), 0.1 / (2000 * (1 + abs(a - b))))
        for a in ages
        for b in ages
    ]
    reactions += [_step(f"{old}{a}", f"{new}{a}", 0.2) for old, new in ("EI", "IR") for a in ages]
    infected = tuple(f"{name}{a}" for name in "EI" for a in ages)
    return Workload("age16", initial | {"S0": 1990, "I0": 10}, infected, reactions, 300, 1000)


def _seir_large() -> Workload:
    infection = Reaction(("S", "I"), ("E", "I"), 0.5 / 1e7)
    reactions = [infection, _step("E", "I", 0.2), _step("I", "R", 0.2)]
    initial = {"S": 9_999_900, "E": 0, "I": 100, "R": 0}
    return Workload("seir-large", initial, ("E", "I"), reactions, 365, 8192, "tau-leap")


WORKLOADS = {
    workload.name: workload
    for workload in (
        _sir("sir", 9990, 10, 40_000),
        _sir("sir-small", 199, 1, 400_000),
        _seirs(),
        _age16(),
        _seir_large(),
    )
}
