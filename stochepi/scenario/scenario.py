"""The Scenario, and the two ways to make one: from a file and in code."""

import copy
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w

from stochepi.errors import unknown
from stochepi.expressions.naming import canonical
from stochepi.formats.text import read_text
from stochepi.model.groups import base_name, flat_key
from stochepi.scenario.catalogue import merge_run
from stochepi.scenario.schema import RunTable
from stochepi.scenario.source import Source
from stochepi.scenario.stored import is_netcdf, stored_scenario_text
from stochepi.scenario.study import Study


@dataclass(frozen=True, kw_only=True)
class Model:
    """The [model] table of a scenario file, in code. It is checked when a Scenario takes it."""

    compartments: Sequence[str]
    transitions: Mapping[str, str]
    infected: Sequence[str] = ()
    definitions: Mapping[str, float | str] = field(default_factory=dict)
    infections: Sequence[str] | None = None
    stages: Mapping[str, int] | None = None


class Scenario(Study):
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
        **run: Any,
    ) -> None:
        table = model if isinstance(model, Mapping) else {"use": model}
        table = asdict(model) if isinstance(model, Model) else table
        tables: dict[str, Any] = {
            "parameters": parameters,
            "initial": initial,
            "run": run,
            "sweep": sweep,
        }
        tables |= {"groups": groups, "events": events, "plot": plot, "bifurcation": bifurcation}
        super().__init__(_plain({"title": title, "model": table, **tables}), None, Path())

    @classmethod
    def from_toml(cls, text: str, name: str = "the scenario", folder: Path = Path()) -> Self:
        """Read the text of a scenario file. Errors call it `name`; its paths start at `folder`."""
        source = Source(name, text)
        scenario = cls.__new__(cls)
        with source.locating_errors():
            Study.__init__(scenario, source.parse(), source, folder)
        return scenario

    def to_toml(self) -> str:
        """A scenario file that stands alone: a built-in or imported model is written out."""
        return tomli_w.dumps(self._document)

    def replace(self, /, **changes: Any) -> Self:
        """A copy with other parameters, initial values or [run] keys. Their sweeps are dropped."""
        document = copy.deepcopy(self._document)
        changes = {flat_key(name): _plain(value) for name, value in changes.items()}
        run = {}
        for name, value in changes.items():
            section, key = self._section_of(name)
            for table in (document.get("sweep", {}), document.get(section, {})):
                for old in [k for k in table if key in (flat_key(k), base_name(flat_key(k)))]:
                    del table[old]
            if section == "run":
                run[key] = value
            else:
                document.setdefault(section, {})[key] = value
        document["run"] = _plain(merge_run(document.get("run", {}), run))
        changed = type(self).__new__(type(self))
        source = self._source and self._source.overriding(map(self._section_of, changes))
        changed._source = source
        with changed.locating_errors():
            Study.__init__(changed, document, source, self._folder)
        changed._warn_of_idle(changes)
        return changed

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}: {', '.join(self._network.quantities)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_toml, (self.to_toml(),)

    @property
    def title(self) -> str:
        return str(self._document.get("title", ""))

    def _section_of(self, name: str) -> tuple[str, str]:
        """Where a name belongs. `run.count` picks the [run] key if a parameter shares its name."""
        sections: dict[str, Iterable[str]] = {
            "parameters": [base_name(canonical(k)) for k in self._document.get("parameters", {})],
            "initial": self._network.quantities,
            "run": RunTable.model_fields,
        }
        for section, keys in sections.items():
            if base_name(key := name.removeprefix(f"{section}.")) in keys:
                return section, key
        valid = itertools.chain(*sections.values())
        raise unknown("parameter, compartment or [run] key", name, valid)


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or the scenario that an archive was run from."""
    if is_netcdf(Path(path)):
        return Scenario.from_toml(stored_scenario_text(Path(path)), f"the scenario in {path}")
    return Scenario.from_toml(read_text(Path(path)), os.fspath(path), Path(path).parent)


def _plain(value: Any) -> Any:
    """Python and numpy values as the TOML reader would give them. None leaves a key out."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value
