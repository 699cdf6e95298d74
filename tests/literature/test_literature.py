"""Models from the literature, against answers that answers.py derives without their transitions."""

import runpy
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from support import assert_share, study

import stochepi
from stochepi.theory.invasion.summary import invasion

HERE = Path(__file__).parent
ANSWERS = runpy.run_path(str(HERE / "answers.py"))["ANSWERS"]
# The answers and we may count the first cases differently, by a part in the population.
CONVENTION = 2e-3
FINITE_SIZE = 0.005


def case(name):
    path = HERE / "models" / f"{name}.toml"
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    values = SimpleNamespace(**tables.get("parameters", {}), **tables["initial"])
    values.system_size = tables["run"].get("system_size", 1)
    return stochepi.load(path), *ANSWERS[name](values)


def test_each_model_has_its_answer():
    assert {path.stem for path in (HERE / "models").glob("*.toml")} == set(ANSWERS)


@pytest.mark.parametrize("name", ANSWERS)
def test_R0_and_extinction(name):
    scenario, R0, extinction = case(name)
    found = invasion(study(scenario).points[0])
    assert approx(R0, rel=CONVENTION) == found.R0
    assert found.extinction_probability == approx(extinction, abs=CONVENTION)


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_the_ensemble_agrees_at_the_default_threshold(name):
    scenario, _, extinction = case(name)
    results = stochepi.run(scenario, seed=1, realizations=1000, record="summary", workers=1)
    (point,) = stochepi.compare(results).points
    assert_share(np.logical_not(results.major_outbreak), extinction, FINITE_SIZE)
    assert (point["agrees_with_branching"], point["contradictions"]) == (True, [])
