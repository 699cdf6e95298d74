"""The [outcomes] table."""

from stochepi import limits
from stochepi.errors import InputError, at
from stochepi.expressions.bounds import as_truth
from stochepi.expressions.naming import check_known
from stochepi.expressions.tree import SYSTEM_SIZE, TIME, substitute
from stochepi.model.groups import Quantity
from stochepi.model.network import Network, distinct
from stochepi.model.outcome import OF_A_CONDITION, Outcome
from stochepi.scenario.passes.read_parameters import Parameters
from stochepi.scenario.passes.unroll_groups import Unrolled
from stochepi.scenario.schema import Document


def read_outcomes(
    tables: Document, lines: Unrolled, network: Network, parameters: Parameters
) -> tuple[tuple[Quantity, ...], tuple[Outcome, ...]]:
    """As declared, and with one for each member of their groups."""
    if tables.outcomes and tables.run.stop_at_threshold:
        raise InputError(
            "a run that stops at the threshold would cut its outcomes short",
            "Remove stop_at_threshold, or [outcomes].",
            key=("run", "stop_at_threshold"),
        )
    known = known_names(lines, network, parameters)
    quantities, outcomes = [], []
    for key, table in tables.outcomes.items():
        kind = table.kind
        with at("outcomes", key):
            if table.at_least is not None and kind != "spells":
                raise InputError(
                    "`at_least` is the length of a spell", "Remove it, or use `spells`."
                )
            quantity, formulas = lines.family(("outcomes", key))
            check_known(known, *formulas)
            quantities.append(quantity)
            distinct([each.name for each in quantities])
            for name, formula in zip(
                quantity.elements, substitute(formulas, network.definitions), strict=True
            ):
                formula = lines.counters.gathered(formula)
                formula = as_truth(formula) if kind in OF_A_CONDITION else formula
                outcomes.append(Outcome(name, kind, formula, table.at_least or 0.0))
            limits.enforce(len(outcomes), limits.COMPARTMENTS, "outcomes", "Ask for fewer.")
    return tuple(quantities), tuple(outcomes)


def known_names(lines: Unrolled, network: Network, parameters: Parameters) -> dict[str, None]:
    """All that has a value during a run."""
    own = [*network.compartments, *parameters.at_start, *parameters.moving, *network.definitions]
    return dict.fromkeys([*own, SYSTEM_SIZE, TIME, *lines.counters.known])
