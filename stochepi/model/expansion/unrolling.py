"""Indexed expressions to plain ones, in which `S[child]` is a name like any other."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at, unknown
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.functions import OVER_INDICES
from stochepi.expressions.operations import OPERATIONS
from stochepi.expressions.tree import ZERO, Call, Expression, Name, Number, calls, names, total
from stochepi.expressions.values import Array, known_values
from stochepi.model.expansion.indexing import Reference, Statement, as_reference
from stochepi.model.groups import Group, Quantity, unquoted

_TOO_MANY_TERMS = "terms that are not 0", "Make the mixing sparser."


@dataclass(frozen=True)
class Binding:
    """The positions that a statement's indices have in one of its instances."""

    statement: Statement
    positions: Mapping[str, Any]  # arrays, while many instances are looked at together
    implied: Mapping[Group, int] | None = None  # for bare names, in a line about a bare name

    def with_positions(self, variables: Sequence[str], positions: Sequence[Any]) -> "Binding":
        more = dict(zip(variables, positions, strict=True))
        return Binding(self.statement, {**self.positions, **more}, self.implied)


@dataclass(eq=False)
class Formula:
    """An indexed quantity that is written out wherever it is used, and has no names of its own."""

    statement: Statement | None = None  # whose head has an index variable in every place
    table: Array | None = None
    known: dict[tuple[int, ...], Expression] = field(default_factory=dict)


class Unroller:
    def __init__(self, quantities: Mapping[str, Quantity], totals: Collection[str]) -> None:
        self.quantities = quantities  # everything that has a name, indexed or not
        self.totals = totals  # those whose bare name stands for their sum
        self.formulas: dict[str, Formula] = {}
        self._terms = self._foreseen = 0

    def instances(self, statement: Statement, rate: Expression | None = None) -> Iterator[Binding]:
        """One for each value of the free indices, other than where `rate` is sure to be 0."""
        return self._spread(Binding(statement, {}), statement.free, rate)

    def check_size(self, statement: Statement, body: Expression) -> None:
        """Refuse sums that are sure to be too long, before any of their terms is built."""
        if not _certain_sums(body):
            return
        with suppress(InputError):  # unrolling explains any other fault better
            count = self._least_terms(body, Binding(statement, {}), statement.free, body, np.True_)
            self._foreseen += count
        limits.enforce(self._foreseen, limits.TERMS, *_TOO_MANY_TERMS)

    def _least_terms(
        self,
        body: Expression,
        binding: Binding,
        variables: Sequence[str],
        term: Expression | None,
        needed: Any,
    ) -> int:
        """In the sums within `body`, for each value of the `variables` at which `term` counts."""
        inner = _certain_sums(body)
        every = [*binding.positions, *variables]
        shape = [len(self._group(name, Binding(binding.statement, {}))) for name in every]
        is_sparse = not self.formulas.keys().isdisjoint(names(body))
        if math.prod(shape) > limits.ARRAY_VALUES and (
            is_sparse or calls([body], ("where", *TRUTH_VALUED))
        ):
            return 0
        grid = Binding(binding.statement, {}).with_positions(every, np.indices(shape, sparse=True))
        needed = np.reshape(needed, np.shape(needed) + (1,) * (len(shape) - np.ndim(needed)))
        if term is not None and math.prod(shape) <= limits.ARRAY_VALUES:
            with np.errstate(all="ignore"):
                needed = needed & self._constant(term, grid)[1]
        count = int(needed.sum()) * (math.prod(shape) // int(needed.size))
        for node in inner:
            own, *indices = node.arguments
            skips = own if node.operation == "sum" else None
            count += self._least_terms(own, grid, names(*indices), skips, needed)
        return count

    def unroll(self, node: Expression, binding: Binding) -> Expression:
        if isinstance(node, Name):
            return self._bare(node, binding)
        if not isinstance(node, Call):
            return node
        if node.operation == "index":
            reference = as_reference(node)
            assert reference
            place = self.place(reference, binding)
            if place is None:
                raise InputError(
                    f"an index of {reference.name} is out of range",
                    "Keep it in range with where(...), or wrap it around with mod(...).",
                    culprit=reference.name,
                )
            return self.element(self.quantities[reference.name], place)
        if node.operation in OVER_INDICES:
            term, *variables = node.arguments
            # Only a sum may skip the terms that are 0.
            cases = self._spread(
                binding, names(*variables), term if node.operation == "sum" else None
            )
            return OVER_INDICES[node.operation]([self.unroll(term, case) for case in cases])
        arguments = [self.unroll(node.arguments[0], binding)]
        if node.operation == "where" and isinstance(arguments[0], Number):
            return self.unroll(node.arguments[1 if arguments[0].value else 2], binding)
        arguments += [self.unroll(argument, binding) for argument in node.arguments[1:]]
        return _folded(Call(node.operation, tuple(arguments)))

    def place(self, reference: Reference, binding: Binding) -> tuple[int, ...] | None:
        """None if it lies outside the groups, as a + 1 does for the oldest age."""
        positions = self._positions(reference, binding)
        axes = self.quantities[reference.name].axes
        if any(position % 1 for position in positions):
            raise InputError(f"an index of {reference.name} is not whole", "Use floor(...).")
        inside = all(0 <= at < len(axis) for at, axis in zip(positions, axes, strict=True))
        return tuple(map(int, positions)) if inside else None

    def element(self, quantity: Quantity, place: tuple[int, ...]) -> Expression:
        if (formula := self.formulas.get(quantity.name)) is None:
            return Name(quantity.element(place))
        if formula.table is not None:
            return Number(float(formula.table[place]))
        if place not in formula.known:
            statement = formula.statement
            assert statement
            with at(*statement.key):
                binding = Binding(statement, {}).with_positions(statement.free, place)
                formula.known[place] = self.unroll(statement.bodies[0], binding)
        return formula.known[place]

    def _bare(self, node: Name, binding: Binding) -> Expression:
        name, quantity = node.name, self.quantities.get(node.name)
        if name in binding.positions:
            if quantity:
                raise InputError(
                    f"{name} is both an index and a name", "Rename the index.", culprit=name
                )
            return Number(float(binding.positions[name]))
        if not quantity or not quantity.axes:
            return node
        if binding.implied is not None and all(axis in binding.implied for axis in quantity.axes):
            place = tuple(binding.implied[axis] for axis in quantity.axes)
            if len(set(quantity.axes)) < len(quantity.axes):  # a matrix, in a line about a matrix
                place = tuple(binding.positions[f"axis {k}"] for k in range(len(quantity.axes)))
            return self.element(quantity, place)
        # Beside indexed names a bare one is more likely a slip than a total.
        is_indexed = binding.positions or any(head.indices for head in binding.statement.heads)
        if name in self.totals and not is_indexed:
            return total(self.element(quantity, place) for place in quantity.places())
        indices = ", ".join("abcdefgh"[: len(quantity.axes)])
        raise InputError(
            f"{name} needs an index here",
            f"Write {name}[{indices}], or sum({name}[{indices}], {indices}) for its total.",
            culprit=name,
        )

    def _positions(self, reference: Reference, binding: Binding) -> list[Any]:
        quantity = self.quantities.get(reference.name)
        if quantity is None:
            raise unknown("name", reference.name, self.quantities)
        if len(quantity.axes) != len(reference.indices):
            raise InputError(
                f"{quantity.name} has {len(quantity.axes)} index(es), not {len(reference.indices)}",
                "Give one index for each of its groups.",
                culprit=quantity.name,
            )
        pairs = zip(reference.indices, quantity.axes, strict=True)
        return [self._position(index, axis, binding) for index, axis in pairs]

    def _position(self, index: Expression, axis: Group, binding: Binding) -> Any:
        if isinstance(index, Number):
            return axis.position(f"{index.value:.15g}")
        if isinstance(index, Name) and index.name in binding.positions:
            return binding.positions[index.name]
        if isinstance(index, Name) and (len(index.name) > 1 or index.name in axis.positions):
            return axis.position(unquoted(index.name))
        for name in names(index):
            if name not in binding.positions:
                raise InputError(
                    f"{name} is no index of this line",
                    f"Use it beside the arrow or the name, or add it up with sum(..., {name}). An "
                    "event has one condition, so each member that is to have its own needs an "
                    "event.",
                    culprit=name,
                )
        return self._constant(index, binding)[0]

    def _spread(
        self, binding: Binding, variables: Sequence[str], term: Expression | None
    ) -> Iterator[Binding]:
        """Sparse matrices leave most terms 0, so those are found all at once and skipped."""
        shape = [len(self._group(variable, binding)) for variable in variables]
        limits.enforce(
            np.prod(shape, dtype=float), limits.ARRAY_VALUES, "terms", "Use fewer groups."
        )
        grid = binding.with_positions(variables, np.indices(shape, sparse=True))
        with np.errstate(all="ignore"):
            needed = True if term is None or not variables else self._constant(term, grid)[1]
        needed = np.broadcast_to(needed, shape)
        self._terms += (count := int(needed.sum()))
        if term is not None and variables is binding.statement.free:
            limits.enforce(count, limits.TRANSITIONS, "transitions", "Make the travel sparser.")
        limits.enforce(self._terms, limits.TERMS, *_TOO_MANY_TERMS)
        return (binding.with_positions(variables, place) for place in np.argwhere(needed).tolist())

    def _group(self, variable: str, binding: Binding) -> Group:
        if variable in binding.positions:
            raise InputError(
                f"index {variable} is already in use", "Sum over another letter.", culprit=variable
            )
        if variable not in binding.statement.groups:
            raise InputError(
                f"nothing shows which group index {variable} runs over",
                "Use the group's own name as the index, as in sum(x[age], age).",
                culprit=variable,
            )
        return binding.statement.groups[variable]

    def _constant(self, node: Expression, binding: Binding) -> tuple[Any, Any]:
        """For many instances at once: the value if it is fixed, and where it may not be 0."""
        if isinstance(node, Number) or (isinstance(node, Name) and node.name in binding.positions):
            value = node.value if isinstance(node, Number) else binding.positions[node.name]
            return np.float64(value), np.not_equal(value, 0)
        if not isinstance(node, Call) or node.operation in OVER_INDICES:
            return None, True
        if reference := as_reference(node):
            return self._constant_element(reference, binding)
        values, nonzero = zip(*(self._constant(a, binding) for a in node.arguments), strict=True)
        if all(value is not None for value in values):
            value = OPERATIONS[node.operation](*values)
            return value, value != 0
        match node.operation:
            case "multiply":
                return None, nonzero[0] & nonzero[1]
            case "divide" | "negate":
                return None, nonzero[0]
            case "add":
                return None, np.logical_or.reduce(np.broadcast_arrays(*nonzero))
            case "where" if values[0] is not None:
                return None, np.where(nonzero[0], *nonzero[1:])
        return None, True

    def _constant_element(self, reference: Reference, binding: Binding) -> tuple[Any, Any]:
        if (formula := self.formulas.get(reference.name)) is None:
            return None, True
        positions = self._positions(reference, binding)
        shape = self.quantities[reference.name].shape
        inside = [
            np.clip(p, 0, size - 1).astype(int) for p, size in zip(positions, shape, strict=True)
        ]
        outside = np.any(np.broadcast_arrays(*map(np.not_equal, inside, positions)), axis=0)
        if formula.table is not None:
            value = np.where(outside, np.nan, formula.table[tuple(inside)])
            return value, value != 0
        assert formula.statement
        inner = Binding(formula.statement, {}).with_positions(formula.statement.free, inside)
        value, nonzero = self._constant(formula.statement.bodies[0], inner)
        return None if outside.any() else value, nonzero | outside


def _folded(node: Call) -> Expression:
    numbers = [argument.value for argument in node.arguments if isinstance(argument, Number)]
    if len(numbers) == len(node.arguments):
        return Number(known_values([node], {})[0] or 0.0)
    if node.operation == "multiply" and 0 in numbers:
        return ZERO
    return total(node.arguments) if node.operation == "add" else node


def _certain_sums(root: Expression) -> list[Call]:
    """The outermost sums and products over indices, other than those that `where` may skip."""
    found, pending = [], [root]
    while pending:
        if isinstance(node := pending.pop(), Call) and node.operation in OVER_INDICES:
            found.append(node)
        elif isinstance(node, Call) and node.operation not in ("where", "index"):
            pending += node.arguments
    return found
