"""Rules for the names that users choose, and for named expressions that refer to each other."""

import graphlib
import unicodedata
from collections.abc import Callable, Collection, Mapping

from stochepi.errors import InputError, Key, unknown
from stochepi.expressions.functions import FUNCTIONS, initial_of
from stochepi.expressions.parser import KEYWORDS
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, Expression, names, substitute

RESERVED = frozenset(
    {*(n for n, f in FUNCTIONS.items() if f.is_reserved), *KEYWORDS, "pi", TIME, SYSTEM_SIZE}
)
_LONGEST_NAME_BYTES = 200  # netCDF allows 256, and the archive adds suffixes


def canonical(name: str) -> str:
    """One spelling for accented letters, which editors store in either of two forms."""
    return unicodedata.normalize("NFC", name)


def checked_name(name: str) -> str:
    name = canonical(name)
    if name in RESERVED:
        remedy = "Set it under [run]." if name == SYSTEM_SIZE else "Choose another name."
        raise InputError(f"{name!r} already has a meaning in expressions", remedy, culprit=name)
    if not name.isidentifier() or len(name.encode()) > _LONGEST_NAME_BYTES:
        raise InputError(
            f"{name[:80]!r} cannot be a name",
            f"Use up to {_LONGEST_NAME_BYTES} letters, digits and underscores, the first no digit.",
            culprit=name,
        )
    return name


def check_known(known: Collection[str], *expressions: Expression) -> None:
    for name in names(*expressions):
        if name not in known and initial_of(name):
            raise InputError(
                "initial() can be used under [parameters] only",
                f'Add a parameter such as start = "{name}", and use that here.',
                culprit="initial",
            )
        if name not in known:
            raise unknown("name", name, known)


def dependency_order(named: Mapping[str, Expression], key_of: Callable[[str], Key]) -> list[str]:
    """The names, each after those that it uses. `key_of` tells where one stands in the scenario."""
    graph = {name: [used for used in names(named[name]) if used in named] for name in named}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"the definitions go in a circle: {' uses '.join(cycle)}",
            "Give one of them a value that does not depend on the others.",
            key=key_of(cycle[0]),
        ) from None


def inlined(named: Mapping[str, Expression], key_of: Callable[[str], Key]) -> dict[str, Expression]:
    """Each expression with the others that it uses written out."""
    result: dict[str, Expression] = {}
    for name in dependency_order(named, key_of):
        (result[name],) = substitute([named[name]], result)
    return result
