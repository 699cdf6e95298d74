"""Awkward names, texts and moments, none of which may lose or garble a result."""

import gc
import os
import pickle
import subprocess
import sys
import xml.etree.ElementTree as ET
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import scenario, sir, study

import stochepi
from stochepi import InputError, StochepiWarning
from stochepi.ensemble.execution.batches import Batch, BatchRunner
from stochepi.ensemble.execution.checkpoints import Checkpoints
from stochepi.model.expansion.unrolling import Unroller

AWKWARD = Path(__file__).parent / "awkward"


def test_dollars_are_text(command):
    assert command("run", AWKWARD / "dollar-title.toml", "-o", "run.nc")[0] == 0
    assert command("report", "run.nc")[0] == 0
    assert "$10 (50% cover)" in stochepi.plot("run.nc").get_suptitle()
    model = stochepi.Model(compartments=["X[g]"], transitions={"a": "-> X[g] : 1"})
    labels = [f"${k}%^$" for k in range(8)]
    found = stochepi.run(stochepi.Scenario(model, groups={"g": labels}, t_end=1, method="ode"))
    stochepi.plot(found).savefig("own.png")


def test_a_parameter_named_like_the_length_of_labels(tmp_path):
    with stochepi.run(
        stochepi.load(AWKWARD / "label-dimension-clash.toml"), output=tmp_path / "a.nc"
    ) as found:
        stochepi.save(found, tmp_path / "b.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "b.nc"), found)
        assert (list(found.stay), list(found.stay_length)) == (["ward", "icu"], [3, 5, 7])


@pytest.mark.parametrize("title", ["a &#1; b", 'R&D &amp; <more> "x"\nnext'])
def test_a_title_comes_back_from_sbml(title, tmp_path):
    pytest.importorskip("libsbml")
    case = stochepi.load(AWKWARD / "sbml-export-entity.toml").replace(title=title)
    path = stochepi.export(case, tmp_path / "model.xml")
    assert ET.parse(path).getroot()[0].get("name") == title
    assert stochepi.Scenario({"sbml": path}).title == title


def test_a_reversible_law_is_judged_at_the_values_of_the_run():
    pytest.importorskip("libsbml")
    one_way = stochepi.Scenario({"sbml": AWKWARD / "reversible.xml"}, t_end=1, realizations=4)
    assert stochepi.run(one_way).realizations == 4
    for case in (
        stochepi.load(AWKWARD / "sbml-reversible-override.toml"),
        stochepi.Scenario.from_toml(one_way.to_toml()).replace(kr=1),
        one_way.replace(sweep={"kr": [0, 1]}),
        one_way.replace(events=[{"at": 0.5, "set": {"kr": 1}}]),
    ):
        with pytest.raises(InputError, match="no stochastic meaning"):
            stochepi.run(case)


@pytest.mark.parametrize(("name", "expected"), [("rate-rule-at-rest", 2), ("rate-rule-power", 0)])
def test_rate_rules_at_their_special_values(name, expected):
    pytest.importorskip("libsbml")
    case = stochepi.Scenario({"sbml": AWKWARD / f"{name}.xml"}, t_end=200, method="ode")
    np.testing.assert_array_equal(stochepi.run(case).p_ode, expected)


def test_an_amount_may_reach_zero_as_the_run_ends():
    model = {"compartments": ["A"], "transitions": {"use": "A -> : 2"}, "empty_source": "error"}
    case = stochepi.Scenario(model, initial={"A": 10}, t_end=5, method="ode")
    assert float(stochepi.run(case).A_ode[-1]) == pytest.approx(0, abs=1e-6)
    with pytest.raises(stochepi.SimulationError, match="below zero at t = 5"):
        stochepi.run(case, t_end=5.001)


def test_paths_are_resolved_once(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.chdir(tmp_path)
    for beta in (2, 3):
        with stochepi.run(sir(beta, method="ode"), output="~/x.nc") as found:
            assert float(found.reproduction_number) == pytest.approx(beta)
    stochepi.save(found, "~/y.nc")
    stochepi.export("~/y.nc", "~/y.csv")
    stochepi.report("~/y.nc")
    case = stochepi.load(os.path.relpath(stochepi.new("sir", "~/own.toml")))
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    (home / "beta.csv").write_text("day,beta\n0,7\n5,8")
    monkeypatch.chdir(home)
    assert case.replace(beta={"file": "beta.csv"}).parameters["beta"]["values"] == [7, 8]


def test_threads_each_get_their_archive(tmp_path):
    def work(k):
        for _ in range(3):
            found = stochepi.run(
                sir(realizations=64, seed=k), output=tmp_path / f"{k}.nc", workers=1
            )
            stochepi.save(found, tmp_path / f"copy{k}.nc")
            gc.collect(0)
        return found.load()

    with ThreadPoolExecutor(4) as threads:
        for k, found in enumerate(list(threads.map(work, range(4)))):
            xr.testing.assert_identical(found, stochepi.run(sir(realizations=64, seed=k)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("beta = 2.0", 'beta = { file = "own.csv" }'),
        ("[model]\n", '[model]\nsbml = "own.csv"\n[x]\n'),
    ],
)
def test_a_stored_scenario_reads_no_file(command, old, new):
    Path("own.csv").write_text("day,beta\n0,7\n5,8")
    stochepi.run(sir(method="ode"), output="run.nc").close()
    with netCDF4.Dataset("run.nc", "a") as archive:
        archive.scenario = archive.scenario.replace(old, new)
    for name in ("compare", "analyze", "run"):
        code, _, errors = command(name, "run.nc")
        assert (code, "stored scenario, which must hold" in errors) == (2, True)


def test_no_damaged_or_misplaced_batch_is_taken(tmp_path):
    case, batch = study(sir(t_end=1, output_step=1)), Batch(0, 0, 2)
    store = Checkpoints(tmp_path / "run.nc")
    store.start(case)
    store.keep(BatchRunner(case, [10])(batch, lambda _: None))
    (path,) = store.folder.glob("*.npz")
    whole = path.read_bytes()
    for place in range(0, len(whole), 3):
        path.write_bytes(
            whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        )
        assert store.take(batch) is None
    path.write_bytes(whole)
    assert store.take(batch).batch == batch
    path.rename(path.with_name("0-2-2.npz"))
    assert store.take(Batch(0, 2, 2)) is None


def interrupt(*arguments, **options):
    raise KeyboardInterrupt


def test_every_broken_run_is_kept_until_one_completes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(StochepiWarning, match="not resumed"):
        patch.setattr("stochepi.ensemble.job.put_in_place", interrupt)
        for seed in (1, 2, 3):
            with pytest.raises(KeyboardInterrupt):
                stochepi.run(sir(realizations=16, seed=seed), output=tmp_path / "run.nc")
    kept = [stochepi.load(path).run["seed"] for path in sorted(tmp_path.glob("*/scenario.toml"))]
    assert sorted(kept) == [1, 2, 3]
    stochepi.run(sir(realizations=16, seed=3), output=tmp_path / "run.nc", resume=True).close()
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]


def test_a_kill_after_the_archive_is_replaced_spares_the_backup(tmp_path, monkeypatch):
    (path := tmp_path / "run.nc").write_bytes(b"older")
    case = sir(realizations=300, seed=None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            Checkpoints, "discard", lambda _, set_aside_too=False: set_aside_too and interrupt()
        )
        stochepi.run(case, output=path)
    stochepi.run(case, output=path, resume=True).close()
    assert (tmp_path / "run.nc.bak").read_bytes() == b"older"


def test_a_closed_dataset_never_shows_another_run(tmp_path):
    first = stochepi.run(sir(2, method="ode"), output=tmp_path / "run.nc")
    with pickle.loads(pickle.dumps(first)) as copy:
        assert float(copy.reproduction_number) == pytest.approx(2)
    first.close()
    stochepi.run(sir(3, method="ode"), output=tmp_path / "run.nc").close()
    with pytest.raises(InputError, match="has been replaced"):
        first.I_ode.load()


def test_limits_are_counted_before_anything_is_built(monkeypatch):
    with pytest.raises(InputError, match="300,000 times of events"):
        scenario("-> X : 1", events=[{"at": list(range(300_000)), "set": {"X": 1}}])
    monkeypatch.delattr(Unroller, "unroll")
    rate = "sum(X[c] / (1 + X[a] + X[c]), c)"
    model = stochepi.Model(compartments=["X[g]"], transitions={"a": f"X[a] -> : {rate}"})
    with pytest.raises(InputError, match="9,003,000 terms"):
        stochepi.Scenario(model, groups={"g": 3000})


def test_a_unit_that_names_a_date_is_only_a_label(tmp_path):
    case = sir(time_unit="days since 2020-01-01", realizations=16)
    stochepi.run(case, output=tmp_path / "run.nc").close()
    assert xr.load_dataset(tmp_path / "run.nc").time[-1] == 200


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a locale that knows only ASCII")
def test_names_that_the_locale_cannot_spell(tmp_path):
    (folder := tmp_path / "données").mkdir()
    (folder / "é.csv").write_text("day,beta\n0,2\n5,3")
    text = sir(method="ode").to_toml().replace("beta = 2.0", 'beta = { file = "é.csv" }')
    (folder / "é.toml").write_text(text, encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for arguments in (["run", "é.toml", "-o", "é.nc"], ["report", "é.nc"]):
        command = [sys.executable, "-m", "stochepi", *arguments]
        subprocess.run(
            command, cwd=folder, env=os.environ | locale, check=True, capture_output=True
        )
    assert {path.name for path in folder.iterdir()} >= {"é.nc", "é.png", "é.html"}
