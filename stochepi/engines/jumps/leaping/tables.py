"""What the compiled leap needs to know about a model."""

import numpy as np

from stochepi.engines.compiled.arrays import amounts, ragged
from stochepi.engines.compiled.assembler import SPAN, assemble, flat_bounds, with_numbers
from stochepi.engines.compiled.hoisting import Hoister
from stochepi.engines.compiled.jit import generated_function
from stochepi.engines.compiled.lanes import GENERATED_SIGNATURE
from stochepi.engines.jumps.direct.source import available, fastest_turnover, rates_source
from stochepi.engines.jumps.leaping.kernel import Leaping
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.timeline.tables import Schedule
from stochepi.expressions.bounds import TRUTH_VALUED, Bounds
from stochepi.expressions.simplify import simplified
from stochepi.expressions.tree import TIME, ZERO, Name, depend_on, names
from stochepi.expressions.values import Array
from stochepi.model.network import Network

# A rough price of one leap, in exact jumps in full lanes.
_JUMPS_PER_LEAP, _JUMPS_PER_TRANSITION = 40, 5


def leap_tables(schedule: Schedule, rows: Rows, tolerance: float) -> tuple[Leaping, Array]:
    """The tables, and the registers that their program starts with."""
    point, network = schedule.point, schedule.point.network
    hoister, address, interpreted = Hoister(point.constants), 0, []
    rates = simplified(network.rates, point.constants)
    if network.is_large:
        turnover = fastest_turnover(rates, network)
        interpreted = simplified([*available(rates, network), turnover], {})
    else:
        source = rates_source(schedule, rows, hoister)
        address = generated_function(source, "rates", GENERATED_SIGNATURE)

    # A trial lane holds the low end of each count in its usual row, the high end in the previous.
    highs = {f"{name} high": rows.first_previous + i for name, i in network.index.items()}
    box = {name: Bounds(Name(name), Name(f"{name} high"), True) for name in network.compartments}
    edges = [*network.conditions, *network.switches(TRUTH_VALUED)]
    edges += [outcome.formula for outcome in network.outcomes if outcome.is_of_a_condition]
    varying_rates = [
        r if varies else ZERO for r, varies in zip(rates, depend_on(rates, {TIME}), strict=True)
    ]
    routines = [
        flat_bounds(varying_rates, SPAN, point.nonnegative),
        flat_bounds(with_numbers(edges, point.constants), box | SPAN, ()),
        interpreted,
    ]
    program, registers = assemble(routines, rows.of | highs)
    return Leaping(
        rates=address,
        constants=hoister.values,
        rate_row=rows.count,
        changes=ragged(rows.changes),
        change_amounts=amounts(rows.changes),
        smallest_leaping=_smallest_leaping(network, rows, tolerance),
        counted_rows=rows.first_previous,
        infected_rows=rows.infected,
        tolerance=tolerance,
        fewest_jumps=float(_JUMPS_PER_LEAP + _JUMPS_PER_TRANSITION * len(network.transitions)),
        program=program,
        uses_time=network.uses_time,
        edges=len(edges),
        first_truth_row=rows.first_truth,
    ), registers


def _smallest_leaping(network: Network, rows: Rows, tolerance: float) -> Array:
    """A count may leap once the tolerance lets it change by two firings. A tally always may."""
    sources = (name for transition in network.transitions for name in transition.sources)
    influential = {*names(*network.rates, *network.conditions), *network.infected, *sources}
    smallest = np.zeros(rows.count)
    largest_changes = abs(network.sparse_stoichiometry).max(axis=1).toarray().ravel()
    for name in influential.intersection(network.compartments):
        smallest[rows.of[name]] = 2 * max(largest_changes[network.index[name]], 1) / tolerance
    return smallest
