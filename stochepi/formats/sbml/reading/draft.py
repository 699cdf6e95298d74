"""The scenario while it is being put together, with trees where the document will have text."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from stochepi.expressions.tree import Expression, names


@dataclass(frozen=True)
class Flow:
    change: dict[str, int]
    rate: Expression
    ode_only: bool = False


@dataclass
class Draft:
    initial: dict[str, Expression] = field(default_factory=dict)  # of each compartment
    parameters: dict[str, Expression] = field(default_factory=dict)  # their values at time 0
    rules: dict[str, Expression] = field(default_factory=dict)  # what holds at all times
    flows: dict[str, Flow] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    observed: list[str] = field(default_factory=list)
    set_by_events: set[str] = field(default_factory=set)
    solved_species: list[str] = field(default_factory=list)  # rules, though once compartments
    not_overridable: set[str] = field(default_factory=set)  # among the rules
    held: dict[str, str] = field(default_factory=dict)  # constant copies, for solved rate rules
    # For a value that may have either sign: its start, its rise since then, and its fall.
    signed: dict[str, tuple[str, str, str]] = field(default_factory=dict)

    def inputs(self, expressions: Iterable[Expression]) -> set[str]:
        """The names that the expressions use, directly or through rules."""
        found: set[str] = set()
        pending = names(*expressions)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += names(self.rules[name]) if name in self.rules else []
        return found

    def rules_using(self, wanted: Collection[str]) -> dict[str, Expression]:
        return {
            n: rule for n, rule in self.rules.items() if not self.inputs([rule]).isdisjoint(wanted)
        }
