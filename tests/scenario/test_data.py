"""The [data] tables."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from support import scenario, study

import stochepi
from stochepi import InputError, StochepiWarning
from stochepi.scenario.slips import warn_of_slips

NEW = {"distribution": "poisson", "mean": "incidence(come)"}


def with_data(**keys):
    return scenario(
        "come = -> X : 3", data={"cases": NEW | keys}, t_end=20, start_date="2026-01-01"
    )


@pytest.mark.parametrize("blank", ["", "NA", "NaN"])
def test_a_dated_file_keeps_its_gaps_and_stands_alone(blank, tmp_path):
    (path := tmp_path / "cases.csv").write_text(
        f"date,cases\n2026-01-08,4\n2026-01-15,{blank}\n2026-01-22,0\n"
    )
    first = with_data(file=path)
    path.unlink()
    again = stochepi.Scenario.from_toml(first.to_toml())
    for case in (first, again):
        (stream,) = study(case).network.data
        np.testing.assert_array_equal(
            [stream.times, stream.values], [[7, 14, 21], [4, math.nan, 0]]
        )
    assert study(first).differences(study(again)) == []


def test_a_long_table_by_group():
    frame = pd.DataFrame({"day": [1, 1, 2], "age": ["old", "young", "young"], "n": [1, 2, 3]})
    case = stochepi.Scenario(
        stochepi.Model(compartments=["X[age]"], transitions={"come": "-> X[a] : 1"}),
        groups={"age": ["young", "old"]},
        data={"n[a]": {"file": frame, "distribution": "poisson", "mean": "incidence(come[a])"}},
    )
    found = {stream.name: stream.values for stream in study(case).network.data}
    np.testing.assert_equal(found, {"n[young]": [2, 3], "n[old]": [1, math.nan]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mean": "incidence(com)"}, "unknown transition 'com'"),
        ({"mean": "incidence(2 * come)"}, "name of one transition"),
        ({"mean": "Y"}, "unknown name 'Y'"),
        ({"size": 2}, "`size` has no meaning"),
        ({"distribution": "negative_binomial"}, "`size` is missing"),
        ({"values": [1, 2.5]}, "2.5 at t = 2, which is no count"),
        ({"values": [1]}, "do not fit the 2 times"),
        ({"values": [1, "x"]}, "do not fit the 2 times"),
        ({"times": [2, 1]}, "1 follows 2"),
        ({"times": ["2025-12-30", "2026-01-03"]}, "before the run starts"),
        ({"column": "n"}, "goes with a file"),
    ],
)
def test_bad_data(keys, message):
    with pytest.raises(InputError, match=message):
        with_data(**{"times": [1, 2], "values": [1, 2]} | keys)


def test_incidence_belongs_to_the_data_alone():
    with pytest.raises(InputError, match="unknown function 'incidence'"):
        scenario("come = -> X : 3", outcomes={"n": {"final": "incidence(come)"}})
    assert (
        scenario(
            "-> X : incidence * period * data", parameters={"incidence": 1, "period": 2, "data": 3}
        )
        .replace(data=4, period=5)
        .parameters["data"]
        == 4
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"values": list(range(9))}, "give their differences"),
        ({"values": list(range(9)), "mean": "X"}, "far too narrow"),
        (
            {"times": [1, 2, 3, 5, 6, 7, 8, 9, 10]},
            r"\(t = 5\) counts all that happened in a time of 2",
        ),
    ],
)
def test_slips_are_warned_of(keys, message):
    usual = {"times": list(range(1, 10)), "values": [1, 4, 2] * 3}
    with warnings.catch_warnings(action="error"):
        warn_of_slips(study(with_data(**usual)))
    with pytest.warns(StochepiWarning, match=message):
        warn_of_slips(study(with_data(**usual | keys)))
