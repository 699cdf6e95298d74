"""Incidence, quantiles over time, and their tables."""

import numpy as np
import pandas as pd
import pytest
from support import sir

import stochepi
from stochepi import InputError

KEYS = {
    "count": ["infection"],
    "t_end": 15,
    "output_step": 1,
    "realizations": 41,
    "start_date": "2026-01-03",
}


@pytest.fixture(scope="module")
def found():
    return stochepi.run(sir(1.5, cases=9, policies={"=less": {"parameters": {"beta": 1}}}, **KEYS))


def test_incidence_and_quantiles(found, monkeypatch):
    monkeypatch.setattr("stochepi.findings.questions.over_time._VALUES_PER_PIECE", 100)
    weekly = stochepi.incidence(found, every=7)
    assert weekly.time.values.tolist() == [7, 14]
    for suffix in ("", "_mean", "_ode"):
        np.testing.assert_allclose(
            weekly[f"infection_incidence{suffix}"],
            -found[f"S{suffix}"].sel(time=[0, 7, 14]).diff("time"),
        )
    middle = stochepi.quantiles(found, [0.5]).I.isel(quantile=0)
    np.testing.assert_array_equal(middle, found.I.median("realization"))
    assert set(stochepi.quantiles(weekly)) == {"infection_incidence", "infection_incidence_ode"}


def test_tables(found, tmp_path, monkeypatch):
    monkeypatch.setattr("stochepi.presentation.tidy_csv._VALUES_PER_PIECE", 100)

    def table(name):
        return pd.read_csv(stochepi.export(found, tmp_path / "out.csv", table=name, every=7))

    weekly = stochepi.incidence(found, every=7).infection_incidence.sel(policy="baseline", time=14)
    rows = table("incidence").query(
        "policy == 'baseline' and time == 14 and variable == 'infection_incidence'"
    )
    assert rows.value.tolist() == weekly.values.tolist()
    rows = (
        table("quantiles")
        .query("policy == 'baseline' and time == 14 and quantile == 0.5")
        .set_index("variable")
    )
    assert rows.value["infection_incidence"] == weekly.median()
    hub = table("hubverse")
    assert list(hub) == [
        *("origin_date", "scenario_id", "horizon", "target_end_date"),
        *("output_type", "output_type_id", "target", "value"),
    ]
    rows = hub.query(
        "scenario_id == 'baseline' and horizon == 2 and target == 'infection_incidence'"
    )
    assert rows.value.tolist() == weekly.values.tolist() and set(rows.target_end_date) == {
        "2026-01-17"
    }
    assert set(hub.scenario_id) == {"baseline", "'=less"} and set(hub.output_type) == {"sample"}
    assert table("hubverse-quantiles").output_type_id.nunique() == 23


def test_what_cannot_be_given(found):
    summary = stochepi.run(sir(record="summary", **KEYS))
    assert set(stochepi.incidence(summary)) == {
        "infection_incidence_mean",
        "infection_incidence_ode",
    }
    with pytest.raises(InputError, match='record = "trajectories"'):
        stochepi.quantiles(summary)
    with pytest.raises(InputError, match=r'count = \["infection"\]'):
        stochepi.incidence(stochepi.run(sir(method="ode")))
    with pytest.raises(InputError, match="is no output time"):
        stochepi.incidence(found, every=2.5)
