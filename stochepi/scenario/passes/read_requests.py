"""[plot], [bifurcation] and `observe`: what a scenario asks for beside its counts."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at, unknown
from stochepi.expressions.tree import SYSTEM_SIZE, Expression, substitute
from stochepi.model.groups import Quantity, flat_key
from stochepi.model.network import Network, selection
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import BifurcationTable, PlotTable, validate


def read_observed(
    chosen: Sequence[str], lines: Unrolled, network: Network
) -> tuple[tuple[Quantity, ...], dict[str, Expression]]:
    """The chosen definitions and parameters, and the formula of each of their elements."""
    with at("run", "observe"):
        for name in (name for name in chosen if name in network.quantities):
            raise InputError(
                f"{name!r} is a compartment, which is always recorded", "Remove it.", culprit=name
            )
        valid = [name for name in lines.quantities if name not in network.quantities]
        quantities = [
            lines.quantities[name] for name in selection(chosen, valid, "definition or parameter")
        ]
        size = sum(quantity.size for quantity in quantities)
        limits.enforce(size, limits.COMPARTMENTS, "observed values", "Observe fewer.")
        values = {
            n: value for quantity in quantities for n, value in lines.values(quantity).items()
        }
    formulas = substitute(values.values(), network.definitions)
    return tuple(quantities), dict(zip(values, formulas, strict=True))


def checked_plot(table: PlotTable, network: Network) -> PlotTable:
    """A grouped compartment's bare name stands for its total."""
    valid = [*network.quantities, *network.reported]
    with at("plot", "phase_plane"):
        plane = selection(list(map(flat_key, table.phase_plane)), valid, "compartment")
        if len(plane) not in (0, 2):
            raise InputError("a phase plane has two axes", 'Name them, x first: ["S", "I"].')
    with at("plot", "overlay"):
        overlay = selection(list(map(flat_key, table.overlay)), valid, "compartment")
    return PlotTable(phase_plane=plane, overlay=overlay)


def checked_bifurcation(
    table: BifurcationTable, network: Network, parameters: Iterable[str]
) -> BifurcationTable:
    parameter = flat_key(table.parameter)
    if parameter not in (valid := [*parameters, *network.reported, SYSTEM_SIZE]):
        raise unknown("parameter", parameter, valid, key=("bifurcation", "parameter"))
    if table.start >= table.to:
        raise InputError(
            f"the range from {table.start:g} to {table.to:g} is empty",
            "Give the lower end first.",
            key=("bifurcation", "to"),
        )
    compartment = table.compartment
    if compartment is not None:
        with at("bifurcation", "compartment"):
            (compartment,) = selection(
                [flat_key(compartment)], list(network.reported), "compartment"
            )
    return table.model_copy(update={"parameter": parameter, "compartment": compartment})


def bifurcation_request(
    given: Sequence[object], network: Network, parameters: Collection[str]
) -> BifurcationTable:
    """The table that (parameter, from, to) stands for."""
    if not isinstance(given, tuple | list) or len(given) != 3:
        raise InputError(
            "a bifurcation diagram needs a parameter and two ends", 'Write ("beta", 0.1, 2).'
        )
    plain = [item.item() if isinstance(item, np.generic) else item for item in given]
    content = dict(zip(("parameter", "from", "to"), plain, strict=True))
    table = validate(BifurcationTable, content, "bifurcation")
    return checked_bifurcation(table, network, parameters)
