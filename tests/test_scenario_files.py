"""Every shipped scenario and built-in model runs, at a reduced size."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from support import study

import stochepi
from stochepi.scenario.catalogue import builtin_names
from stochepi.scenario.slips import warn_of_slips

FILES = sorted((Path(__file__).parents[1] / "scenarios").glob("*.toml"))


def reduced(scenario):
    """A few realizations of the first point of the sweep, for a twentieth of the time."""
    first = {name: values[0] for name, values in scenario.sweep.items()}
    end = study(scenario).times[-1] / 20
    run = {"run.realizations": 4, "run.seed": 1, "run.times": np.linspace(0, end, 6)}
    return scenario.replace(**first, **run)


@pytest.mark.parametrize(
    "source",
    [*builtin_names(), *(pytest.param(file, marks=pytest.mark.slow) for file in FILES)],
    ids=lambda source: Path(source).name,
)
@pytest.mark.filterwarnings("ignore:.*(can never fire|misses the run)")  # in the shortened run
def test_it_runs_and_is_compared_and_drawn(source):
    whole = stochepi.load(source) if source in FILES else stochepi.Scenario(source)
    with warnings.catch_warnings(action="error"):
        warn_of_slips(study(whole))
    scenario = reduced(whole)
    dataset = stochepi.run(scenario, workers=1)
    curves = [dataset[name] for name in dataset if name.endswith(("_ode", "_final"))]
    assert curves and all((curve >= 0).all() for curve in curves)
    assert len(stochepi.compare(dataset).points) == max(len(study(scenario).policies), 1)
    figure = stochepi.plot(dataset)
    assert scenario.title and all(axes.has_data() for axes in figure.axes)
