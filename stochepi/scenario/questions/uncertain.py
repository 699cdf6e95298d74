"""The [uncertain] table."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stochepi.errors import InputError, at, unknown
from stochepi.expressions.tree import SYSTEM_SIZE, ZERO, Expression, Name, Number, names
from stochepi.model.draws import Uncertain
from stochepi.model.groups import base_name, flat_key
from stochepi.model.template import Template
from stochepi.scenario.arrays import as_lists
from stochepi.scenario.passes.read_parameters import Parameters
from stochepi.scenario.passes.unroll_groups import Entry, Unrolled
from stochepi.scenario.schema import DistributionTable, Document, validate
from stochepi.scenario.tables import Tables, is_table, is_unread

_KEYS = {
    "uniform": ("low", "high"),
    "log_uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "exponential": ("mean",),
}


def read_uncertain(
    tables: Document, document: dict[str, Any], files: Tables
) -> dict[str, Uncertain]:
    """By key, and as yet without targets. `document` is changed to hold what its files held."""
    found, swept = {}, set(map(flat_key, tables.sweep))
    for key, given in tables.uncertain.items():
        with at("uncertain", key):
            if not swept.isdisjoint({name := flat_key(key), base_name(name)}):
                raise InputError(f"{name} is both uncertain and swept", "Keep one of the two.")
            if is_unread(given):
                given = document["uncertain"][key] = files.draws(key, given)
            if is_table(given):
                rows = np.ravel(as_lists({"rows": given["rows"]})).astype(float)
                found[key] = Uncertain(name, (), str(given.get("with", name)), rows=rows)
            else:
                table = validate(DistributionTable, given, "uncertain", key)
                found[key] = Uncertain(name, (), name, _distribution(table))
    return found


def with_medians(tables: Document, uncertain: Mapping[str, Uncertain]) -> Document:
    """For the values that [parameters] and [initial] leave out."""
    compartments = set(map(base_name, tables.model.compartments))
    own = {"parameters": dict(tables.parameters), "initial": dict(tables.initial)}
    for key, each in uncertain.items():
        table = own["initial" if base_name(key) in compartments else "parameters"]
        same = {flat_key(k) for k in table if base_name(k) == base_name(key)}
        if not same or ("[" in key and each.name not in same and _are_members(same, tables)):
            table[key] = each.median
    return tables.model_copy(update=own)


def _are_members(keys: Collection[str], tables: Document) -> bool:
    """Whether each of these lines is about one member only, and so leaves the others out."""
    labels = {
        str(label) for group in tables.groups.values() if isinstance(group, list) for label in group
    }
    return all(key.removesuffix("]").partition("[")[2].strip("'") in labels for key in keys)


def with_targets(
    uncertain: Mapping[str, Uncertain],
    lines: Unrolled,
    given: dict[str, Entry],
    starts: dict[str, Entry],
) -> tuple[Uncertain, ...]:
    """A drawn start gets a parameter of its own, which is added to `given`."""
    found, taken = [], set[str]()
    compartments = {name for quantity in lines.compartments for name in quantity.elements}
    for key, each in uncertain.items():
        with at("uncertain", key):
            quantity = lines.quantities.get(base_name(each.name))
            elements = list(quantity.elements) if quantity and "[" not in key else [each.name]
            for name in (
                name for name in elements if name not in given and name not in compartments
            ):
                raise unknown("parameter or compartment", name, [*given, *sorted(compartments)])
            for name in taken.intersection(elements):
                raise InputError(f"{name} is drawn twice", "Remove one of the lines.")
            taken.update(elements)
            if is_start := elements[0] in compartments:
                for name in elements:
                    centre = starts.get(name, Entry(ZERO, ("uncertain", key)))
                    if (
                        not isinstance(centre.value, Expression)
                        or set(names(centre.value)) - given.keys()
                    ):
                        centre = Entry(Number(each.median), centre.key)
                    given[f"{name} drawn"], starts[name] = (
                        centre,
                        Entry(Name(f"{name} drawn"), centre.key),
                    )
                elements = [f"{name} drawn" for name in elements]
            found.append(replace(each, targets=tuple(elements), is_count=is_start))
    return tuple(found)


def starts_that_follow(
    uncertain: Sequence[Uncertain], parameters: Parameters, initial: Mapping[str, Expression]
) -> frozenset[str]:
    following = {name for each in uncertain for name in each.targets}
    for each in uncertain:
        if any(name in parameters.moving for name in each.targets):
            raise InputError(
                f"{each.name} changes during a run, so it has no one value to draw",
                "Draw a factor of it, or a parameter that its formula or its series uses.",
                key=("uncertain", each.name),
            )
    for name, formula in (*parameters.at_start.items(), *initial.items()) if uncertain else ():
        if not following.isdisjoint(names(formula)):
            following.add(name)
    return frozenset(following.intersection(initial))


def in_its_units(template: Template, tables: Document) -> Template:
    """Drawn starts are rounded only where the model says what one individual is."""
    if not template.whole:
        return template
    is_scaled = template.system_size != 1 or SYSTEM_SIZE in tables.sweep
    is_continuous = tables.run.method == "ode"
    with suppress(InputError):  # which the points themselves will report
        start = template.point({}, rounded=False).initial
        is_continuous |= bool(start.sum() < 1 + 1e-9 and (start % 1).any())  # in fractions
    if not (is_scaled or is_continuous):
        return template
    uncertain = tuple(replace(each, is_count=False) for each in template.uncertain)
    return replace(template, uncertain=uncertain, has_individuals=is_scaled)


def _distribution(table: DistributionTable) -> Any:
    from scipy import stats  # slow to import

    kind, given = table.distribution, table.model_dump(exclude_none=True, exclude={"distribution"})
    wanted, may_be_cut = _KEYS[kind], ("low", "high") if kind == "normal" else ()
    if missing := [key for key in wanted if key not in given]:
        raise InputError(
            f"`{missing[0]}` is missing", f"A {kind} distribution takes {' and '.join(wanted)}."
        )
    for key in (key for key in given if key not in (*wanted, *may_be_cut)):
        remedy = f"It takes {' and '.join(wanted)}."
        raise InputError(f"a {kind} distribution has no `{key}`", remedy, culprit=key)
    low, high = given.get("low", -math.inf), given.get("high", math.inf)
    mean, sd = given.get("mean", 1), given.get("sd", 1)
    if low >= high:
        raise InputError(f"no value lies between {low:g} and {high:g}", "Put low below high.")
    if (kind != "normal" and mean <= 0) or (kind == "log_uniform" and low <= 0):
        key = "low" if kind == "log_uniform" else "mean"
        raise InputError(f"a {kind} distribution has only positive values", f"Raise {key} above 0.")
    match kind:
        case "uniform":
            return stats.uniform(low, high - low)
        case "log_uniform":
            return stats.loguniform(low, high)
        case "normal" if given.keys() & may_be_cut:
            return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
        case "normal":
            return stats.norm(mean, sd)
        case "lognormal":
            return stats.lognorm(given["sigma"], scale=given["median"])
        case "gamma":
            return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
        case "exponential":
            return stats.expon(scale=mean)
    if mean >= 1:
        raise InputError("a beta distribution lies between 0 and 1", "Give a mean below 1.")
    if (size := mean * (1 - mean) / sd**2 - 1) <= 0:
        raise InputError(
            f"no beta distribution has mean {mean:g} and sd {sd:g}",
            f"With that mean, sd must be below {math.sqrt(mean * (1 - mean)):.4g}.",
        )
    return stats.beta(mean * size, (1 - mean) * size)
