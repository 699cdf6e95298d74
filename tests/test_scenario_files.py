"""Every shipped scenario and built-in model runs, at a reduced size."""

from pathlib import Path

import numpy as np
import pytest

import stochepi
from stochepi.scenario.catalogue import builtin_names, builtin_text

FILES = sorted((Path(__file__).parents[1] / "scenarios").glob("*.toml"))
TEXTS = {path.name: path.read_text(encoding="utf-8") for path in FILES}
TEXTS |= {f"built-in {name}": builtin_text(name) for name in builtin_names()}


def reduced(scenario):
    """A few realizations of the first point of the sweep, for a twentieth of the time."""
    first = {name: values[0] for name, values in scenario.sweep.items()}
    end = scenario.times[-1] / 20
    run = {"run.realizations": 4, "run.seed": 1, "run.times": np.linspace(0, end, 6)}
    return scenario.replace(**first, **run)


@pytest.mark.parametrize("name", TEXTS)
def test_it_runs_and_is_compared_and_drawn(name):
    scenario = reduced(stochepi.Scenario.from_toml(TEXTS[name], name))
    dataset = stochepi.run(scenario, workers=1)
    curves = [dataset[name] for name in dataset if name.endswith(("_ode", "_final"))]
    assert curves and all((curve >= 0).all() for curve in curves)
    assert len(stochepi.compare(dataset).points) == 1
    figure = stochepi.plot(dataset)
    assert scenario.title and all(axes.has_data() for axes in figure.axes)
