"""initial(x): the value at time 0 of a compartment, or of a parameter that events change."""

from collections.abc import Mapping

from stochepi.errors import unknown
from stochepi.expressions.functions import initial_name, initial_of
from stochepi.expressions.tree import ZERO, Expression, Name, names, substitute
from stochepi.model.network import Network
from stochepi.scenario.passes.unroll_groups import Entry


def resolve_initial_calls(
    parameters: Mapping[str, Entry], initial: Mapping[str, Entry], network: Network
) -> dict[str, Entry]:
    """A parameter for each initial(x) that the parameters use, and for those that it needs."""
    starts = {name: Name(initial_name(name)) for name in network.compartments}
    found: dict[str, Entry] = {}
    pending = list(parameters.values())
    while pending:
        user = pending.pop()
        for name in names(user.value) if isinstance(user.value, Expression) else []:
            if (of := initial_of(name)) is None or name in found:
                continue
            if of in parameters:
                found[name] = Entry(Name(of), user.key)
            elif of in starts:
                entry = initial.get(of, Entry(ZERO, user.key))
                value = entry.value if isinstance(entry.value, Expression) else ZERO
                (value,) = substitute(substitute([value], network.definitions), starts)
                found[name] = Entry(value, entry.key)
                pending.append(found[name])
            else:
                kind = "compartment or parameter without groups"
                raise unknown(kind, of, [*starts, *parameters], key=user.key)
    return found
