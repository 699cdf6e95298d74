"""What each SBML id is called in the scenario, and what it stands for in a formula."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from stochepi.errors import InputError, StochepiWarning
from stochepi.expressions.naming import RESERVED
from stochepi.expressions.tree import Expression, Name, Number
from stochepi.formats.sbml.reading.mathml import MathReader

_TAKEN = RESERVED | {"time", "realization"}  # the last two are dimensions of the results


@contextmanager
def within(part: str) -> Iterator[None]:
    """Say in which part of the SBML model an input error arose."""
    try:
        yield
    except InputError as error:
        error.cause += f", in {part}"
        raise


class Symbols:
    """Compartments of the scenario hold amounts, so a concentration is amount / size."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._reader = MathReader(model)
        self.assignment_rules = _formulas(r for r in model.getListOfRules() if r.isAssignment())
        self.rate_rules = _formulas(r for r in model.getListOfRules() if r.isRate())
        self.initial_assignments = _formulas(model.getListOfInitialAssignments())
        self.set_by_events = {
            id
            for event in model.getListOfEvents()
            for id in _formulas(event.getListOfEventAssignments())
        }
        self.references = {
            reference.getId(): reference
            for reaction in model.getListOfReactions()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId()
        }
        lists = ("Compartments", "Species", "Parameters", "Reactions")
        ids = [item.getId() for kind in lists for item in getattr(model, f"getListOf{kind}")()]
        self._used = {*ids, *self.references, *_TAKEN}
        self.name = {id: self._own_name(id) for id in (*ids, *self.references)}
        self.meanings: dict[str, Expression] = {}  # of the ids that are not simply their names
        self.mentioned: set[str] = set()

    def new_name(self, wish: str) -> str:
        while wish in self._used:
            wish += "_"
        self._used.add(wish)
        return wish

    def varies(self, id: str) -> bool:
        return id in self.assignment_rules or id in self.rate_rules or id in self.set_by_events

    def size(self, id: str) -> Expression | None:
        """What turns the id's value into an amount. None, unless it is a concentration."""
        species = self.model.getSpecies(id)
        if species is None or species.getHasOnlySubstanceUnits():
            return None
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return self.value(compartment.getId())

    def as_amount(self, id: str, value: Expression) -> Expression:
        size = self.size(id)
        return value if size is None else value * size

    def value(self, id: str) -> Expression:
        if id not in self.name:
            raise InputError(f"{id!r} is not defined", "Add it to the model.")
        self.mentioned.add(id)
        if id in self.meanings:
            return self.meanings[id]
        if id in self.references and not self.varies(id) and id not in self.initial_assignments:
            return Number(self.references[id].getStoichiometry())
        size = self.size(id)
        return Name(self.name[id]) if size is None else Name(self.name[id]) / size

    def read(self, math: Any, local: Mapping[str, str] | None = None) -> Expression:
        """`local` gives the scenario's names for a reaction's own parameters."""
        names = local or {}
        return self._reader.read(
            math, lambda id: Name(names[id]) if id in names else self.value(id)
        )

    def _own_name(self, id: str) -> str:
        if id not in _TAKEN:
            return id
        name = self.new_name(id)
        message = f"The SBML id {id!r} is a reserved word here, so it is called {name!r}."
        warnings.warn(message, StochepiWarning, stacklevel=2)
        return name


def _formulas(assignments: Any) -> dict[str, Any]:
    """By the id that each assigns. One without a formula has no effect, says Level 3."""
    return {
        item.getSymbol() if hasattr(item, "getSymbol") else item.getVariable(): item.getMath()
        for item in assignments
        if item.isSetMath()
    }
