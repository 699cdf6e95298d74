"""`<transition>_count`: the firings so far, which outcomes and triggered events may use."""

from collections.abc import Iterable, Sequence

from stochepi import limits
from stochepi.expressions.tree import Call, Expression, Name, fold, names, rebuilt
from stochepi.model.groups import Quantity

SUFFIX = "_count"


class Counters:
    def __init__(self, quantities: Iterable[Quantity]) -> None:
        self.known: dict[str, tuple[str, ...]] = {}  # with the transitions that each counts
        for quantity in quantities:
            limits.enforce(quantity.size, limits.COMPARTMENTS, "counts", "Count fewer.")
            family = Quantity(quantity.name.removesuffix(SUFFIX), quantity.axes)
            pairs = zip(quantity.elements, family.elements, strict=True)
            self.known |= {counter: (transition,) for counter, transition in pairs}

    def gathered(self, formula: Expression) -> Expression:
        """A total over groups needs only one counter."""

        def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
            terms = [a.name for a in arguments if isinstance(a, Name) and a.name in self.known]
            if not (
                isinstance(node, Call) and node.operation == "add" and len(terms) == len(arguments)
            ):
                return rebuilt(node, arguments)
            counted = tuple(name for term in terms for name in self.known[term])
            if len(set(counted)) < len(counted):
                return rebuilt(node, arguments)
            name = next((n for n, own in self.known.items() if own == counted), None)
            self.known[name := name or f"{terms[0]} and others {len(self.known)}"] = counted
            return Name(name)

        return fold([formula], visit)[0] if self.known else formula

    def used_by(self, formulas: Iterable[Expression]) -> dict[str, tuple[str, ...]]:
        return {name: self.known[name] for name in names(*formulas) if name in self.known}
