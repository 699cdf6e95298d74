"""The [initial] table."""

from collections.abc import Mapping

from stochepi.errors import InputError, at
from stochepi.expressions.naming import dependency_order
from stochepi.expressions.tree import ZERO, Expression, substitute
from stochepi.model.network import Network
from stochepi.scenario.passes.read_parameters import Parameters
from stochepi.scenario.passes.unroll_groups import Entry, Knots


def read_initial(
    entries: Mapping[str, Entry], network: Network, parameters: Parameters
) -> dict[str, Expression]:
    """The start of every compartment, each after those that it uses."""
    parsed: dict[str, Expression] = dict.fromkeys(network.compartments, ZERO)
    known = parameters.fixed_names(network.compartments)
    for name, entry in entries.items():
        with at(*entry.key):
            if isinstance(entry.value, Knots):
                raise InputError("a start is one value, not a series", "Use events for later ones.")
            (parsed[name],) = substitute([entry.value], network.definitions)
            parameters.check_fixed(parsed[name], known)
    return {name: parsed[name] for name in dependency_order(parsed, lambda n: entries[n].key)}
