"""`infections` and `importations`, and with them what each part of the model is for."""

from collections.abc import Mapping, Sequence

from stochepi.errors import InputError, at
from stochepi.model.network import Network, distinct
from stochepi.model.roles import with_roles
from stochepi.scenario.passes.unroll_groups import Entry, Unrolled
from stochepi.scenario.schema import ModelTable


def read_roles(
    table: ModelTable, lines: Unrolled, network: Network, starts: Mapping[str, Entry]
) -> Network:
    with at("model", "importations"):
        imports = _transitions(table.importations, lines, network)
    with at("model", "infections"):
        stated = (
            None if table.infections is None else _transitions(table.infections, lines, network)
        )
        for name in (name for name in stated or () if name in imports):
            raise InputError(f"{name!r} is also among the importations", "Keep it in one list.")
    inhabited = {name for name, start in starts.items() if getattr(start.value, "value", 1)}
    network = with_roles(network, stated, imports, inhabited)
    infected = set(network.infected)
    for key, chosen in (("infections", stated or {}), ("importations", imports)):
        for transition in (t for t in network.transitions if t.name in chosen):
            if not any(n > 0 and name in infected for name, n in transition.change.items()):
                raise InputError(
                    f"{transition.name!r} adds to no infected compartment, so it is no {key[:-1]}",
                    "Remove it here, or list its target under `infected`.",
                    key=("model", key),
                    culprit=transition.name,
                )
    return network


def _transitions(texts: Sequence[str], lines: Unrolled, network: Network) -> dict[str, None]:
    families = network.families
    chosen = [
        name
        for text in texts
        for name in (
            families[text].elements
            if text in families
            else lines.elements(text, "transition", families)
        )
    ]
    return dict.fromkeys(distinct(chosen))
