"""Small SBML files, written from a few lines of text."""

import re

import numpy as np
import pytest

import stochepi
from stochepi.formats.sbml.library import libsbml
from verification import oracle

needs_oracle = pytest.mark.skipif(not oracle.IS_INSTALLED, reason="libroadrunner is not installed")


def formula(text):
    return libsbml.parseL3Formula(text) or pytest.fail(libsbml.getLastParseL3Error())


def with_attributes(element, **attributes):
    for name, value in attributes.items():
        value = formula(value) if name == "Math" else value
        assert getattr(element, f"set{name}")(value) == 0, name
    return element


def write(path, *lines, level=(3, 2), edit=None):
    """Each line is one of:

    size cell = 2                  species S = 5             concentration S = 5 (in `cell`)
    boundary S = 5                 k = 1                     k := rule       k' = rate
    start k = formula              function f = lambda(...)  r: 2 A -> B; law; local = 1
    when trigger: A = 1; B = 2 | Priority=1 Persistent=0     (<-> is reversible)
    """
    document = libsbml.SBMLDocument(*level)
    model = document.createModel()
    with_attributes(model.createCompartment(), Id="cell", Size=1, Constant=False)
    for line in lines:
        _add(model, line)
    if edit:
        edit(model)
    path.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
    return path


def _add(model, line):
    if match := re.fullmatch(r"when (.*?): (.*?)(?: \| (.*))?", line):
        _event(model, *match.groups(""))
    elif match := re.fullmatch(r"(\w+): (.*?)(<?)->(.*?); (.*)", line):
        _reaction(model, *match.groups())
    elif match := re.fullmatch(r"(\w+)( :=|' =) (.*)", line):
        name, kind, text = match.groups()
        if not model.getElementBySId(name):
            _add(model, f"{name} = 0")
        rule = model.createAssignmentRule() if kind == " :=" else model.createRateRule()
        with_attributes(rule, Variable=name, Math=text)
    else:
        kind, name, text = re.fullmatch(r"(?:(\w+) )?(\w+) = (.*)", line).groups()
        if kind is None:
            with_attributes(model.createParameter(), Id=name, Value=float(text), Constant=False)
        elif kind == "size":
            model.getCompartment(name).setSize(float(text))
        elif kind == "start":
            with_attributes(model.createInitialAssignment(), Symbol=name, Math=text)
        elif kind == "function":
            with_attributes(model.createFunctionDefinition(), Id=name, Math=text)
        else:
            start = "InitialConcentration" if kind == "concentration" else "InitialAmount"
            with_attributes(
                model.createSpecies(),
                Id=name,
                Compartment="cell",
                HasOnlySubstanceUnits=kind != "concentration",
                BoundaryCondition=kind == "boundary",
                Constant=False,
                **{start: float(text)},
            )


def _reaction(model, name, sources, reversible, targets, rest):
    reaction = with_attributes(model.createReaction(), Id=name, Reversible=bool(reversible))
    for side, create in ((sources, reaction.createReactant), (targets, reaction.createProduct)):
        for amount, species in re.findall(r"([\d.]*) ?([a-zA-Z]\w*)", side):
            with_attributes(
                create(), Species=species, Stoichiometry=float(amount or 1)
            ).setConstant(True)
    text, *local = rest.split("; ")
    law = with_attributes(reaction.createKineticLaw(), Math=text)
    for id, value in (item.split(" = ") for item in local):
        create = law.createLocalParameter if model.getLevel() > 2 else law.createParameter
        with_attributes(create(), Id=id, Value=float(value))
    for id in set(re.findall(r"\w+", text)) - set(re.findall(r"\w+", sources + " " + targets)):
        if model.getSpecies(id):
            reaction.createModifier().setSpecies(id)


def _event(model, trigger, assignments, options):
    given = {"InitialValue": "1", "Persistent": "1", "UseValuesFromTriggerTime": "1"}
    given |= dict(option.split("=") for option in options.split())
    event = model.createEvent()
    event.setUseValuesFromTriggerTime(given["UseValuesFromTriggerTime"] == "1")
    with_attributes(event.createTrigger(), Math=trigger)
    for attribute in ("InitialValue", "Persistent"):
        getattr(event.getTrigger(), f"set{attribute}")(given[attribute] == "1")
    for part in {"Priority", "Delay"} & given.keys():
        with_attributes(getattr(event, f"create{part}")(), Math=given[part])
    for name, text in (item.split(" = ") for item in assignments.split("; ")):
        with_attributes(event.createEventAssignment(), Variable=name, Math=text)


def load(path, model=None, **keys):
    defaults = {"t_end": 4, "output_step": 0.5, "method": "ode", "seed": 1}
    return stochepi.Scenario({"sbml": path, **(model or {})}, **defaults | keys)


def assert_solves_alike(path, curves, times):
    """`curves` are ours, by SBML id."""
    for id, theirs in oracle.solve(path, times, list(curves)).items():
        scale = np.abs(theirs).max()
        np.testing.assert_allclose(curves[id], theirs, 1e-6, 1e-8 * scale + 1e-8, err_msg=id)
