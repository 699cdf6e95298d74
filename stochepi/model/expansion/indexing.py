"""Which group each index runs over, worked out from where the indices are used.

The parser gives `S[a, 'north']` as a call of "index" on the name and the indices, and
`sum(x, b)` as a call of "sum" on the term and its index variables; `prod` likewise.
"""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from stochepi.errors import InputError, Key, at
from stochepi.expressions.functions import OVER_INDICES
from stochepi.expressions.tree import Call, Expression, Name, calls, names, nodes
from stochepi.model.groups import Group, unquoted


@dataclass(frozen=True)
class Reference:
    """A name with its indices, if it has any."""

    name: str
    indices: tuple[Expression, ...] = ()


def as_reference(node: Expression) -> Reference | None:
    if isinstance(node, Call) and node.operation == "index":
        name, *indices = node.arguments
        assert isinstance(name, Name)
        return Reference(name.name, tuple(indices))
    return Reference(node.name) if isinstance(node, Name) else None


@dataclass(eq=False)
class Statement:
    """One line of a scenario. It stands for one instance for each value of its free indices."""

    key: Key
    heads: Sequence[Reference]  # what it defines, or the compartments beside its arrow
    bodies: Sequence[Expression]
    free: list[str] = field(default_factory=list)
    groups: dict[str, Group] = field(default_factory=dict)  # of the free and the summed indices

    @property
    def summed(self) -> list[str]:
        sums = calls(self.bodies, OVER_INDICES)
        return names(*(variable for node in sums for variable in node.arguments[1:]))

    def references(self) -> Iterator[Reference]:
        found = (*self.heads, *map(as_reference, nodes(*self.bodies)))
        return (reference for reference in found if reference and reference.indices)


def infer_groups(
    statements: Sequence[Statement],
    groups: Mapping[str, Group],
    axes: dict[str, list[Group | None]],
) -> None:
    """Fill in each statement's `free` and `groups`, and the gaps in each name's `axes`."""
    links = []
    for statement in statements:
        with at(*statement.key):
            statement.free = _free_indices(statement.heads, groups)
            variables = {*statement.free, *statement.summed}
            statement.groups = {name: groups[name] for name in variables if name in groups}
            for reference in statement.references():
                slots = axes.setdefault(reference.name, [None] * len(reference.indices))
                if len(slots) != len(reference.indices):
                    raise InputError(
                        f"{reference.name} takes {len(slots)} index(es) here",
                        "Give one index for each of its groups.",
                        culprit=reference.name,
                    )
                for slot, index in enumerate(reference.indices):
                    used = names(index)
                    if len(used) == 1 and used[0] in variables:
                        links.append((statement, used[0], reference.name, slot))
                    elif used and not slots[slot]:
                        owners = [g for g in groups.values() if unquoted(used[0]) in g.positions]
                        slots[slot] = owners[0] if len(owners) == 1 else None
    while any([_link(*link, axes) for link in links]):  # noqa: C419 (every link must be followed)
        pass
    if len(groups) == 1:
        (only,) = groups.values()
        for slots in axes.values():
            slots[:] = [only] * len(slots)
        for statement in statements:
            statement.groups = dict.fromkeys([*statement.free, *statement.summed], only)


def _link(
    statement: Statement, variable: str, name: str, slot: int, axes: dict[str, list[Group | None]]
) -> bool:
    """Pass a group from an index to its place or back, and tell whether that was news."""
    of_index, of_place = statement.groups.get(variable), axes[name][slot]
    if of_index and of_place and of_index is not of_place:
        raise InputError(
            f"index {variable} runs over {of_index.name}, but {name} needs {of_place.name} there",
            "Check the order of the indices, and use another letter for each group.",
            key=statement.key,
            culprit=name,
        )
    if group := of_index or of_place:
        statement.groups[variable] = axes[name][slot] = group
    return of_index is not of_place


def _free_indices(heads: Iterable[Reference], groups: Mapping[str, Group]) -> list[str]:
    labels = {label for group in groups.values() for label in group.labels}
    free = []
    for name in names(*(index for head in heads for index in head.indices)):
        if name in labels and len(name) == 1 and name.islower():
            raise InputError(
                f"{name} could be an index or the label {name!r}",
                f"Write '{name}' in single quotes for the label, or use another letter as index.",
                culprit=name,
            )
        if name in labels or name.startswith("'"):
            continue
        # A misspelt label would otherwise pass for an index, and so apply to every group.
        lower_case = {label.lower(): label for label in labels}
        nearest = difflib.get_close_matches(name.lower(), lower_case, n=1, cutoff=0.7)
        if nearest and len(name) > 2 and name not in groups:
            raise InputError(
                f"unknown label {name!r}",
                f"Did you mean {lower_case[nearest[0]]!r}? For an index, use a single letter.",
                culprit=name,
            )
        free.append(name)
    return free


def factors(rates: Iterable[Statement], defining: Sequence[Statement]) -> set[str]:
    """The names that multiply or divide a whole rate, or a whole term of a sum over an index."""
    found: set[str] = set()
    bodies = {statement.heads[0].name: statement.bodies for statement in defining}
    pending = [body for statement in rates for body in statement.bodies]
    while pending:
        node = pending.pop()
        if (reference := as_reference(node)) and reference.name not in found:
            found.add(reference.name)
            pending += bodies.get(reference.name, ())
        elif isinstance(node, Call) and node.operation in ("multiply", "divide", "sum"):
            pending += node.arguments[: 1 if node.operation == "sum" else None]
    return found
