"""The source of one model's Gillespie step: one jump in every lane, without a branch."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from stochepi.engines.compiled import layout
from stochepi.engines.compiled.lanes import WIDTH
from stochepi.model.evaluate import Array, Listing
from stochepi.model.expression import Expression, Name, Number, call, total
from stochepi.model.network import Network

_TEMPLATE = """\
from math import inf, nan

from stochepi.engines.compiled.lanes import flag_bits, load, shifted, store
from stochepi.engines.compiled.operations import *
from stochepi.engines.compiled.streams import exponential, next_uniform


def step(block, constants, active):
    flagged = 0
    for first_lane in range(0, active, {width}):
        wait, w0, w1, w2, w3 = next_uniform({stream})
        pick, w0, w1, w2, w3 = next_uniform(w0, w1, w2, w3)
        {body}
        flagged |= flag_bits({attention}) << first_lane
        block = shifted(block, {block_size})
    return flagged & ~(-2 << (active - 1))
"""


def step_source(network: Network, rates: Sequence[Expression], changes: Array, rows: int) -> str:
    """`rates` have their constants hoisted. `changes` is [recorded variable, transition]."""
    variables = [_row(layout.VARIABLES + index) for index in range(len(changes))]
    rates = [
        _only_if_available(rate, transition.sources)
        for rate, transition in zip(rates, network.transitions, strict=True)
    ]
    cumulative = list(itertools.accumulate(rates))
    total_rate = cumulative[-1]
    valid = call(
        "both",
        call("less_equal", 0, functools.reduce(functools.partial(call, "lower"), rates)),
        call("less", total_rate, math.inf),
    )
    # The absolute value keeps a total of -0.0 from sending the clock to minus infinity.
    wait = call("quotient", call("exponential", Name("@wait")), call("absolute", total_rate))
    arrival = call("where", valid, _row(layout.CLOCK) + wait, math.nan)
    jumps = call("less_equal", arrival, _row(layout.BARRIER))
    target = Name("@pick") * total_rate
    reached = [call("both", jumps, call("less", target, bound)) for bound in cumulative[:-1]]
    reached.append(jumps)
    chosen = [reached[0], *(call("but_not", b, a) for a, b in itertools.pairwise(reached))]

    def changed(value: Expression, amounts: Array) -> Expression:
        for transition in np.flatnonzero(amounts):
            value = call("add_if", chosen[transition], value, amounts[transition])
        return value

    updated = [changed(value, amounts) for value, amounts in zip(variables, changes, strict=True)]
    writes = {layout.RATE_TIME: _row(layout.CLOCK), layout.CLOCK: arrival}
    writes |= {layout.STREAM + word: Name(f"@w{word}") for word in range(4)}
    writes |= dict(enumerate([*updated, *variables], layout.VARIABLES))
    attention = call("but_not", 1, call("less_equal", arrival, _row(layout.NEXT_OUTPUT)))

    if network.infected:
        infected = total(updated[index] for index in np.flatnonzero(network.is_infected))
        infections = changed(_row(layout.INFECTIONS), network.new_infections)
        higher = call("less", _row(layout.PEAK), infected)
        writes[layout.INFECTED], writes[layout.INFECTIONS] = infected, infections
        writes[layout.PEAK] = call("where", higher, infected, _row(layout.PEAK))
        writes[layout.PEAK_TIME] = call("where", higher, arrival, _row(layout.PEAK_TIME))
        extinct = call("equal", infected, _row(layout.WATCH_EMPTY))
        major = call("less_equal", _row(layout.WATCH_INFECTIONS), infections)
        attention = call("either", attention, call("either", extinct, major))

    listing = Listing(functools.partial(_leaf, network.index))
    flag, *values = listing.compute([attention, *writes.values()])
    saving = [f"store(block, {row * WIDTH}, {v})" for row, v in zip(writes, values, strict=True)]
    return _TEMPLATE.format(
        width=WIDTH,
        stream=", ".join(f"load(block, {(layout.STREAM + word) * WIDTH})" for word in range(4)),
        body="\n        ".join([*listing.lines, *saving]),
        attention=flag,
        block_size=rows * WIDTH,
    )


def _only_if_available(rate: Expression, sources: Mapping[str, int]) -> Expression:
    for source, needed in sources.items():
        rate = call("where", call("less_equal", needed, Name(source)), rate, 0)
    return rate


def _row(row: int) -> Expression:
    return Name(f"@load(block, {row * WIDTH})")


def _leaf(compartments: Mapping[str, int], node: Name | Number) -> str:
    """No user's name can start with @ or #, which mark our own code and the constants."""
    if isinstance(node, Number):
        return repr(node.value)
    if node.name.startswith("@"):
        return node.name[1:]
    if node.name.startswith("#"):
        return f"constants[{node.name[1:]}]"
    return f"load(block, {(layout.VARIABLES + compartments[node.name]) * WIDTH})"
