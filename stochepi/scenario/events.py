"""The [[events]] tables."""

from collections.abc import Collection, Sequence

from stochepi.errors import InputError, at, unknown
from stochepi.model.enclosure import as_truth
from stochepi.model.event import Event, parse_move
from stochepi.model.expression import SYSTEM_SIZE, TIME, Expression, substitute
from stochepi.model.naming import canonical, check_known
from stochepi.model.network import Network
from stochepi.model.parser import parse_value
from stochepi.scenario.parameters import Parameters
from stochepi.scenario.schema import EventTable


def read_events(
    tables: Sequence[EventTable], network: Network, parameters: Parameters
) -> tuple[Event, ...]:
    """With the definitions written out."""
    settable = [*network.compartments, *parameters.at_start]
    known = dict.fromkeys([*settable, *parameters.moving, *network.definitions, SYSTEM_SIZE, TIME])

    def written_out(expression: Expression) -> Expression:
        check_known(expression, known)
        return substitute([expression], network.definitions)[0]

    def fixed(value: float | str) -> Expression:
        parameters.check_fixed(expression := parse_value(value))
        return expression

    events = []
    for index, table in enumerate(tables):
        with at("events", index):
            _check_keys(table)
        with at("events", index, "at"):
            times = tuple(map(fixed, table.at or []))
        with at("events", index, "every"):
            period = None if table.every is None else fixed(table.every)
        with at("events", index, "when"):
            condition = None if table.when is None else written_out(parse_value(table.when))
        with at("events", index, "set"):
            assignments = {
                _target(name, settable): written_out(parse_value(value))
                for name, value in table.set.items()
            }
        with at("events", index, "move"):
            moves = tuple(parse_move(text, network.compartments) for text in table.move)
            moves = tuple(sorted(moves, key=lambda move: network.index[move.source]))
            event = Event(index, times, period, None, table.once, {}, moves).rewritten(written_out)
            for name in sorted(event.changed.intersection(assignments)):
                raise InputError(
                    f"{name!r} is both set and moved", "Make two events: they apply in order."
                )
        condition = condition and as_truth(condition)
        events.append(Event(index, times, period, condition, table.once, assignments, event.moves))
    return tuple(events)


def _check_keys(table: EventTable) -> None:
    if table.every is not None and table.at is None:
        raise InputError("`every` repeats a timed event", "Give its first time, as in at = 0.")
    if (table.at is None) == (table.when is None):
        raise InputError(
            "an event needs either a time or a condition",
            'Give `at` or `when`. A condition may use the time, as in "t >= 30 and I > 500".',
        )
    if table.once and table.when is None:
        raise InputError("`once` goes with a condition", "Remove it, or give `when`.")
    if not table.set and not table.move:
        raise InputError("this event does nothing", "Give it `set` or `move`.")


def _target(name: str, settable: Collection[str]) -> str:
    if (name := canonical(name)) not in settable:
        raise unknown("compartment or parameter", name, settable)
    return name
