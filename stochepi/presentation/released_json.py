"""The one place where typed findings become the released JSON.

A field's name is its key, so renaming a field breaks a promise. Fields without a repr are left
out, and the functions below are the other exceptions.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from stochepi.findings.analysis import Analysed, AnalysedPoint
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.causes.disagreement import Disagreement
from stochepi.findings.fitting.fit import Fitted
from stochepi.presentation.text.fit import verdict
from stochepi.presentation.words.explanations import explanation
from stochepi.presentation.words.notes import sentences
from stochepi.presentation.words.summary import summary
from stochepi.presentation.words.theory import theory_summary
from stochepi.presentation.words.verdict import description, point_verdict, sweep_verdict
from stochepi.theory.notes import Note


def released(value: Any) -> Any:
    """Plain Python values, with None for NaN and infinity."""
    if value is None or type(value) in (str, bool, int):  # most are, and dispatch is slow
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return _compound(value)


@functools.singledispatch
def _compound(value: Any) -> Any:
    if is_dataclass(value):
        return _by_field(value)
    if isinstance(value, Mapping):
        return {key: released(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        is_notes = value and isinstance(value[0], Note)
        return sentences(value) if is_notes else list(map(released, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _by_field(record: Any) -> dict[str, Any]:
    return {key: released(getattr(record, name)) for name, key in _keys(record.__class__)}


@functools.cache
def _keys(kind: Any) -> list[tuple[str, str]]:
    return [(field.name, field.name.removesuffix("_")) for field in fields(kind) if field.repr]


@_compound.register
def _(point: AnalysedPoint) -> dict[str, Any]:
    return {key: item for key, item in _by_field(point).items() if key != "exact" or point.exact}


@_compound.register
def _(found: Analysed) -> dict[str, Any]:
    return {**_by_field(found), "summary": theory_summary(found)}


@_compound.register
def _(found: Compared) -> dict[str, Any]:
    return {
        "title": found.title or "Ensemble and theory",
        "description": description(found),
        "summary": summary(found),
        "verdict": sweep_verdict(found),
        "points": released(found.points),
        "size_scaling": released(found.size_scaling),
        "community_size": released(found.community_size),
    }


@_compound.register
def _(point: ComparedPoint) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, item in _by_field(point).items():
        flat |= item if key == "fates" else {key: item}
    return {**flat, "verdict": point_verdict(point)}


@_compound.register
def _(gap: Disagreement) -> dict[str, Any]:
    sides = {"quantity": gap.quantity, "ensemble": gap.ensemble, "theory": gap.theory}
    why = {"causes": list(gap.evidence), "explanation": explanation(gap), "expected": gap.expected}
    return {**released(sides), **why}


@_compound.register
def _(found: Fitted) -> dict[str, Any]:
    return {**_by_field(found), "verdict": verdict(found)}
