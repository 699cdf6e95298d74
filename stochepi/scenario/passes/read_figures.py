"""The [plot] and [bifurcation] tables."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from stochepi.errors import InputError, at, unknown
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.model.groups import flat_key
from stochepi.model.network import Network, selection
from stochepi.scenario.schema import BifurcationTable, PlotTable, validate


def read_plot(table: PlotTable, network: Network) -> PlotTable:
    """A grouped compartment's bare name stands for its total."""
    valid = [*network.quantities, *network.reported]
    with at("plot", "phase_plane"):
        plane = selection(list(map(flat_key, table.phase_plane)), valid, "compartment")
        if len(plane) not in (0, 2):
            raise InputError("a phase plane has two axes", 'Name them, x first: ["S", "I"].')
    with at("plot", "overlay"):
        overlay = selection(list(map(flat_key, table.overlay)), valid, "compartment")
    return PlotTable(phase_plane=plane, overlay=overlay)


def read_bifurcation(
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
    return read_bifurcation(table, network, parameters)
