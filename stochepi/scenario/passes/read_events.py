"""The [[events]] tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from stochepi import limits
from stochepi.errors import InputError, at, unknown
from stochepi.expressions.bounds import as_truth
from stochepi.expressions.naming import check_known
from stochepi.expressions.parser import parse_value
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, Expression, substitute
from stochepi.expressions.values import known_values
from stochepi.model.event import Event, Move
from stochepi.model.network import Network
from stochepi.model.transition import Transition
from stochepi.scenario.passes.read_parameters import Parameters
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import EventTable


def set_by(tables: Sequence[EventTable], lines: Unrolled) -> set[str]:
    """The names that these events set."""
    return {name for k in range(len(tables)) for name in lines.entries("events", k, "set")}


def read_events(
    tables: Sequence[EventTable], lines: Unrolled, network: Network, parameters: Parameters
) -> tuple[Event, ...]:
    """With the definitions written out."""
    settable = dict.fromkeys([*network.compartments, *parameters.at_start])
    known = dict.fromkeys([*settable, *parameters.moving, *network.definitions, SYSTEM_SIZE, TIME])

    known |= dict.fromkeys(lines.counters.known)

    def written_out(expression: Expression) -> Expression:
        check_known(known, expression)
        return lines.counters.gathered(substitute([expression], network.definitions)[0])

    def fixed(value: float | str) -> Expression:
        parameters.check_planned(expression := parse_value(value))
        return expression

    count = sum(len(table.at or ()) for table in tables)
    remedy = "Use `every`, or make it a transition."
    limits.enforce(count, limits.EVENT_TIMES, "times of events", remedy, key=("events", 0, "at"))
    events = []
    for index, table in enumerate(tables):
        with at("events", index):
            _check_keys(table)
        with at("events", index, "at"):
            times = tuple(map(fixed, table.at or []))
        with at("events", index, "every"):
            period = None if table.every is None else fixed(table.every)
        with at(*(key := ("events", index, "when"))):
            condition = None if table.when is None else as_truth(written_out(lines.expression(key)))
        assignments = {}
        for name, entry in lines.entries("events", index, "set").items():
            with at(*entry.key):
                if name not in settable or not isinstance(entry.value, Expression):
                    raise unknown("compartment or parameter", name, settable)
                assignments[name] = written_out(entry.value)
        with at("events", index, "move"):
            keys = [("events", index, "move", k) for k in range(len(table.move))]
            moves = [_move(arrow, written_out) for key in keys for arrow in lines.arrows(key)[1]]
            moves.sort(key=lambda move: network.index[move.source])
            for name in (
                n for move in moves for n in (move.source, move.target) if n in assignments
            ):
                raise InputError(
                    f"{name!r} is both set and moved", "Make two events: they apply in order."
                )
        event = Event(index, times, period, condition, table.once, assignments, tuple(moves))
        if condition is None and not lines.counters.known.keys().isdisjoint(event.used):
            raise InputError(
                "only an event with `when` can use a transition's count",
                'Write its time as a condition: when = "t >= 30".',
                key=("events", index),
            )
        events.append(replace(event, fire_at_start=table.fire_at_start))
    return tuple(events)


def _move(arrow: Transition, written_out: Callable[[Expression], Expression]) -> Move:
    if sum(arrow.sources.values()) != 1 or sum(arrow.targets.values()) > 1:
        raise InputError(
            "a move takes individuals from one compartment to one other, or to none",
            'Write it as in "S -> V : 0.3". To add individuals, use `set`.',
        )
    (fixed,) = known_values([arrow.rate], {})
    if fixed is not None and not 0 <= fixed <= 1:
        raise InputError(f"{fixed:g} is no probability", "Give a share between 0 and 1, as 0.3.")
    return Move(next(iter(arrow.sources)), next(iter(arrow.targets), None), written_out(arrow.rate))


def _check_keys(table: EventTable) -> None:
    if table.every is not None and table.at is None:
        raise InputError("`every` repeats a timed event", "Give its first time, as in at = 0.")
    if (table.at is None) == (table.when is None):
        raise InputError(
            "an event needs either a time or a condition",
            'Give `at` or `when`. A condition may use the time, as in "t >= 30 and I > 500".',
        )
    for key, is_given in (("once", table.once), ("fire_at_start", not table.fire_at_start)):
        if is_given and table.when is None:
            raise InputError(f"`{key}` goes with a condition", "Remove it, or give `when`.")
    if not table.set and not table.move:
        raise InputError("this event does nothing", "Give it `set` or `move`.")
