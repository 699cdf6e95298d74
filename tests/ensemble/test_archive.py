import errno

import netCDF4
import pytest
import xarray as xr
from support import sir

import stochepi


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
    def write_half(self, path, **options):
        path.write_bytes(b"\x89HDF")
        raise failure

    path = tmp_path / "run.nc"
    path.write_bytes(b"precious")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", write_half)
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
