"""Which parameters the model depends on."""

from collections import defaultdict
from collections.abc import Collection, Container, Sequence
from typing import Any

import numpy as np

from stochepi.errors import unknown
from stochepi.expressions.functions import initial_of
from stochepi.expressions.naming import canonical
from stochepi.expressions.parser import parse_value
from stochepi.expressions.tree import names
from stochepi.model.network import Network
from stochepi.model.template import Template
from stochepi.scenario.passes.declare_names import Declarations
from stochepi.scenario.passes.read_parameters import Parameters
from stochepi.scenario.schema import Document


def find_uses(
    as_written: Network, parameters: Parameters, template: Template, swept: Container[str]
) -> frozenset[str]:
    """The network `as_written` still names the moving parameters that the template writes out."""
    starts = [value for name, value in template.initial.items() if name not in swept]
    knots = [knot for series in parameters.series for knot in (*series.times, *series.values)]
    in_use = {*_used_by(template.network), *names(*starts, *knots)}
    in_use |= parameters.reached_from(_used_by(as_written))
    for name in reversed(parameters.at_start):
        if name in in_use and name not in swept:
            in_use.update(names(parameters.at_start[name]))
    return frozenset(in_use)


def find_unused(declared: Declarations, tables: Document) -> tuple[str, ...]:
    """The parameters, by their keys, that no rate, start, event or observed value leads to."""
    defined: dict[str, list[str]] = defaultdict(list)
    pending = [*tables.run.observe]
    for event in tables.events:
        texts = [time for time in (*(event.at or ()), event.every) if isinstance(time, str)]
        pending += names(*map(parse_value, texts))
    for key, line in declared.lines.items():
        used = names(*line.bodies, *map(parse_value, _texts(declared.values.get(key))))
        is_definition = key[0] == "parameters" or key[:2] == ("model", "definitions")
        (defined[line.heads[0].name] if is_definition else pending).extend(used)
    reached = set()
    while pending:
        name = canonical(pending.pop())
        if (name := initial_of(name) or name) not in reached:
            reached.add(name)
            pending += defined[name]
    keys = declared.keys("parameters")
    return tuple(str(key[1]) for key in keys if declared.lines[key].heads[0].name not in reached)


def _texts(value: Any) -> list[str]:
    """The expressions within an array or a series."""
    if isinstance(value, dict):
        value = [value.get("times"), value.get("values")]
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else []
    if isinstance(value, list):
        return [text for item in value if not isinstance(item, float) for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def refuse_misspelt(
    added: Sequence[str],
    in_use: Container[str],
    known: Collection[str],
    section: str = "parameters",
) -> None:
    """A parameter that is added to a ready-made model, and never used, is most likely that."""
    for name in (name for name in added if name not in in_use):
        valid = [other for other in known if other not in added]
        raise unknown("parameter", name, valid, key=(section, name))


def _used_by(network: Network) -> list[str]:
    in_events = (name for event in network.events for name in event.used)
    return [
        *names(*network.rates, *network.observed.values(), *(o.formula for o in network.outcomes)),
        *in_events,
        *(name for stream in network.data for name in names(*stream.arguments)),
    ]
