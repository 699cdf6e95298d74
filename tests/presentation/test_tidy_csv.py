import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import sir

import stochepi
from stochepi.presentation import tidy_csv as tidy


@pytest.fixture(scope="module")
def result():
    return stochepi.run(sir(population=30, t_end=4, realizations=12, sweep={"beta": [0.1, 3]}))


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ([], ["S", "I", "R"]),
        (["--table", "curves"], ["I_ode", "I_sd"]),
        (["--table", "outcomes"], ["extinction_time", "major_outbreak"]),
        (["--table", "theory"], ["reproduction_number"]),
    ],
)
def test_every_value_comes_back(command, result, monkeypatch, options, names):
    monkeypatch.setattr(tidy, "_VALUES_PER_PIECE", 70)
    stochepi.save(result, "run.nc")
    assert command("export", "run.nc", "-o", "run.csv", *options)[0] == 0
    table = pd.read_csv("run.csv")
    for name in names:
        assert list(table) == [*result[name].dims, "variable", "value"]
        rows = table[table.variable == name].set_index(list(result[name].dims))
        np.testing.assert_allclose(rows.value.to_xarray(), result[name].astype(float), rtol=1e-12)


def test_no_label_becomes_a_formula(result, tmp_path):
    labels = [
        "=1+1",
        "+1",
        "-1",
        "@SUM(A1)",
        " =1",
        "\t1",
        "\N{FULLWIDTH EQUALS SIGN}1",
        'a,"b"\nc',
    ]
    grouped = xr.DataArray(-np.arange(1.0, 9), {"age": labels}).expand_dims(beta=result.beta)
    tidy.write_csv(result.assign({"=x": grouped}), tmp_path / "out.csv", "theory")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    added = [row for row in rows if row["variable"] == "'=x"][:8]
    assert [row["age"] for row in added] == [*(f"'{label}" for label in labels[:-1]), labels[-1]]
    assert added[0]["value"] == "-1.0"
    assert rows[0]["age"] == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "model.xml", "--table", "curves"], "--table chooses a CSV"),
        (["-o", "out.csv", "--set", "beta=1"], "--set cannot change"),
        (["-o", "run.nc"], "End it with .csv"),
        (["-o", "out.csv", "--table", "outcome"], "Did you mean 'outcomes'"),
        (["-o", "out.csv", "--table", "trajectories"], "holds no trajectories"),
    ],
)
def test_refusals_leave_no_file(command, tmp_path, options, message):
    stochepi.save(stochepi.run(sir(method="ode", t_end=1)), "run.nc")
    code, _, error = command("export", "run.nc", *options)
    assert code == 2
    assert message in error
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


def test_no_command_reads_all_the_paths_at_once(command, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    result = stochepi.run(sir(population=30, t_end=4, realizations=500))
    stochepi.save(result, "run.nc")
    monkeypatch.setattr(tidy, "_VALUES_PER_PIECE", 5000)
    monkeypatch.setattr("stochepi.findings.curves._MOST_VALUES", 5000)
    sizes, read = [], NetCDF4ArrayWrapper.__getitem__

    def counted(self, key):
        sizes.append(np.size(values := read(self, key)))
        return values

    monkeypatch.setattr(NetCDF4ArrayWrapper, "__getitem__", counted)
    for arguments in (["compare"], ["report"], ["export", "-o", "run.csv"]):
        assert command(*arguments, "run.nc")[0] == 0
    assert 0 < max(sizes) <= 5000 < result.I.size
