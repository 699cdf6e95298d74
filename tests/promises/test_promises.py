"""Programs and archives of a release keep working. The files beside this come from eb24281."""

import json
import runpy
from pathlib import Path

import pytest
import xarray as xr

import stochepi

HERE = Path(__file__).parent
RECORD = json.loads((HERE / "record.json").read_text())
ARCHIVES = sorted(HERE.glob("*.nc"))


def test_a_released_program_gets_its_paths_keys_and_numbers(tmp_path):
    found = runpy.run_path(str(HERE / "program.py"))["main"](tmp_path)
    assert set(RECORD["keys"]) - set(found["keys"]) == set()
    for name, digests in RECORD["counts"].items():
        assert {key: found["counts"][name].get(key) for key in digests} == digests
    assert found["numbers"] == pytest.approx(RECORD["numbers"], rel=1e-7)


@pytest.mark.parametrize("path", ARCHIVES, ids=lambda path: path.name)
def test_a_released_archive_opens_whole_and_runs_again(path, command):
    stored, again = xr.load_dataset(path), stochepi.run(stochepi.load(path))
    # A default threshold was a rule of thumb for a well-mixed SIR, and has been mended for others.
    mended = [] if "outbreak_threshold" in stored.scenario else ["threshold", "major"]
    for name, array in stored.data_vars.items():
        if any(word in name for word in mended):
            continue
        xr.testing.assert_allclose(again[name], array, rtol=1e-7, atol=1e-7)
    for arguments in (
        ["compare", path, "--json"],
        ["report", path, "-o", "page.html"],
        ["export", path, "--output", "table.csv", "--table", "outcomes"],
    ):
        assert command(*arguments)[0] == 0


def test_released_flags(command):
    assert command("new", "sir", "-o", "own.toml")[0] == 0
    flags = "--realizations 5 --method gillespie --seed 2 --workers 1 --no-plot --set t_end=9"
    assert command("run", "own.toml", "-o", "own.nc", *flags.split())[0] == 0
    assert command("analyze", "own.nc", "--set", "S=9", "--exact", "--json")[0] == 0
