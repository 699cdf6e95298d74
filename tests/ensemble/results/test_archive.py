import errno
from pathlib import Path

import netCDF4
import pytest
import xarray as xr
from support import sir

import stochepi

FORMAT_1 = Path(__file__).parents[2] / "promises" / "format-1.nc"


@pytest.fixture(scope="module")
def result():
    return stochepi.run(sir(realizations=50, seed=2**100, time_unit="days", sweep={"beta": [2, 3]}))


def test_plain_xarray_reads_it_back_unchanged(result, tmp_path):
    stochepi.save(result, tmp_path / "run.nc")
    opened = xr.load_dataset(tmp_path / "run.nc")
    xr.testing.assert_identical(opened, result)
    assert {name: array.dtype for name, array in opened.variables.items()} == {
        name: array.dtype for name, array in result.variables.items()
    }
    assert (opened.S.dtype.kind, opened.total_infections.dtype.kind) == ("i", "i")
    assert (opened.attrs["seed"], opened.attrs["stochepi_format"]) == (str(2**100), 1)
    assert stochepi.compare(opened).to_json() == stochepi.compare(result).to_json()


def test_an_archive_without_a_given_seed_runs_again_to_the_same_numbers(tmp_path):
    first = stochepi.run(sir(seed=None))
    stochepi.save(first, tmp_path / "run.nc")
    xr.testing.assert_identical(stochepi.run(stochepi.load(tmp_path / "run.nc")), first)
    assert stochepi.run(sir(seed=None)).attrs["seed"] != first.attrs["seed"]


def test_the_previous_archive_is_kept(result, tmp_path):
    path = tmp_path / "run.nc"
    stochepi.save(result, path)
    before = path.read_bytes()
    stochepi.save(result.isel(beta=0), path)
    assert (tmp_path / "run.nc.bak").read_bytes() == before != path.read_bytes()


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space"), RuntimeError("HDF error")])
def test_a_failed_write_damages_nothing(result, tmp_path, monkeypatch, failure):
    def write_half(self, store, **options):
        store.set_dimension("half", 2)
        raise failure

    path = tmp_path / "run.nc"
    path.write_bytes(b"precious")
    monkeypatch.setattr(xr.Dataset, "dump_to_store", write_half)
    with pytest.raises(stochepi.SimulationError, match="is intact"):
        stochepi.save(result, path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        ("run.nc", b"precious")
    ]


def test_files_that_are_not_ours_are_explained(result, tmp_path, command):
    stochepi.save(result, "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:5000])
    with netCDF4.Dataset("newer.nc", "a") as archive:
        archive.stochepi_format = 2
    xr.Dataset({"x": 1}).to_netcdf("foreign.nc")
    (tmp_path / "text.nc").write_text("hello")
    causes = {
        "newer": "Upgrade",
        "cut": "cut short",
        "foreign": "not come from",
        "text": "not a netCDF",
        "absent": "cannot read",
    }
    for name, cause in causes.items():
        code, _, errors = command("compare", f"{name}.nc")
        assert (code, cause in errors) == (2, True)


@pytest.mark.parametrize(
    "keys", [{}, {"record": "summary"}, {"method": "ode"}, {"stop_at_threshold": True}]
)
def test_a_streamed_archive_is_the_dataset(keys, tmp_path):
    scenario = stochepi.load(FORMAT_1).replace(realizations=700, **keys)
    stochepi.run(scenario, output=tmp_path / "run.nc").close()
    opened, expected = xr.load_dataset(tmp_path / "run.nc"), stochepi.run(scenario)
    xr.testing.assert_identical(opened, expected)
    assert [v.dtype for v in opened.data_vars.values()] == [
        v.dtype for v in expected.data_vars.values()
    ]


def test_an_archive_of_format_1_opens_whole(command):
    """The file is never rewritten: it stands for those that users have stored."""
    stored = xr.load_dataset(FORMAT_1)
    assert dict(stored.sizes) == {"beta": 2, "realization": 6, "time": 5, "age": 2}
    assert (stored.S + stored.infection_count == stored.S.isel(time=0)).all()
    points = stochepi.compare(stored).points
    assert [point["major_outbreak_probability"]["estimate"] for point in points] == list(
        stored.major_outbreak.mean("realization")
    )
    for arguments in (["report", "-o", "page.html"], ["export", "-o", "table.csv"]):
        assert command(arguments[0], FORMAT_1, *arguments[1:])[0] == 0
    for beta, threshold in zip(stored.beta.values, stored.outbreak_threshold.values, strict=True):
        again = stochepi.run(stochepi.load(FORMAT_1), outbreak_threshold=threshold).sel(beta=beta)
        xr.testing.assert_allclose(again[list(stored.data_vars)], stored.sel(beta=beta), atol=1e-7)
