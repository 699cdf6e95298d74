"""The source that is generated for a model: its exact step, and its rates for a leap."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

from stochepi.engines.compiled.hoisting import Hoister, with_powers_unrolled
from stochepi.engines.compiled.lanes import REGISTER_WIDTH, WIDTH
from stochepi.engines.jumps import layout
from stochepi.engines.jumps.outcomes.tables import block_updates
from stochepi.engines.jumps.rows import Rows
from stochepi.engines.jumps.timeline.tables import Schedule
from stochepi.expressions.bounds import Bounds, enclose
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.tree import (
    TIME,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    call,
    chained,
    fold,
    is_factor,
    names,
    substitute,
    total,
)
from stochepi.expressions.values import Listing
from stochepi.model.network import Network

_IMPORTS = """\
from math import inf, nan

from stochepi.engines.compiled.lanes import flag_bits
from stochepi.engines.compiled.lanes import load
from stochepi.engines.compiled.lanes import shifted
from stochepi.engines.compiled.lanes import store
from stochepi.engines.compiled.operations import *
from stochepi.engines.jumps.streams import draw

"""
# It returns when a lane needs attention. The draws have a loop of their own, since shorter chains
# of work let the processor overlap more.
_STEP = """
def step(lanes, constants, active):
    for _ in range({rounds}):
        block = lanes
        for first_lane in range(0, active, {width}):
            draw(block)
            block = shifted(block, {onwards})
        block, flagged = lanes, 0
        for first_lane in range(0, active, {width}):
            {body}
            flagged |= flag_bits({attention}) << first_lane
            block = shifted(block, {onwards})
        flagged &= ~(-2 << (active - 1))
        if flagged:
            break
    return flagged
"""
_RATES = """
def rates(lane, constants, unused):
    {body}
    return {valid} != 0
"""


def step_source(
    schedule: Schedule, rows: Rows, hoister: Hoister, leaping: bool, counts: bool
) -> str:
    """Jumps in every lane, each without a branch.

    Rates that depend on time are simulated by thinning: a jump is proposed at an upper bound of
    the total rate, and the true rates at the proposed time decide which happens, if any.
    """
    network, clock = schedule.point.network, _row(layout.CLOCK)
    if network.uses_time:
        ceilings = [b.high for b in _bounds(schedule, schedule.rates, clock, hoister, {})]
        pace = total(call("maximum", bound, 0) for bound in available(ceilings, network))
        arrival = _arrival(pace)
        # Looked at even when the jump is past the barrier, so that a negative rate is noticed.
        soonest = call("lower", arrival, _row(layout.LAST_INSTANT))
        rate_time = call("where", call("less", pace, math.inf), soonest, clock)
        rates = hoister.hoist(substitute(schedule.rates, schedule.parts))
        rates = available(substitute(rates, {TIME: rate_time}), network)
        cumulative = list(itertools.accumulate(rates))
        valid = _are_valid(rates, cumulative[-1] + pace)
    else:
        rates = available(hoister.hoist(schedule.rates), network)
        cumulative = list(itertools.accumulate(rates))
        pace, rate_time = cumulative[-1], clock
        signs = enclose(rates, {}, {*network.compartments, *hoister.nonnegative})
        doubtful = [rate for rate, sign in zip(rates, signs, strict=True) if not sign.nonnegative]
        arrival, valid = _arrival(pace), _are_valid(doubtful, pace)

    arrival = call("where", valid, arrival, math.nan)
    jumps = call("less", arrival, _row(layout.BARRIER))
    target = _row(layout.PICK) * pace
    reached = [call("both", jumps, call("less", target, bound)) for bound in cumulative]
    if not network.uses_time:
        reached[-1] = jumps
    chosen = [reached[0], *(call("but_not", b, a) for a, b in itertools.pairwise(reached))]

    writes = {layout.RATE_TIME: rate_time, layout.CLOCK: arrival}
    writes |= {rows.first_previous + i: _row(layout.VARIABLES + i) for i in range(rows.variables)}
    for fires, change in zip(chosen, rows.changes, strict=True):
        for row, amount in change.items():
            writes[row] = call("add_if", fires, writes.get(row, _row(row)), amount)
    state = {name: writes.get(rows.of[name], Name(name)) for name in network.compartments}

    reasons = [call("but_not", 1, call("less", arrival, _row(layout.NEXT_OUTPUT)))]
    if network.infected:
        listed = total(state[name] for name in network.listed)
        infected = total([listed, *(state[name] for name in network.unlisted)])
        reasons += _track_outcomes(writes, infected, listed)
    formulas = hoister.hoist(outcome.formula for outcome in network.outcomes)
    # Without a jump the state is as it was, and at the barrier the driver takes over.
    is_timed = TIME in names(*formulas)
    after = {
        **state,
        TIME: call("lower", arrival, _row(layout.LAST_INSTANT)) if is_timed else arrival,
    }
    for k, (outcome, formula) in enumerate(zip(network.outcomes, formulas, strict=True)):
        row = rows.first_spare + 2 * k
        writes |= enumerate(block_updates(outcome, formula, after, _row(row), _row(row + 1)), row)
    if leaping or counts:
        writes[layout.COUNTDOWN] = _row(layout.COUNTDOWN) - 1
    if leaping:
        reasons.append(call("less_equal", writes[layout.COUNTDOWN], 0))
    conditions = _bounds(schedule, schedule.conditions, arrival, hoister, state)
    for row, bounds in enumerate(conditions, rows.first_truth):
        reasons += [call("less", bounds.low, _row(row)), call("less", _row(row), bounds.high)]

    listing = Listing(functools.partial(_leaf, rows, _load))
    flag, *values = listing.compute(
        with_powers_unrolled([chained("either", reasons), *writes.values()])
    )
    saving = [f"store(block, {row * WIDTH}, {v})" for row, v in zip(writes, values, strict=True)]
    onwards = str(rows.count * WIDTH)
    if REGISTER_WIDTH < WIDTH:  # to the second half of this block, or the first of the next
        onwards = f"{REGISTER_WIDTH} + (first_lane & {REGISTER_WIDTH}) * {2 * rows.count - 2}"
    return _IMPORTS + _STEP.format(
        rounds=layout.JUMPS_IN_A_CALL,
        width=REGISTER_WIDTH,
        body="\n            ".join([*listing.lines, *saving]),
        attention=flag,
        onwards=onwards,
    )


def rates_source(schedule: Schedule, rows: Rows, hoister: Hoister) -> str:
    """For one lane, laid out flat: its rates and its fastest turnover, after its own rows."""
    network = schedule.point.network
    rates = substitute(schedule.rates, schedule.parts)
    hoisted = hoister.hoist([*rates, fastest_turnover(rates, network)])
    *rates, turnover = substitute(hoisted, {TIME: Name(f"@lane[{layout.RATE_TIME}]")})
    rates = available(rates, network)
    listing = Listing(functools.partial(_leaf, rows, "lane[{}]".format))
    valid, *values = listing.compute(
        with_powers_unrolled([_are_valid(rates, total(rates)), *rates, turnover])
    )
    saving = [f"lane[{row}] = {value}" for row, value in enumerate(values, rows.count)]
    return _IMPORTS + _RATES.format(body="\n    ".join([*listing.lines, *saving]), valid=valid)


def fastest_turnover(rates: Sequence[Expression], network: Network) -> Expression:
    """How fast any compartment feeds back on itself. A longer leap than that would be unstable."""
    feedback: dict[str, list[Expression]] = {}
    slopes = gradients(rates, network.compartments)
    for transition, gradient in zip(network.transitions, slopes, strict=True):
        for name, amount in transition.change.items():
            if name in gradient:
                feedback.setdefault(name, []).append(call("absolute", gradient[name] * amount))
    sums = map(total, feedback.values())
    # A slope may be infinite at a count of 0, where nothing leaps.
    return chained(
        "maximum", [ZERO, *(call("where", call("less", s, math.inf), s, 0) for s in sums)]
    )


def available(rates: Sequence[Expression], network: Network) -> list[Expression]:
    """Each rate, or 0 while a source holds too few."""
    guarded = []
    for rate, sources in zip(rates, sources_to_check(rates, network), strict=True):
        for source, needed in sources.items():
            rate = call("where", call("less_equal", needed, Name(source)), rate, 0)
        guarded.append(rate)
    return guarded


def sources_to_check(rates: Sequence[Expression], network: Network) -> list[dict[str, int]]:
    """Those of each transition's needs that do not make its rate exactly 0 by themselves."""

    def is_polynomial(node: Expression, inner: Sequence[bool]) -> bool:
        return not isinstance(node, Call) or (node.operation in ("add", "multiply") and all(inner))

    return [
        {s: n for s, n in transition.sources.items() if n > 1 or not (plain and is_factor(s, rate))}
        for transition, rate, plain in zip(
            network.transitions, rates, fold(rates, is_polynomial), strict=True
        )
    ]


def _bounds(
    schedule: Schedule,
    roots: Sequence[Expression],
    since: Expression,
    hoister: Hoister,
    state: Mapping[str, Expression],
) -> list[Bounds]:
    """From the time `since` to the barrier, in this `state` where it differs from the lane's."""
    hoisted = hoister.hoist(roots)
    nonnegative = {*schedule.point.nonnegative, *hoister.nonnegative}
    span = Bounds(Name(TIME), _row(layout.LAST_INSTANT), nonnegative=True)
    bounds = enclose(hoisted, {**schedule.ranges, TIME: span}, nonnegative)
    ends = substitute([end for b in bounds for end in (b.low, b.high)], {**state, TIME: since})
    return list(map(Bounds, ends[::2], ends[1::2]))


def _arrival(pace: Expression) -> Expression:
    # The absolute value keeps a total of -0.0 from sending the clock to minus infinity.
    wait = call("quotient", _row(layout.WAIT), call("absolute", pace))
    return _row(layout.CLOCK) + wait


def _are_valid(rates: Sequence[Expression], total_rate: Expression) -> Expression:
    """A NaN shows in the total, so `rates` need hold only those that could be negative."""
    is_finite = call("less", total_rate, math.inf)
    return (
        call("both", call("less_equal", 0, chained("lower", rates)), is_finite)
        if rates
        else is_finite
    )


def _track_outcomes(
    writes: dict[int, Expression], infected: Expression, listed: Expression
) -> list[Expression]:
    """Add the infected total and its peak to the `writes`, and return the reasons for attention."""
    peak = _row(layout.PEAK)
    higher = call("less", peak, listed)
    writes[layout.INFECTED] = infected
    writes[layout.PEAK] = call("where", higher, listed, peak)
    writes[layout.PEAK_TIME] = call("where", higher, writes[layout.CLOCK], _row(layout.PEAK_TIME))
    return [
        call("less", infected, call("lower", peak, _row(layout.WATCH_EMPTY))),
        call("less_equal", _row(layout.WATCH_INFECTIONS), writes.get(layout.INFECTIONS, ZERO)),
    ]


def _load(row: int) -> str:
    return f"load(block, {row * WIDTH})"


def _row(row: int) -> Expression:
    return Name(f"@{_load(row)}")


def _leaf(rows: Rows, read: Callable[[int], str], node: Name | Number) -> str:
    """No user's name can start with @ or #, which mark our own code and the constants."""
    if isinstance(node, Number):
        return repr(node.value)
    if node.name.startswith("@"):
        return node.name[1:]
    if node.name.startswith("#"):
        return f"constants[{node.name[1:]}]"
    return read(rows.of[node.name])
