"""The layouts of public data sets and of R's and pandas' writers, each with its right value."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import study

import stochepi
from stochepi import InputError, StochepiWarning

LAYOUTS = Path(__file__).parent / "layouts"


@pytest.fixture
def final(command):
    def value(folder, *assignments):
        options = [part for text in assignments for part in ("--set", text)]
        path = LAYOUTS / folder / "scenario.toml"
        code, _, errors = command("run", path, "-o", "run.nc", "--no-plot", *options)
        return float(xr.load_dataset("run.nc").X_ode[-1]) if code == 0 else errors

    return value


@pytest.mark.parametrize(
    "folder", ["matrix-row-numbers-column-labels", "long-format-matrix", "interval-labels"]
)
def test_matrices(folder):
    found = stochepi.analyze(stochepi.load(LAYOUTS / folder / "scenario.toml"))
    expected = 0.15 * max(np.linalg.eigvals([[9, 2], [1, 4]]))
    assert found.points[0]["R0"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("folder", "start", "expected"),
    [
        ("series-row-numbers-as-time", "2021-01-01", 1300),
        ("series-iso-dates", "2021-01-01", 1300),
        ("series-numeric-dates", "2020-03-01", 1300),
        ("series-calendar-years", "1950-01-01", 2200),
        ("event-date-as-arithmetic", "2020-01-01", 1),
    ],
)
def test_dates_need_a_start_and_then_count_from_it(final, folder, start, expected):
    assert "no start_date" in final(folder)
    assert final(folder, f"start_date={start}") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("series-last-rows-dropped", 70_000),
        ("series-weeks-read-as-days", 147),
        ("series-negative-values", 20.7),
        ("event-time-given-twice", 3),
    ],
)
def test_series_and_events(final, folder, expected):
    assert final(folder) == pytest.approx(expected)


def test_one_member_does_not_stand_for_all(final):
    assert "no value for '0' with 'B'" in final("series-one-member-for-all")


def test_single_years_are_summed_on_request():
    path = LAYOUTS / "single-year-population" / "scenario.toml"
    with pytest.raises(InputError, match='aggregate = "sum"'):
        stochepi.load(path)
    text = path.read_text().replace('.csv"', '.csv", aggregate = "sum"')
    scenario = stochepi.Scenario.from_toml(text, folder=path.parent)
    assert scenario.initial["S"] == [210, 1020]


AGES = ["0-4", "5-17", "18+"]


def starts(value, **groups):
    groups = groups or {"age": AGES}
    name = f"S[{', '.join(groups)}]"
    model = stochepi.Model(compartments=[name], transitions={"death": f"{name} -> : 1"})
    scenario = stochepi.Scenario(model, groups=groups, initial={"S": value})
    again = stochepi.Scenario.from_toml(scenario.to_toml())
    changed = scenario.replace(S=0).replace(S=value)
    found = [study(each).points[0].initial.tolist() for each in (scenario, again, changed)]
    assert found[0] == found[1] == found[2]
    return found[0]


PEOPLE = pd.Series(dict(zip(AGES, [100, 200, 700], strict=True))).sort_index()


@pytest.mark.parametrize(
    "value",
    [
        PEOPLE,
        PEOPLE.to_xarray(),
        PEOPLE.to_frame("people"),
        PEOPLE.rename_axis("band").reset_index(name="people"),
        PEOPLE.astype(str),
        pd.Series([100, 200, 700]),
        pd.Series(
            [700, 100, 200], pd.IntervalIndex.from_tuples([(18, np.inf), (0, 5), (5, 18)], "left")
        ),
        xr.DataArray([100, 200, 700]),
        xr.DataArray(PEOPLE.values, {"age": ("i", PEOPLE.index.tolist())}, "i"),
        {"file": pd.DataFrame({"a": PEOPLE, "b": 2 * PEOPLE}), "column": "a"},
    ],
)
def test_labelled_objects_are_matched_by_label(value):
    assert starts(value) == [100, 200, 700]


def test_an_object_with_other_labels_is_refused():
    with pytest.raises(InputError, match=r"(?s)unknown age label 'old'.*to_numpy"):
        starts(PEOPLE.rename({"18+": "old"}))


def test_dimensions_are_matched_by_name_in_any_order():
    groups = {"age": AGES, "town": ["a1", "b1"], "dose": 2}
    labels = {**groups, "dose": [0, 1]}
    array = xr.DataArray(np.arange(12).reshape(3, 2, 2), labels, list(labels))
    shuffled = array.transpose("dose", "age", "town").isel(age=[2, 0, 1])
    assert starts(shuffled, **groups) == list(range(12))
    assert starts(array.drop_vars(labels).T, **groups) == list(range(12))
    assert starts(shuffled.sel(dose=0, drop=True).T, age=AGES, town=["a1", "b1"]) == [
        0,
        2,
        4,
        6,
        8,
        10,
    ]


DAYS = pd.to_datetime(["2021-01-01", "2021-01-11"])


@pytest.mark.parametrize(
    "series",
    [
        {"times": np.array([0, 10], "timedelta64[D]").astype("timedelta64[ns]"), "values": [0, 50]},
        {"times": DAYS.to_numpy(), "values": [0, 50]},
        {"times": list(DAYS), "values": [0, 50]},
        {"times": [datetime.timedelta(0), datetime.date(2021, 1, 11)], "values": [0, 50]},
        {"times": ["1 Jan 2021", "11 Jan 2021"], "values": [0, 50]},
        pd.Series([0, 50], DAYS),
        pd.Series([0, 50], DAYS.to_period("D")),
        pd.Series([0, 50], DAYS - DAYS[0]),
        pd.Series([0, 50], [0, 10]),
        xr.DataArray([0, 50], {"date": DAYS}),
    ],
)
def test_dates_and_durations_from_python(series):
    model = stochepi.Model(compartments=["X"], transitions={"arrive": "-> X : x"})
    scenario = stochepi.Scenario(
        model, parameters={"x": series}, t_end=30, method="ode", start_date=DAYS[0]
    )
    for each in (scenario, stochepi.Scenario.from_toml(scenario.to_toml())):
        assert float(stochepi.run(each).X_ode[-1]) == pytest.approx(1000)


@pytest.fixture
def read(tmp_path):
    """The value of `x` as read, where it has the `indices` over the towns A and B."""

    def load(text, indices="", run=None, towns=("A", "B"), **keys):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        rate = {"": "x", "p": "sum(x[p], p)", "pq": "sum(x[p, q], p, q)"}[indices]
        model = stochepi.Model(compartments=["X"], transitions={"arrive": f"-> X : {rate}"})
        parameters = {"x": {"file": tmp_path / "data.csv", **keys}}
        run = {"t_end": 30, "start_date": "2021-01-01", **(run or {})}
        groups = {"town": towns if isinstance(towns, int) else list(towns)}
        scenario = stochepi.Scenario(model, groups=groups, parameters=parameters, **run)
        if not (series := study(scenario).network.series):
            return scenario.parameters["x"]
        return [time.value for time in series[0].times], scenario.parameters["x"]["values"]

    return load


COUNTRIES = "iso3,date,x\nFRA,2021-01-01,7\nGBR,2021-01-11,2\nGBR,2021-01-01,1\nFRA,2021-01-11,8\n"
LONG = "date,town,n\n2021-01-01,B,3\n2021-01-01,A,1\n2021-01-11,A,2\n"


@pytest.mark.parametrize(
    ("text", "indices", "keys", "expected"),
    [
        (COUNTRIES, "", {"where": {"iso3": "GBR"}}, ([0, 10], [1, 2])),
        (COUNTRIES, "", {"where": {"iso3": "GBR", "date": datetime.date(2021, 1, 11)}}, 2),
        (COUNTRIES, "p", {"towns": ["GBR", "FRA"]}, ([0, 10], [[1, 7], [2, 8]])),
        (COUNTRIES, "p", {"towns": ["GBR", "FRA"], "where": {"date": "2021-01-11"}}, [2, 8]),
        (LONG, "p", {"missing": 0}, ([0, 10], [[1, 3], [2, 0]])),
        (LONG, "p", {"missing": "skip"}, ([0, 10], [[1, 3], [2, 3]])),
        ("day,B,C,A\n0,1,2,3\n5,4,5,6", "p", {"column": ["A", "B"]}, ([0, 5], [[3, 1], [6, 4]])),
        ("town,Lat,1/1/21,1/31/21\nB,51.5,1,2\nA,40.1,3,4", "p", {}, ([0, 30], [[3, 1], [4, 2]])),
        ("date,x\n01/02/2021,1\n02/02/2021,2", "", {"date_format": "%d/%m/%Y"}, ([31, 32], [1, 2])),
        ("date,x\n01/01/2021,1\n13/01/2021,2", "", {}, ([0, 12], [1, 2])),
        ("date,day,x\n2021-01-01,0,1\n2021-01-03,2,2", "", {}, ([0, 2], [1, 2])),
        ("week,x\n2021-W01,1\n2021-W02,2", "", {}, ([3, 10], [1, 2])),
        ("# day,y,x\n0,9,1\n2,9,2", "", {}, ([0, 2], [1, 2])),
        (",x\n0,1\n10,2", "", {}, ([0, 10], [1, 2])),
        ("from,to,n\nA,B,2", "pq", {"missing": 0}, [[0, 2], [0, 0]]),
        ("to,from,n\nA,B,2", "pq", {"missing": 0, "labels": ["from", "to"]}, [[0, 0], [2, 0]]),
        ("i,j,n\n1,2,5\n1,1,6", "pq", {"missing": 0, "towns": 2}, [[6, 5], [0, 0]]),
        ("# B,A\n1,2\n3,4", "pq", {}, [[4, 3], [2, 1]]),
        ("code,n\n2000,5\n1000,7", "p", {"towns": ["01000", "02000"]}, [7, 5]),
        ("town,2020\nB,5\nA,7", "p", {}, [7, 5]),
        ("Year,2020\n\ntown,n\nB,5\nA,7\nSource: us,2024,March", "p", {}, [7, 5]),
        ("name,n\nu,5\nv,7", "p", {"labels": []}, [5, 7]),
        ("land,year_week,x\nUK,2021-01,1\nUK,2021-13,2", "", {}, ([3, 87], [1, 2])),
        ("land,year_week,x\nUK,2021-01,1\nUK,2021-02,2", "", {}, ([3, 10], [1, 2])),
        ("days since 2020-12-01,x\n31,1\n41,2", "", {}, ([0, 10], [1, 2])),
        (
            "from_t,x,said\n0,1,2020-02-25\n9,2,2020-03-09",
            "",
            {"run": {"start_date": None}},
            ([0, 9], [1, 2]),
        ),
        (",0\n2021-01-01,1\n2021-01-03,2", "", {}, ([0, 2], [1, 2])),
        (
            "land,2021,2022\nUK,1,2\nF,4,5",
            "",
            {"where": {"land": "F"}, "run": {"time_unit": "year"}},
            ([0, 1], [4, 5]),
        ),
        ("to,B,A\nfrom,,\nA,1,2\nB,3,4", "pq", {}, [[2, 1], [4, 3]]),
        ("X5.,X0.4\n1,2", "p", {"towns": ["0-4", "5+"]}, [2, 1]),
        ("65,30\n0,10", "p", {"towns": ["0", "65"]}, [10, 30]),
        (
            "lower.age.limit,n\n0,1\n5,2\n10,4",
            "p",
            {"towns": ["0-9", "10+"], "aggregate": "sum"},
            [3, 4],
        ),
    ],
)
def test_what_fits_one_way_is_read(read, text, indices, keys, expected):
    assert read(text, indices, **keys) == expected


BANDS = {"towns": ["0-1", "2+"], "aggregate": "sum"}


@pytest.mark.parametrize(
    ("text", "indices", "keys", "message"),
    [
        (COUNTRIES, "", {}, 'given twice.*where = { iso3 = "FRA" }'),
        (COUNTRIES, "", {"where": {"iso3": "GBX"}}, "no row is left.*Did you mean 'GBR'"),
        (LONG, "p", {}, "no value for '2021-01-11' with 'B'.*missing = 0"),
        (LONG.replace(",B,", ",C,"), "p", {"missing": 0}, "unknown town label 'C'"),
        ("date,town,n\n2021-01-01,A,1", "p", {"time": "date"}, "with 'B'"),
        ("date,x\n01/02/2021,1\n02/02/2021,2", "", {}, '1 February 2021 or 2 January.*"%d/%m/%Y"'),
        ("date,x\n2021-02-30,1\n2021-03-01,2", "", {}, "row 2, column 1: '2021-02-30' is no date"),
        ("date,x\n2021-02-01,1\n13/01/2021,2", "", {}, "another order"),
        ("date,x\n44197,1\n44198,2", "", {}, "saved dates as numbers"),
        ("date,day,x\n2021-01-01,1,1\n2021-01-03,3,2", "", {}, 'time = "date" or time = "day"'),
        (",lag,x\n0,0,1\n1,7,2", "", {}, "only number the rows"),
        ("week,x\n0,1\n1,2", "", {}, 'counts weeks.*time_unit = "week"'),
        ("week,x\n52,1\n1,2", "", {"run": {"time_unit": "week"}}, "1 follows 52"),
        ("month,x\n0,1\n1,2", "", {"run": {"time_unit": "day"}}, "months differ"),
        ("day,x\n0,1\n1,-2", "", {}, "row 3, column 2: -2 is negative"),
        ("day,x\n0,1,5\n1,2,5", "", {}, "one cell more than the header"),
        ("town,x\nA,1,234\nB,970", "p", {}, "more cells than the header"),
        ('day,x,note\n0,1,"open\n5,2,ok', "", {}, "never closed"),
        ("to,from,n\nA,B,2", "pq", {"missing": 0}, r'labels = \["from", "to"\]'),
        ("C,7\nA,5\nB,6", "p", {}, "unknown town label 'C'"),
        ("name,n\nu,5\nv,7", "p", {}, "unknown town label 'u'.*Its columns are 'name', 'n'"),
        ("age,n\n0-1,1\n2-9,1\n10+,", "p", BANDS, "row 4, column 2: the value is missing"),
        ("age,n\n0,1\n1,1\n2,1\nTotal,3", "p", BANDS, "unknown town label 'Total'"),
        ("from,to,w\n0,1,5\n1,2,6\n2,0,7", "pq", {"towns": 3}, "missing = 0"),
        ("season,x\n2009-10,1\n2010-11,2", "", {}, "a season or a month"),
        ("from_t,x,said\n0,1,2021-02-25\n9,2,2021-03-09", "", {}, "more than one way"),
        ("id,lag,x\n1,0,1\n2,10,2", "", {}, "only number the rows"),
        ("year,week,x\n2021,1,1\n2021,2,2", "", {}, "join them into one"),
        ("age,n\n0,1\n2,1\n3,1", "p", BANDS, "no row holds the age 1"),
        ("age,n\n0,1\n1-2,1\n3+,1", "p", BANDS, "'1-2' does not lie within"),
        ("age,sex,n\n0,f,1\n0,m,1\n1,f,1\n2,f,1", "p", BANDS, "given twice.*sex ="),
    ],
)
def test_what_would_be_a_guess_is_refused(read, text, indices, keys, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(text, indices, **keys)


def test_row_numbers_as_the_only_times_get_a_warning(read):
    with pytest.warns(StochepiWarning, match="may only number the rows"):
        assert read(",x\n0,5\n1,6") == ([0, 1], [5, 6])


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ('"","[0,5)","5+"\n"1",1,2\n"2",3,4', {}, ["[0,5)", "5+"]),
        ("band,b,a\nb,1,2\na,3,4", {}, ["b", "a"]),
        ("from,to,n\nx,y,1\ny,x,2", {}, ["x", "y"]),
        ("from,to,n\nx,y,1\nx,z,2", {"labels": ["from", "to"]}, ["x", "y", "z"]),
        ("fips,n\n01000,1\n02000,2", {}, ["01000", "02000"]),
        ("g\nCôte d'Ivoire\nNew Zealand", {}, ["Côte d'Ivoire", "New Zealand"]),
        ("date,A,B\n2021-01-01,1,2", {}, ["A", "B"]),
        ("name,north,south\nx,1,2\ny,3,4", {}, 'labels = "name", or transpose'),
        ("name,n\nx,1\nTotal,1", {}, "is a total"),
        ("x\ny\nz", {}, "could be a title or a label"),
    ],
)
def test_labels_from_a_file(tmp_path, text, keys, expected):
    (tmp_path / "data.csv").write_text(text, encoding="utf-8")
    model = stochepi.Model(compartments=["X[g]"], transitions={"arrive": "-> X[g] : 1"})
    groups = {"g": {"file": tmp_path / "data.csv", **keys}}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            stochepi.Scenario(model, groups=groups)
        return
    text = stochepi.Scenario(model, groups=groups, t_end=1, method="ode").to_toml()
    (tmp_path / "data.csv").unlink()
    assert stochepi.run(stochepi.Scenario.from_toml(text)).g.values.tolist() == expected


def test_any_label_can_be_named_in_quotes(command):
    Path("case.toml").write_text("""
        groups = { g = ["[0,5)", ">=5", "d'Or: a -> b"] }
        run = { t_end = 1, method = "ode" }
        initial = { "X['[0,5)']" = 1 }
        sweep = { "X['d''Or: a -> b']" = [4, 5] }
        [model]
        compartments = ["X[g]"]
        transitions = { move = "X['[0,5)'] + X['d''Or: a -> b'] -> X['>=5'] : 0.5" }
    """)
    assert command("run", "case.toml", "-o", "run.nc", "--set", "X['>=5']=2")[0] == 0
    ends = xr.load_dataset("run.nc").X_ode.isel(time=-1)
    np.testing.assert_allclose(ends, [[0.5, 2.5, 3.5], [0.5, 2.5, 4.5]])
    assert command("report", "run.nc")[0] == 0


def test_analyze_and_the_report_say_what_was_read(command):
    path = LAYOUTS / "long-format-matrix" / "scenario.toml"
    said = "contacts.csv: 4 rows; the first index from column 'from'"
    assert said in " ".join(command("analyze", path)[1].split())
    command("run", path, "-o", "run.nc", "--no-plot")
    page = stochepi.report("run.nc").read_text(encoding="utf-8")
    assert said.replace("'", "&#x27;") in page.partition("The scenario</summary>")[0]
