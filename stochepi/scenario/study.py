"""A scenario once it has been read: all checked, and as the rest of the package uses it."""

import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import tomli_w

from stochepi.errors import InputError
from stochepi.expressions.naming import canonical
from stochepi.expressions.values import Array
from stochepi.formats.calendar import Calendar
from stochepi.model.groups import Quantity
from stochepi.model.network import Network
from stochepi.model.point import POLICY, Point, point_label
from stochepi.model.template import Template
from stochepi.model.variation import Variation
from stochepi.scenario.schema import BifurcationTable, PlotTable, RunTable
from stochepi.scenario.source import Source, locating_errors
from stochepi.scenario.tables import accounts


@dataclass(frozen=True, eq=False)
class Study:
    document: dict[str, Any]  # it stands alone: models and files are written out
    source: Source | None
    folder: Path | None  # where its paths start; a stored scenario has none
    template: Template
    policies: Mapping[str, Template]  # by label, from the baseline on; empty if it has none
    quantities: Mapping[str, Quantity]  # compartments, definitions and parameters
    settings: RunTable
    output_times: Array | None
    observed: tuple[Quantity, ...]  # the network holds their formulas
    outcomes: tuple[Quantity, ...]  # likewise
    sweep: Mapping[str, tuple[float, ...]]
    points: tuple[Point, ...]  # every combination along the `axes`, the last varying fastest
    plot: PlotTable
    bifurcation: BifurcationTable | None
    names_in_use: frozenset[str]
    calendar: Calendar
    ready_made: frozenset[str]  # the parameters that came with a built-in or SBML model
    unused: tuple[str, ...]  # the keys of parameters that nothing leads to
    # Once a policy has been picked: the names that it set, and those of the baseline's values.
    set_by_policy: Mapping[str, str] = field(default_factory=dict)
    # The values that were changed after the title was written, each as a short text.
    overrides: Mapping[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return str(self.document.get("title", ""))

    @property
    def heading(self) -> str:
        """The title, which may name a value that no longer holds, with the overrides."""
        changes = textwrap.shorten(point_label(self.overrides), 120, placeholder=" ...")
        return f"{self.title} ({changes})" if self.title and changes else self.title or changes

    @property
    def tables_read(self) -> dict[str, str]:
        return accounts(self.document)

    @property
    def network(self) -> Network:
        return self.template.network

    @property
    def axes(self) -> dict[str, Sequence[float | str]]:
        """The swept values, and then the policies."""
        return {**self.sweep, **({POLICY: tuple(self.policies)} if self.policies else {})}

    def template_of(self, point: Point) -> Template:
        """A policy that is idle at a point has the baseline's model there."""
        own = self.policies.get(point.policy or "", self.template)
        return own if len(own.network.events) == len(point.network.events) else self.template

    def variation_at(self, point: Point) -> Variation | None:
        return Variation(self.template_of(point), point) if self.template.uncertain else None

    @property
    def times(self) -> Array:
        if self.output_times is None:
            with self.locating_errors():
                raise InputError("the run has no end", "Set t_end under [run].", key=("run",))
        return self.output_times.copy()

    @cached_property
    def counted(self) -> list[str]:
        """The transitions whose firings are recorded, by their flat names."""
        families = [self.network.families[canonical(name)] for name in self.settings.count]
        return [name for family in families for name in family.elements]

    @cached_property
    def recorded(self) -> list[Quantity]:
        """The compartments, and then the counts of transitions."""
        families = [self.network.families[canonical(name)] for name in self.settings.count]
        counts = [replace(family, name=f"{family.name}_count") for family in families]
        return [*self.network.quantities.values(), *counts]

    def differences(self, other: "Study") -> list[str]:
        """The keys whose values differ. Order counts where it numbers transitions or dimensions."""
        found = []
        for section in dict.fromkeys([*self.document, *other.document]):
            ours, theirs = (study.document.get(section) or {} for study in (self, other))
            if isinstance(ours, dict) and isinstance(theirs, dict):
                pairs = ((key, ours.get(key), theirs.get(key)) for key in ours | theirs)
                # The gaps in data are NaN, which equals nothing.
                found += [f"{section}.{k}" for k, a, b in pairs if a != b and repr(a) != repr(b)]
            elif ours != theirs:
                found.append(section)
        orders = [
            (list(s.network.families), list(s.axes), list(s.policies), [q.name for q in s.outcomes])
            for s in (self, other)
        ]
        return found or ["order of transitions or sweeps"] * (orders[0] != orders[1])

    def with_seed(self, seed: int | None) -> Self:
        """It shares the points, and so all that is known about them."""
        document = {**self.document, "run": {**self.document.get("run", {}), "seed": seed}}
        settings = self.settings.model_copy(update={"seed": seed})
        return replace(self, document=document, settings=settings)

    def to_toml(self) -> str:
        return tomli_w.dumps(self.document)

    def locating_errors(self) -> AbstractContextManager[None]:
        return locating_errors(self.source)
