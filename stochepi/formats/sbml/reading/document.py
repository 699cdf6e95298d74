"""A file to a valid libsbml document that uses only what can be translated."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from stochepi.errors import InputError, unsupported
from stochepi.formats.sbml.library import libsbml
from stochepi.formats.text import read_file, read_text

_DEEPEST_XML = 250  # libsbml recurses, and a far deeper file would overflow its stack
_WIDEST_FORMULA = 5_000  # it nests the terms of a sum, too
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")
_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
# Faults in annotations, SBO terms and notes, which change no number.
_COSMETIC = (range(10401, 10500), range(10701, 10900))


def read_document(path: Path) -> Any:
    """The caller must keep the document, which owns the model's memory."""
    text = _DECLARATION.sub(r"\1", _decoded(path))
    _check_xml(text, path)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if document.getLevel() == 1:
        raise unsupported("SBML Level 1", "Convert the file to Level 2 or 3.")
    _refuse_packages(document)
    _raise_first_error(document, path)
    if document.getModel() is None:
        raise InputError(f"{path} holds no model", "Check that it is the right file.")
    _refuse_constructs(document.getModel())
    for category in ("UNITS_CONSISTENCY", "MODELING_PRACTICE", "SBO_CONSISTENCY"):
        document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{category}"), False)
    document.checkConsistency()
    _raise_first_error(document, path)
    return document


def _decoded(path: Path) -> str:
    data = read_file(path)
    if data.startswith((_ZIP, _GZIP)):
        raise InputError(f"{path} is a compressed archive", "Unpack it, and give the SBML file.")
    declared = _DECLARED_ENCODING.match(data)
    if not declared or (encoding := declared[1].decode()).lower().startswith("utf"):
        return read_text(path)  # which goes by the bytes: editors leave the declaration stale
    try:
        return data.decode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"{path} cannot be read in the encoding that it declares, {encoding:.40}",
            "Save the file with the encoding UTF-8, and say so in its first line.",
        ) from None


def _check_xml(text: str, path: Path) -> None:
    parser = expat.ParserCreate()
    children = [0]  # of each open element

    def refuse(cause: str, remedy: str) -> None:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {cause}", remedy)

    def enter(tag: str, _: object) -> None:
        if len(children) == 1 and tag.rpartition(":")[2] != "sbml":
            refuse(f"this is <{tag:.40}>, not <sbml>", "Check that it is the right file.")
        children[-1] += 1
        children.append(0)
        if len(children) > _DEEPEST_XML:
            refuse(f"elements are nested more than {_DEEPEST_XML} deep", "Split the formula.")

    def leave(tag: str) -> None:
        if children.pop() > _WIDEST_FORMULA and tag.rpartition(":")[2] == "apply":
            refuse(f"a formula has more than {_WIDEST_FORMULA:,} terms", "Split it.")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    # Entities could pull in other files, or expand without limit. SBML has no use for them.
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE and its entities are not read", "Remove it, and write any entities out."
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}",
            "Check that it is an SBML file, and that it is whole.",
        ) from None


def _raise_first_error(document: Any, path: Path) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        is_cosmetic = any(error.getErrorId() in codes for codes in _COSMETIC)
        if (error.isError() or error.isFatal()) and not is_cosmetic:
            # The last line names the culprit; those before it quote the specification.
            detail = error.getMessage().strip().splitlines()[-1].strip()
            detail = "" if detail.startswith("Reference:") else f". {detail:.400}"
            raise InputError(
                f"{path}, line {error.getLine()}: not valid SBML: "
                f"{error.getShortMessage()}{detail}",
                f"Mend the file: it breaks validation rule {error.getErrorId()}.",
            )


def _refuse_packages(document: Any) -> None:
    """A package is marked as required when it changes the mathematics."""
    namespaces = document.getNamespaces()
    for uri in map(namespaces.getURI, range(namespaces.getNumNamespaces())):
        package = re.search(r"/level3/version\d+/(\w+)/version\d+$", uri)
        if package and package[1] != "l3v2extendedmath" and document.getPackageRequired(uri):
            raise unsupported(
                f"the SBML package {package[1]!r}", "Flatten or convert the model to SBML core."
            )


def _refuse_constructs(model: Any) -> None:
    for rule in (rule for rule in model.getListOfRules() if rule.isAlgebraic()):
        raise unsupported(
            f"algebraic rules (line {rule.getLine()} of the SBML file)",
            "Solve it for one variable, and write that as an assignment rule.",
        )
    for constraint in model.getListOfConstraints():
        raise unsupported(f"constraints (line {constraint.getLine()} of the SBML file)")
    for reaction in (r for r in model.getListOfReactions() if r.getFast()):
        raise unsupported(
            f"fast reactions, such as {reaction.getId()!r}", "Give it a large finite rate instead."
        )
