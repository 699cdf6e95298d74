"""The Scenario, and the two ways to make one: from a file and in code."""

import copy
import os
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

from stochepi.errors import InputError, StochepiWarning
from stochepi.files import named, resolved
from stochepi.formats.text import read_text
from stochepi.model.groups import base_name, flat_key
from stochepi.scenario.arrays import as_lists
from stochepi.scenario.changes import changed
from stochepi.scenario.plain import plain, plain_policies, plain_table
from stochepi.scenario.reading import read_study, read_toml, study_in
from stochepi.scenario.schema import KEYS_THAT_YIELD, RunTable
from stochepi.scenario.stored import archive_attributes, is_netcdf
from stochepi.scenario.study import Study


@dataclass(frozen=True, kw_only=True)
class Model:
    """The [model] table of a scenario file, in code. It is checked when a Scenario takes it."""

    compartments: Sequence[str]
    transitions: Mapping[str, str]
    infected: Sequence[str] = ()
    definitions: Mapping[str, float | str] = field(default_factory=dict)
    infections: Sequence[str] | None = None
    importations: Sequence[str] | None = None
    stages: Mapping[str, int] | None = None


class Scenario:
    """A model with its values and run settings, checked when made and never changed after.

    `model` is a Model, the name of a built-in one, or a [model] table such as
    {"sbml": "file.xml", "infected": ["I"]}. The other arguments are the tables of a scenario
    file, with the keys of [run] given directly:

        Scenario("seir", parameters={"beta": 0.4}, t_end=200, realizations=10_000)
    """

    def __init__(
        self,
        model: Model | str | Mapping[str, Any],
        *,
        title: str | None = None,
        groups: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        initial: Mapping[str, Any] | None = None,
        events: Sequence[Mapping[str, Any]] | None = None,
        sweep: Mapping[str, Any] | None = None,
        plot: Mapping[str, Any] | None = None,
        bifurcation: Mapping[str, Any] | None = None,
        outcomes: Mapping[str, Any] | None = None,
        uncertain: Mapping[str, Any] | None = None,
        policies: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
        **run: Any,
    ) -> None:
        table = model if isinstance(model, Mapping) else {"use": model}
        table = asdict(model) if isinstance(model, Model) else table
        document = plain({"title": title, "model": table})
        for section, given in (("parameters", parameters), ("initial", initial)):
            document |= {} if given is None else {section: plain_table(given)}
        document |= plain({"run": run, "sweep": sweep, "groups": groups, "events": events})
        document |= plain({"plot": plot, "bifurcation": bifurcation})
        document |= plain({"outcomes": outcomes, "uncertain": uncertain, "data": data})
        document |= {} if policies is None else {"policies": plain_policies(policies)}
        self._study = read_study(document, None, Path.cwd())
        self._warn_of_idle(self._study.sweep)

    @classmethod
    def from_toml(cls, text: str, name: str = "the scenario", folder: Path = Path()) -> Self:
        """Read the text of a scenario file. Errors call it `name`; its paths start at `folder`."""
        return cls._of(read_toml(text, name, resolved(folder)))

    def to_toml(self) -> str:
        """A scenario file that stands alone: a built-in or imported model is written out."""
        return self._study.to_toml()

    def replace(self, /, **changes: Any) -> Self:
        """A copy with other parameters, initial values, [run] keys, or tables such as `events`.

        A value that is given is no longer swept or uncertain. `parameters={...}` can also add new
        ones, and `policy="name"` keeps that policy alone.
        """
        return self._of(changed(self._study, changes), map(flat_key, changes))

    @property
    def title(self) -> str:
        return self._study.title

    @property
    def parameters(self) -> Mapping[str, Any]:
        """As written: numbers, expressions as text, lists and series."""
        return self._table("parameters")

    @property
    def initial(self) -> Mapping[str, Any]:
        """As written, and 0 for each compartment that is left out."""
        given = self._table("initial")
        listed = {base_name(flat_key(key)) for key in given}
        empty = [name for name in self._study.network.quantities if name not in listed]
        return MappingProxyType({**given, **dict.fromkeys(empty, 0)})

    @property
    def run(self) -> Mapping[str, Any]:
        """Every [run] key, with its default where none is given."""
        return MappingProxyType(self._study.settings.model_dump())

    @property
    def events(self) -> tuple[dict[str, Any], ...]:
        return tuple(copy.deepcopy(self._study.document.get("events", ())))

    @property
    def sweep(self) -> Mapping[str, tuple[float, ...]]:
        return MappingProxyType(self._study.sweep)

    def __repr__(self) -> str:
        study, run = self._study, self._study.settings
        network, end = study.network, study.template.end
        method = f"{run.realizations:,} realizations by {run.method}"
        if run.interval_width:
            method = f"{run.method} to an interval width of {run.interval_width:g}"
        lines = {
            "compartments": ", ".join(
                f"{name}[{', '.join(g.name for g in q.axes)}]" if q.axes else name
                for name, q in network.quantities.items()
            ),
            "transitions": ", ".join(network.families),
            "parameters": _listed(self.parameters),
            "initial": _listed(self._table("initial")),
            "events": str(len(network.events) or ""),
            "sweep": ", ".join(f"{key} ({len(v)} values)" for key, v in study.sweep.items()),
            "uncertain": ", ".join(each.name for each in study.template.uncertain),
            "policies": ", ".join(study.policies),
            "outcomes": ", ".join(quantity.name for quantity in study.outcomes),
            "data": ", ".join(study.document.get("data", ())),
            "run": ("the ODE" if run.method == "ode" else method)
            + (f", from {run.start_date}" if run.start_date else "")
            + (f", to t = {end:g} ({run.time_unit})" if end else ", with no t_end")
            + ("" if run.seed is None else f", seed {run.seed}"),
        }
        rows = (
            f"  {name + ':':<14}{textwrap.shorten(text, 84, placeholder=' ...')}"
            for name, text in lines.items()
            if text
        )
        return "\n".join([f"<Scenario {self.title!r}>" if self.title else "<Scenario>", *rows])

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_toml, (self.to_toml(),)

    @classmethod
    def _of(cls, study: Study, changes: Iterable[str] = ()) -> Self:
        scenario = cls.__new__(cls)
        scenario._study = study
        scenario._warn_of_idle([*study.sweep, *changes], stacklevel=4)
        return scenario

    def _table(self, section: str) -> Mapping[str, Any]:
        table = copy.deepcopy(self._study.document.get(section, {}))
        return MappingProxyType({key: as_lists(value) for key, value in table.items()})

    def _warn_of_idle(self, varied: Iterable[str], stacklevel: int = 3) -> None:
        for name in varied:
            if name in self._study.template.parameters and name not in self._study.names_in_use:
                message = f"{name} has no effect: no rate or initial value depends on it."
                warnings.warn(message, StochepiWarning, stacklevel=stacklevel)


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or the scenario that an archive was run from."""
    return loaded(path, {})


def loaded(path: str | os.PathLike[str], run: Mapping[str, Any]) -> Scenario:
    """With these [run] keys in place of a file's own."""
    if is_netcdf(path := named(path)):
        return Scenario._of(
            study_in(archive_attributes(path), str(path), f"the scenario in {path}")
        )
    return Scenario._of(read_toml(read_text(path), str(path), resolved(path).parent, run))


def study_of(scenario: Scenario, caller: str, changes: Mapping[str, Any] | None = None) -> Study:
    """For a public function. As in the constructor, a change named like a [run] key is that key."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"{caller} takes a Scenario, not {type(scenario).__name__}",
            "Make one with stochepi.load(path) or stochepi.Scenario(model).",
        )
    if changes:
        keys = {name: f"run.{name}" for name in RunTable.model_fields.keys() - KEYS_THAT_YIELD}
        scenario = scenario.replace(**{keys.get(name, name): v for name, v in changes.items()})
    return scenario._study


def _listed(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value!s:.200}" for name, value in table.items())
