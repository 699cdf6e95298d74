"""A model as SBML Level 3 Version 2, in individuals, with groups and stages written out."""

import re
import warnings
from pathlib import Path
from typing import Any

from stochepi.engines.ode.mean_field import MeanField
from stochepi.errors import StochepiWarning, unsupported
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.functions import initial_of
from stochepi.expressions.tree import (
    SYSTEM_SIZE,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    depend_on,
    names,
    nodes,
    total,
)
from stochepi.expressions.values import evaluate
from stochepi.files import replacing
from stochepi.formats.calendar import SECONDS, unit_name
from stochepi.formats.sbml.library import libsbml
from stochepi.formats.sbml.writing.events import Triggered, series_rules, triggered_forms
from stochepi.formats.sbml.writing.ids import Ids
from stochepi.formats.sbml.writing.mathml import FUNCTIONS, MathWriter
from stochepi.model.network import Network
from stochepi.model.template import Template


def write_sbml(template: Template, title: str, time_unit: str, path: Path) -> None:
    _check(template.network)
    document = libsbml.SBMLDocument(3, 2)
    _Writer(template, document.createModel()).write(title, time_unit)
    with replacing(path) as temporary:
        temporary.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")


def _check(network: Network) -> None:
    for name in network.watched_counters:
        raise unsupported(f"the export of {name}", "Count it in a compartment of its own.")
    for event in network.events:
        tests = nodes(event.condition) if event.condition else []
        equalities = [n for n in tests if isinstance(n, Call) and n.operation == "equal"]
        sides = [side for test in equalities for side in test.arguments if not _is_test(side)]
        if any(depend_on(sides, network.index)):
            raise unsupported(
                f"the export of {event.label}, whose condition tests a count with ==",
                "Use >= or <=: other solvers would step over the moment of equality.",
            )
        if event.moves:
            _warn(f"SBML has no random moves, so {event.label} moves the expected number.")
    if network.data:
        _warn("SBML has no place for [data], so they are left out.")
    if network.outcomes:
        _warn("SBML has no place for [outcomes], so they are left out.")
    if network.ode_only:
        _warn(f"Flows such as {network.ode_only[0]!r} become reactions: use them in an ODE only.")


def _as_attribute(text: str) -> str:
    """libsbml lets through whatever looks like an entity, so we write the entities ourselves."""
    text = re.sub("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", "", text)  # not in XML
    return re.sub("[&\t\n\r]", lambda match: f"&#{ord(match[0])};", text)


def _is_test(node: Expression) -> bool:
    return isinstance(node, Call) and node.operation in TRUTH_VALUED


def _warn(message: str) -> None:
    warnings.warn(message, StochepiWarning, stacklevel=4)


class _Writer:
    def __init__(self, template: Template, model: Any) -> None:
        self.template, self.model = template, model
        self.point = template.point({})
        self.network = network = self.point.network
        own = [*network.compartments, *network.stages, *self.point.parameters, *network.observed]
        self.ids = Ids(list(dict.fromkeys(own)))
        self.ids[SYSTEM_SIZE] = self.ids.new("individuals_per_unit")  # ours is a reserved word
        self.functions = {operation: self.ids.new(id) for operation, (id, _) in FUNCTIONS.items()}
        nonzero = {name for name, value in self.point.constants.items() if value}
        self.math = MathWriter(self.ids, self.functions, nonzero)

    def write(self, title: str, time_unit: str) -> None:
        self.model.setId(self.ids.new("model"))
        self.model.setName(_as_attribute(title))
        self._units(time_unit)
        self._species()
        changing = self._parameters()
        self._reactions()
        # At one moment the timed events go first, and within each kind the earlier ones.
        events = sorted(self.network.events, key=lambda event: event.condition is not None)
        values = self.point.parameters
        forms = [(e, form) for e in events for form in triggered_forms(e, values, changing)]
        for place, (event, form) in enumerate(forms):
            self._event(event.label, form, priority=len(forms) - place)
        for operation in sorted(self.math.functions_used):
            function = self.model.createFunctionDefinition()
            function.setId(self.functions[operation])
            function.setMath(libsbml.parseL3Formula(FUNCTIONS[operation][1]))

    def _units(self, time_unit: str) -> None:
        self.model.setSubstanceUnits("item")
        self.model.setExtentUnits("item")
        if seconds := SECONDS.get(unit_name(time_unit) or ""):
            definition = self.model.createUnitDefinition()
            definition.setId("time_unit")
            unit = definition.createUnit()
            unit.initDefaults()
            unit.setKind(libsbml.UNIT_KIND_SECOND)
            unit.setMultiplier(seconds)
            self.model.setTimeUnits("time_unit")

    def _species(self) -> None:
        place = self.model.createCompartment()
        place.initDefaults()
        place.setId(self.ids.new("population"))
        place.setSize(1)
        for name, amount in zip(self.network.compartments, self.point.initial, strict=True):
            species = self._named(self.model.createSpecies(), name)
            species.setCompartment(place.getId())
            species.setInitialAmount(float(amount))
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setConstant(False)
        if self.point.system_size == 1 and not self.network.stages:  # so nothing is rounded
            for name, formula in self.template.initial.items():
                self._start(name, formula)

    def _parameters(self) -> set[str]:
        """Returns those that are not constant."""
        network, values = self.network, self.point.parameters
        rules = {name: total(map(Name, stages)) for name, stages in network.stages.items()}
        rules |= {name: rule for name, rule in network.observed.items() if name not in values}
        for series in network.series:
            rules |= series_rules(series, values)
        formulas = self.template.parameters
        # One that follows what events set is written out in the rates, and here follows it too.
        for name, formula in formulas.items():
            if not initial_of(name) and {*network.mutable, *rules}.intersection(names(formula)):
                rules[name] = formula
        for name in dict.fromkeys([*values, *rules]):
            is_constant = name not in rules and name not in network.mutable
            parameter = self._parameter(name, is_constant=is_constant)
            if name in rules:
                rule = self.model.createAssignmentRule()
                rule.setVariable(self.ids[name])
                rule.setMath(self.math.number(rules[name]))
            else:
                parameter.setValue(values[name])
                self._start(name, formulas.get(name, ZERO))
        return {*rules, *network.mutable}

    def _reactions(self) -> None:
        rates = MeanField(self.point).expressions  # which stop when a source is empty
        for transition, rate in zip(self.network.transitions, rates, strict=True):
            reaction = self.model.createReaction()
            reaction.setId(self.ids.new(transition.name))
            reaction.setName(_as_attribute(transition.name))
            reaction.setReversible(False)
            sides = (transition.sources, "createReactant"), (transition.targets, "createProduct")
            for side, create in sides:
                for name, amount in side.items():
                    reference = getattr(reaction, create)()
                    reference.setSpecies(self.ids[name])
                    reference.setStoichiometry(amount)
                    reference.setConstant(True)
            for name in names(rate):
                if name in self.network.index and name not in {
                    *transition.sources,
                    *transition.targets,
                }:
                    reaction.createModifier().setSpecies(self.ids[name])
            reaction.createKineticLaw().setMath(self.math.number(rate))

    def _event(self, label: str, form: Triggered, priority: int) -> None:
        """Ours see what earlier ones have done, and lapse if those undo their condition."""
        for name, start in form.memory.items():
            self._parameter(name, is_constant=False).setValue(
                evaluate(start, self.point.parameters)
            )
            self._start(name, start)
        event = self.model.createEvent()
        event.setId(self.ids.new(label))
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setPersistent(False)
        trigger.setInitialValue(not form.fire_at_start)
        trigger.setMath(self.math.truth(form.trigger))
        event.createPriority().setMath(self.math.number(Number(float(priority))))
        for name, value in form.assignments.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(self.ids[name])
            assignment.setMath(self.math.number(value))

    def _parameter(self, name: str, *, is_constant: bool) -> Any:
        parameter = self._named(self.model.createParameter(), name)
        parameter.setConstant(is_constant)
        return parameter

    def _start(self, name: str, formula: Expression) -> None:
        """So that a change to a parameter, in another program, reaches what derives from it."""
        if names(formula):
            assignment = self.model.createInitialAssignment()
            assignment.setSymbol(self.ids[name])
            assignment.setMath(self.math.number(formula))

    def _named(self, element: Any, name: str) -> Any:
        element.setId(self.ids[name])
        element.setName(_as_attribute(name))
        return element
