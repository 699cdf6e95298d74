"""The [data] tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stochepi import limits
from stochepi.errors import InputError, at, unknown
from stochepi.expressions.naming import check_known
from stochepi.expressions.tree import Call, Expression, Name, fold, names, rebuilt, substitute
from stochepi.expressions.values import Array
from stochepi.model.data import DISTRIBUTIONS, Stream
from stochepi.model.groups import Quantity, base_name
from stochepi.model.network import Network, distinct
from stochepi.scenario.passes.read_parameters import Parameters
from stochepi.scenario.passes.resolve_dates import series_without_dates
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.questions.counters import INCIDENCE, SUFFIX
from stochepi.scenario.questions.outcomes import known_names
from stochepi.scenario.schema import DataTable, Document, FileTable
from stochepi.scenario.tables import Tables


def read_data(
    tables: Document,
    document: dict[str, Any],
    files: Tables,
    lines: Unrolled,
    network: Network,
    parameters: Parameters,
) -> tuple[Stream, ...]:
    """`document` is changed so that it holds what its files held."""
    streams: list[Stream] = []
    known = known_names(lines, network, parameters)
    for key, table in tables.data.items():
        with at("data", key):
            families = [lines.family(("data", key), k) for k in range(len(table.arguments))]
            quantity = families[0][0]
            document["data"][key] = _with_rows(document["data"][key], table, quantity, files, key)
            given = document["data"][key] if table.file is not None else dict(table)
            times, values = _rows(
                series_without_dates(given, files.calendar, ("data", key)), quantity
            )
            members = zip(quantity.elements, values.T, *(own for _, own in families), strict=True)
            for name, own, *formulas in members:
                arguments, windows = _with_windows(formulas, lines, network)
                check_known({**known, **windows}, *arguments)
                written = map(lines.counters.gathered, substitute(arguments, network.definitions))
                streams.append(
                    Stream(name, table.distribution, tuple(written), windows, times, own)
                )
                _check_values(streams[-1])
            distinct([stream.name for stream in streams])
            count = sum(len(stream.times) for stream in streams)
            limits.enforce(count, limits.DATA, "values of data", "Add up some rows or groups.")
    return tuple(streams)


def _with_rows(
    given: Mapping[str, Any], table: DataTable, quantity: Quantity, files: Tables, key: str
) -> dict[str, Any]:
    of_the_file = {name: value for name, value in given.items() if name in FileTable.model_fields}
    if table.file is None and (of_the_file or table.times is None or table.values is None):
        raise InputError(
            f"`{next(iter(of_the_file))}` goes with a file" if of_the_file else "there are no data",
            "Give `file`, or `times` and `values`.",
        )
    if table.file is None:
        return dict(given)
    for name in given.keys() & {"times", "values", "interpolation"}:
        raise InputError(
            f"`{name}` has no meaning for data from a file", "Remove it.", culprit=name
        )
    is_signed = not DISTRIBUTIONS[table.distribution].is_of_counts
    rest = {name: value for name, value in given.items() if name not in of_the_file}
    return rest | files.data(of_the_file, quantity, is_signed, ("data", key))


def _rows(given: Mapping[str, Any], quantity: Quantity) -> tuple[Array, Array]:
    """The values are by time and member."""
    times, shape = np.array(given["times"], dtype=float), (len(given["times"]), *quantity.shape)
    try:
        values = np.array(given["values"])
    except ValueError:  # rows of unequal length
        values = np.zeros(0)
    if values.shape != shape or values.dtype.kind not in "iuf":
        each = f"a list of {quantity.size} numbers" if quantity.axes else "one number"
        raise InputError(
            f"the values do not fit the {len(times)} times",
            f"Give {each} for each time, with nan for what was not observed.",
        )
    if times[0] < 0:
        raise InputError(
            f"the first row is at t = {times[0]:g}, before the run starts",
            "Start the run earlier, or leave out those rows.",
        )
    for k in np.flatnonzero(np.diff(times) <= 0):
        raise InputError(
            f"{times[k + 1]:g} follows {times[k]:g}", "Give the times in rising order."
        )
    return times, values.astype(float).reshape(len(times), -1)


def _with_windows(
    formulas: Sequence[Expression], lines: Unrolled, network: Network
) -> tuple[list[Expression], dict[str, Expression]]:
    windows: dict[str, Expression] = {}

    def visit(node: Expression, arguments: Sequence[Expression]) -> Expression:
        if not isinstance(node, Call) or node.operation != INCIDENCE:
            return rebuilt(node, arguments)
        for name in (name for name in names(*arguments) if name not in lines.counters.known):
            if (transition := base_name(name).removesuffix(SUFFIX)) not in network.families:
                raise unknown("transition", transition, network.families)
            raise InputError(f"incidence() needs the name {name} for itself", "Rename your own.")
        windows[name := f"incidence {len(windows)}"] = lines.counters.gathered(arguments[0])
        return Name(name)

    return fold(formulas, visit), windows


def _check_values(stream: Stream) -> None:
    for time, value in _observed(stream):
        if math.isinf(value) or (stream.distribution.is_of_counts and (value < 0 or value % 1)):
            raise InputError(
                f"{stream.name} is {value:g} at t = {time:g}, which is no count",
                'Give whole numbers from 0 up, leave it blank, or use distribution = "normal".',
            )


def _observed(stream: Stream) -> Iterator[tuple[float, float]]:
    return (
        pair for pair in zip(stream.times, stream.values, strict=True) if not math.isnan(pair[1])
    )
