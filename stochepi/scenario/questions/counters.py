"""`<transition>_count`: the firings so far, which outcomes, data and some events may use."""

from collections.abc import Iterable, Sequence

from stochepi import limits
from stochepi.errors import InputError
from stochepi.expressions.functions import FUNCTIONS, Function
from stochepi.expressions.tree import Call, Expression, Name, call, fold, names, rebuilt
from stochepi.model.groups import Quantity

SUFFIX = "_count"
INCIDENCE = "incidence"


def _incidence(of: Expression) -> Expression:
    """Until the data are read, it wraps the count of the transition."""
    name, *indices = of.arguments if isinstance(of, Call) and of.operation == "index" else [of]
    if not isinstance(name, Name):
        raise InputError(
            "incidence() takes the name of one transition",
            "Write it as in incidence(onset), or incidence(onset[a]), and add up outside it.",
            culprit=INCIDENCE,
        )
    count = Name(name.name + SUFFIX)
    return call(INCIDENCE, call("index", count, *indices) if indices else count)


FUNCTIONS_OF_DATA = FUNCTIONS | {INCIDENCE: Function(1, definition=_incidence)}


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
