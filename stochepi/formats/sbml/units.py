"""The unit of time. SBML converts no values between units, so it is only a label."""

import math
from typing import Any

from stochepi.formats.calendar import SECONDS
from stochepi.formats.sbml.library import libsbml


def time_unit(model: Any) -> str | None:
    """Level 2's default of seconds is seldom meant, so it is not taken."""
    id = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(id)
    if definition is None or definition.getNumUnits() != 1:
        return "second" if id == "second" else None
    unit = definition.getUnit(0)
    if unit.getKind() != libsbml.UNIT_KIND_SECOND:
        return None
    seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 300)
    named = (
        name for name, length in SECONDS.items() if math.isclose(seconds, length, rel_tol=1e-3)
    )
    return next(named, f"{seconds:g} s")
