"""Which parameters the model depends on."""

from collections.abc import Collection, Container, Sequence

from stochepi.errors import unknown
from stochepi.expressions.tree import names
from stochepi.model.network import Network
from stochepi.model.template import Template
from stochepi.scenario.passes.read_parameters import Parameters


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


def refuse_misspelt(added: Sequence[str], in_use: Container[str], known: Collection[str]) -> None:
    """A parameter that is added to a ready-made model, and never used, is most likely that."""
    for name in (name for name in added if name not in in_use):
        valid = [other for other in known if other not in added]
        raise unknown("parameter", name, valid, key=("parameters", name))


def _used_by(network: Network) -> list[str]:
    in_events = (name for event in network.events for name in event.used)
    return [*names(*network.rates, *network.observed.values()), *in_events]
