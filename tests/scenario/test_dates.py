"""A date wherever a time may stand, and warnings of what can never happen."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import num2date
from support import run, scenario, sir, study

import stochepi
from stochepi import InputError, StochepiWarning

START, DAY = datetime.date(2020, 3, 1), datetime.date(2020, 3, 23)
DATED = {"start_date": START, "t_end": "2020-03-31", "method": "ode"}


@pytest.mark.parametrize(
    "spelling",
    [
        *(DAY, "2020-03-23", "2020/3/23", "20200323", 20200323, "23/03/2020", "3/23/2020"),
        *("23.3.2020", "23 March 2020", "Mon, Mar 23rd, 2020", "23-Mar-20", "23mar2020"),
        *("2020-W13-1", "2020-03-23T00:00:00Z", "2020-03-16 + 7", np.datetime64(DAY)),
    ],
)
def test_spellings(spelling):
    events = [{"at": spelling, "set": {"x": 1}}]
    found = run("-> X : x", parameters={"x": 0}, events=events, **DATED)
    assert float(found.X_ode[-1]) == pytest.approx(8)


@pytest.mark.parametrize(
    ("rate", "keys"),
    [
        ("where(t < 2020-03-23, 0, 1)", {}),
        ("t >= 23/03/2020", {}),
        ("t >= 2020-W13", {}),
        ("t >= x", {"parameters": {"x": DAY}}),
        ("t >= x", {"parameters": {"x": "23/3/2020"}}),
        ("t >= x", {"parameters": {"x": 0}, "sweep": {"x": [DAY]}}),
        ("x", {"parameters": {"x": {"times": [START, DAY], "values": [0, 1]}}}),
        ("x", {"parameters": {"x": 0}, "events": [{"when": "t >= 2020-03-23", "set": {"x": 1}}]}),
    ],
)
def test_places(rate, keys):
    case = scenario(f"-> X : {rate}", **keys, **DATED)
    assert stochepi.run(case).X_ode.values.ravel()[-1] == pytest.approx(8)
    earlier = stochepi.run(case, start_date="2020-02-01")
    assert (earlier.time[-1], earlier.X_ode.values.ravel()[-1]) == (59, pytest.approx(8))
    with pytest.raises(InputError, match="no start_date"):
        scenario(f"-> X : {rate}", **keys, t_end=30)


def test_arithmetic_and_released_names_stay_as_they_were():
    case = scenario(
        "-> X : start_date * x", parameters={"x": "1/2/2000", "start_date": 1}, t_end=4000
    )
    found = stochepi.run(case, start_date=3, method="ode")
    assert (float(found.X_ode[-1]), "date" in found) == (pytest.approx(3), False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"t_end": "04/05/2020"}, "4 May 2020 or 5 April 2020"),
        ({"t_end": "2020-04-31"}, "is no date"),
        ({"t_end": "2020-02-01"}, "not after start_date"),
        ({"t_end": 5e6}, "after the year 9999"),
        ({"time_unit": "month"}, "cannot be counted"),
        ({"start_date": "spring"}, "is no date"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        sir(**{**DATED, **keys})


@pytest.mark.parametrize(("unit", "end"), [("weeks", 30 / 7), ("year", 30 / 365.25)])
def test_units(unit, end):
    assert study(sir(**DATED, time_unit=unit)).times[-1] == pytest.approx(end)


@pytest.mark.parametrize("step", [1, 0.3])
def test_dates_reach_the_archive_the_export_and_the_figure(step, tmp_path):
    case = sir(**{**DATED, "method": "gillespie"}, realizations=20, output_step=step)
    held = stochepi.run(case)
    assert held.date[-1] == np.datetime64("2020-03-31")
    stochepi.save(held, tmp_path / "saved.nc")
    with stochepi.run(case, output=tmp_path / "run.nc") as streamed:
        xr.testing.assert_identical(streamed, held)
    for name in ("run.nc", "saved.nc"):
        xr.testing.assert_identical(xr.load_dataset(tmp_path / name), held)
    table = pd.read_csv(
        stochepi.export(tmp_path / "run.nc", tmp_path / "t.csv"), parse_dates=["date"]
    )
    np.testing.assert_allclose((table.date - pd.Timestamp(START)) / pd.Timedelta("1D"), table.time)
    assert num2date(stochepi.plot(held).axes[0].get_xlim()[0]).date() == START


def test_a_date_long_ago(tmp_path):
    case = sir(start_date="1666-06-19", t_end="1666-10-20", method="ode")
    with stochepi.run(case, output=tmp_path / "run.nc") as found:
        assert str(found.date.values[-1]).startswith("1666-10-20")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"events": [{"at": 1994, "set": {"I": 1}}]},
            "Event 1 can never fire: it is due at t = 1994",
        ),
        ({"events": [{"when": "t > 30 and I > 1", "set": {"I": 1}}]}, "cannot become true"),
        ({"events": [{"when": "I > 11", "move": "S -> R : 0.5"}]}, "cannot become true"),
        ({"parameters": {"beta": {"times": [30, 40], "values": [1, 2]}}}, "beta misses the run"),
        ({"parameters": {"beta": {"times": [-9, -2], "values": [1, 2]}}}, "beta misses the run"),
        ({"parameters": {"beta": 1, "beat": 2}}, "beat has no effect"),
        ({"initial": {"S": 10}}, "Nobody is infected"),
    ],
)
def test_slips_get_a_warning(keys, message):
    usual = {"parameters": {"beta": 1}, "initial": {"S": 10, "I": 1}, "t_end": 20, "method": "ode"}
    case = scenario("S -> I : beta * S * I", "I -> R : I", infected="I", **{**usual, **keys})
    for function in (stochepi.run, stochepi.analyze):
        with pytest.warns(StochepiWarning, match=message):
            function(case)
