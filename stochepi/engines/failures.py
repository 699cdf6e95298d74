"""The errors that stop a run, worded the same in every engine."""

from stochepi.errors import SimulationError
from stochepi.expressions.values import Array
from stochepi.model.event import Event
from stochepi.model.point import Point

_MOST_COUNTS_SHOWN = 30


def invalid_rate(
    point: Point, transition: int, rate: float, time: float, state: Array, where: str
) -> SimulationError:
    counts = [f"{n} = {x:.10g}" for n, x in zip(point.network.compartments, state, strict=True)]
    shown = ", ".join(counts[:_MOST_COUNTS_SHOWN]) + (
        ", ..." if counts[_MOST_COUNTS_SHOWN:] else ""
    )
    return SimulationError(
        f"the rate of {point.network.transitions[transition].name!r} is {rate:g} "
        f"{_place(point, time, where)}, with {shown}\n"
        "A rate must be finite and not negative. Check the parameters, and write a flow that can "
        "go either way as two transitions."
    )


def unbounded_rate(point: Point, time: float, where: str) -> SimulationError:
    return SimulationError(
        f"a rate has no finite upper bound just after it is taken {_place(point, time, where)}\n"
        "Look for a division by something that changes with t and comes close to zero."
    )


def invalid_event_value(
    point: Point, event: Event, name: str | None, value: float, time: float, where: str
) -> SimulationError:
    """`name` is what the event sets, or None for the probability of a move."""
    if name is None:
        action = f"moves individuals with probability {value:g}"
        remedy = "The probabilities of leaving a compartment must add up to between 0 and 1."
    else:
        action = f"sets {name} to {value:g}"
        remedy = "Values must be finite, and counts not negative: max(0, ...) ensures that."
    return SimulationError(f"{event.label} {action} {_place(point, time, where)}\n{remedy}")


def endless_events(point: Point, event: Event, time: float, where: str) -> SimulationError:
    return SimulationError(
        f"{event.label} keeps firing {_place(point, time, where)}\n"
        "Events that undo each other need a gap between their conditions, such as I > 500 to "
        "start and I < 400 to stop."
    )


def unbalanced_books(point: Point, time: float, amount: float) -> SimulationError:
    return SimulationError(
        f"the totals are off by {amount:.3g} individuals {_place(point, time, 'the ODE')}, so the "
        "solution cannot be trusted\nLook for a flow that takes from a compartment at a rate that "
        "does not vanish with it, and make it stop smoothly, as with min(rate, 10 * S)."
    )


def clock_too_coarse(point: Point, time: float, rate: float) -> SimulationError:
    return SimulationError(
        f"events come at {rate:.3g} per unit of time {_place(point, time, 'the ensemble')}, "
        "faster than a clock can resolve at so large a time\n"
        'Start the run nearer to that time, or use method = "tau-leap".'
    )


def too_many_individuals(point: Point, time: float, where: str) -> SimulationError:
    return SimulationError(
        f"a count passes 9e15 {_place(point, time, where)}, and can no longer be held exactly\n"
        "Shorten the run, or limit the growth."
    )


def _place(point: Point, time: float, where: str) -> str:
    return f"at t = {time:.6g} in {where}{f' for {point.label}' if point.label else ''}"
