"""Every variable of a result dataset, declared once. See docs/reference/archive.md."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from stochepi.ensemble.results.observed import by_realization
from stochepi.errors import InputError
from stochepi.expressions.tree import SYSTEM_SIZE
from stochepi.model.groups import Group, Quantity, base_name
from stochepi.model.point import POLICY
from stochepi.scenario.study import Study

REALIZATION, TIME, DATE = "realization", "time", "date"


@dataclass(frozen=True)
class Variable:
    name: str
    dimensions: tuple[str, ...]  # after those of the sweep
    dtype: str
    description: str
    field: str  # what a run delivers it as
    rows: range | None = None  # in that field, for a compartment or a counted transition
    is_time: bool = False

    def attributes(self, time_unit: str) -> dict[str, Any]:
        return {"long_name": self.description, "units": time_unit if self.is_time else "1"}


def _scalar(name: str, description: str, dtype: str = "float64") -> Variable:
    return Variable(name, (), dtype, description, name, is_time="_time" in name)


def _outcome(name: str, description: str, dtype: str = "float64") -> Variable:
    return Variable(name, (REALIZATION,), dtype, description, name, is_time="_time" in name)


_THEORY = (
    _scalar("reproduction_number", "R0, at the disease-free state"),
    _scalar("initial_reproduction_number", "reproduction number at the initial state"),
    _scalar("branching_extinction_probability", "extinction probability of the branching process"),
    Variable(
        "effective_reproduction_number",
        (TIME,),
        "float64",
        "reproduction number along the ODE",
        "effective_reproduction_number",
    ),
    _scalar("total_infections_ode", "new infections in the ODE"),
    _scalar("peak_infected_ode", "highest infected total in the ODE"),
    _scalar("peak_time_ode", "time of the highest infected total in the ODE"),
)
_OUTCOMES = (
    _scalar("outbreak_threshold", "new infections at which an outbreak is major", "int64"),
    _outcome("major_outbreak", "whether the outbreak threshold was reached", "bool"),
    _outcome("threshold_time", "time at which the outbreak threshold was reached"),
    _outcome("extinction_time", "time at which the infected first fell to 0"),
    _outcome("infected_at_end", "infected total at the end of the realization", "int64"),
    _outcome("total_infections", "new infections, the initial cases not counted", "int64"),
    _outcome("peak_infected", "highest infected total", "int64"),
    _outcome("peak_time", "time at which the highest infected total was first reached"),
)
_STEP = (
    Variable("step", (), "float64", "longest step of the split-step method", "step", is_time=True),
    _scalar("step_curve_error", "estimated error of the mean curves, as a share of their peaks"),
    _scalar("step_extinction_error", "estimated error of the chance of extinction"),
)
_KINDS = {
    "max": ("float64", "highest value"),
    "min": ("float64", "lowest value"),
    "final": ("float64", "value at the end"),
    "ever": ("bool", "whether it ever holds"),
    "first": ("float64", "time at which it first holds"),
    "duration": ("float64", "time for which it holds"),
    "spells": ("int64", "number of spells"),
}
# For each compartment and counted transition: suffix, dimensions, type, description, field.
_ODE = ("_ode", (TIME,), "float64", "{} in the ODE", "ode")
_PATHS = ("", (REALIZATION, TIME), "int64", "{}", "paths")
_FINAL = ("_final", (REALIZATION,), "int64", "{} at the end of the realization", "finals")
_MOMENTS = (
    ("_mean", (TIME,), "float64", "mean of {}", "mean"),
    ("_sd", (TIME,), "float64", "standard deviation of {}", "sd"),
)
_MAJOR_MOMENTS = (
    ("_major_mean", (TIME,), "float64", "mean of {} in major outbreaks", "major_mean"),
    ("_major_sd", (TIME,), "float64", "standard deviation of {} in major outbreaks", "major_sd"),
)


def declared_variables(study: Study) -> list[Variable]:
    """What a run of this scenario yields."""
    settings, network = study.settings, study.network
    stochastic = settings.method != "ode"
    variables = []
    first = 0
    for quantity in study.recorded:
        name, rows = quantity.name, range(first, first := first + quantity.size)
        groups = tuple(group_dimensions(quantity))
        kinds: list[tuple[str, tuple[str, ...], str, str, str]] = [_ODE]
        if stochastic and not settings.stop_at_threshold:
            kinds += [_PATHS] if settings.record == "trajectories" else []
            kinds += [_FINAL, *_MOMENTS, *(_MAJOR_MOMENTS if network.infected else ())]
        elif stochastic and name not in network.quantities:
            kinds.append(_FINAL)
        variables += [
            Variable(name + suffix, dimensions + groups, dtype, text.format(name), field, rows)
            for suffix, dimensions, dtype, text, field in kinds
        ]
    variables += _observed_variables(study, first)
    if network.infected:
        variables += [*_THEORY, *(_OUTCOMES if stochastic else ())]
    variables += _asked_variables(study)
    variables += _STEP if settings.method == "split-step" else ()
    _refuse_clashes([variable.name for variable in variables], study)
    return variables


def _observed_variables(study: Study, counts: int) -> list[Variable]:
    """They have fields of their own, except that their moments follow those of the `counts`."""
    settings, varying = study.settings, by_realization(study)
    kinds: list[tuple[str, tuple[str, ...], str, str, str]] = []
    if settings.method != "ode" and not settings.stop_at_threshold:
        kinds += [_PATHS] if settings.record == "trajectories" else []
        kinds += [_FINAL, *_MOMENTS, *(_MAJOR_MOMENTS if study.network.infected else ())]
    variables = []
    for kind in (_ODE, *kinds):
        suffix, dimensions, _, text, field = kind
        is_moment = kind not in (_ODE, _PATHS, _FINAL)
        first, field = (counts, field) if is_moment else (0, f"observed_{field}")
        for quantity in study.observed if kind is _ODE else varying:
            name, rows = quantity.name, range(first, first := first + quantity.size)
            axes = (*dimensions, *group_dimensions(quantity))
            variables.append(
                Variable(name + suffix, axes, "float64", text.format(name), field, rows)
            )
    return variables


def _asked_variables(study: Study) -> list[Variable]:
    """The user's outcomes, and the draws."""
    variables, first = [], 0
    has_runs = study.settings.method != "ode"
    for quantity in study.outcomes:
        name, kind = quantity.name, study.network.outcomes[first].kind
        rows, groups = (
            range(first, first := first + quantity.size),
            tuple(group_dimensions(quantity)),
        )
        dtype, text = _KINDS[kind]
        is_time = kind in ("first", "duration")
        variables.append(
            Variable(
                f"{name}_ode",
                groups,
                "float64",
                f"{name} in the ODE",
                "outcomes_ode",
                rows,
                is_time,
            )
        )
        if has_runs:
            variables.append(
                Variable(
                    name,
                    (REALIZATION, *groups),
                    dtype,
                    f"{name}: {text}",
                    "outcomes",
                    rows,
                    is_time,
                )
            )
    for row, each in enumerate(study.template.uncertain if has_runs else ()):
        text = f"the draw of {each.name}"
        variables.append(
            Variable(
                draw_name(each.name), (REALIZATION,), "float64", text, "draws", range(row, row + 1)
            )
        )
    return variables


def draw_name(uncertain: str) -> str:
    return f"{_as_word(uncertain)}_draw"


def _as_word(element: str) -> str:
    return re.sub(r"\W+", "_", element.removesuffix("]"))


def group_dimensions(quantity: Quantity) -> dict[str, Group]:
    """A group that comes again, as in travel from one patch to another, is numbered: patch_2."""
    dimensions = {}
    for place, group in enumerate(quantity.axes):
        repeat = quantity.axes[: place + 1].count(group)
        dimensions[group.name if repeat == 1 else f"{group.name}_{repeat}"] = group
    return dimensions


def all_group_dimensions(study: Study) -> dict[str, Group]:
    quantities = [*study.recorded, *study.observed, *study.outcomes]
    return {n: g for quantity in quantities for n, g in group_dimensions(quantity).items()}


def sweep_dimensions(study: Study) -> dict[str, str]:
    """The dimension of each swept key. A compartment's own name is taken by its counts."""
    compartments = study.network.reported
    return {
        key: ("initial_" if key in compartments else "") + _as_word(key) for key in study.sweep
    } | ({POLICY: POLICY} if study.policies else {})


def sweep_description(study: Study, key: str) -> str:
    if key not in study.sweep:
        return POLICY
    if key == SYSTEM_SIZE:
        return "individuals per unit of state"
    return f"initial value of {key}" if key in study.network.reported else f"parameter {key}"


def _refuse_clashes(names: list[str], study: Study) -> None:
    uses = Counter(
        [
            *names,
            *sweep_dimensions(study).values(),
            *all_group_dimensions(study),
            REALIZATION,
            TIME,
            *([DATE] if study.calendar.start else []),
        ]
    )
    for name in (name for name, count in uses.items() if count > 1):
        raise InputError(
            f"the results would hold two things named {name!r}",
            "Rename that compartment, group, transition, outcome or swept parameter.",
            key=next(
                (
                    (s, k)
                    for s in ("sweep", "outcomes")
                    for k in study.document.get(s, ())
                    if base_name(k) in (name, name.removesuffix("_ode"))
                ),
                ("model", "compartments"),
            ),
            culprit=name,
        )
