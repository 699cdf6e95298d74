"""A program as a user of release eb24281 wrote it. Add to it, but never adapt it to a change.

Run under a release, it prints the record that test_promises.py holds later versions to.
"""

import hashlib
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import stochepi

AGES = """
title = "Two ages, with a closure"
[groups]
age = ["young", "old"]
[model]
compartments = ["S[age]", "I[age]", "R[age]"]
infected = ["I"]
stages = { recovery = 2 }
[model.definitions]
"N[a]" = "S[a] + I[a] + R[a]"
[model.transitions]
infection = "S[a] -> I[a] : round * S[a] * sum(contacts[a, b] * I[b] / N[b], b)"
recovery = "I[a] -> R[a] : ceil * I[a]"
[parameters]
round = 0.2
ceil = 0.25
title = 0.5
contacts = [[3, 1], [1, 2]]
[initial]
S = [200, 300]
"I[young]" = 2
[[events]]
at = 10
set = { round = "round * title" }
[run]
t_end = 60
output_step = 10
realizations = 20
seed = 7
outbreak_threshold = 40
count = ["infection"]
observe = ["N"]
[sweep]
ceil = [0.25, 0.4]
"""


def scenarios():
    model = stochepi.Model(
        compartments=["S", "I"],
        infected=["I"],
        definitions={"N": "S + I"},
        infections=["infection"],
        transitions={"infection": "S -> I : beta * S * I / N", "recovery": "I -> S : I"},
    )
    run = {"t_end": 20, "realizations": 30, "seed": 3, "outbreak_threshold": 25}
    sis = stochepi.Scenario(model, parameters={"beta": 2}, initial={"S": 59, "I": 1}, **run)
    ring = stochepi.Model(
        compartments=["X[patch]"], transitions={"hop": "X[p] -> X[mod(p + 1, 40)] : X[p]"}
    )
    return {
        "sis": pickle.loads(pickle.dumps(sis)),
        "leap": sis.replace(S=99_999, method="tau-leap", t_end=15),
        "sizes": stochepi.Scenario(
            "sir", initial={"S": 99, "I": 1}, sweep={"system_size": np.array([1, 4])}, **run
        ),
        "default": stochepi.Scenario("seir", realizations=30, seed=3, method="tau-leap"),
        "ages": stochepi.Scenario.from_toml(AGES).replace(title=0.6),
        "ring": stochepi.Scenario(ring, groups={"patch": 40}, initial={"X": 5}, t_end=2, seed=1),
    }


def keys(value, path=""):
    """Every path through the JSON."""
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in keys(item, f"{path}.{key}")}
    items = value if isinstance(value, list) else []
    return {found for item in items for found in keys(item, path)} or {path}


def counts(results):
    """A digest of each variable of whole numbers."""
    return {
        name: hashlib.sha256(np.ascontiguousarray(array, "<i8")).hexdigest()[:12]
        for name, array in results.data_vars.items()
        if array.dtype.kind in "ib"
    }


def main(folder):
    record = {"counts": {}, "keys": set(), "numbers": {}}
    for name, scenario in scenarios().items():
        stochepi.save(stochepi.run(scenario, workers=1, progress=False), folder / f"{name}.nc")
        again = stochepi.load(folder / f"{name}.nc")
        with stochepi.run(
            again, output=folder / "again.nc", resume=False, scheduler=None
        ) as results:
            comparison = stochepi.compare(results)
            record["counts"][name] = counts(results)
            if name == "ages":
                stochepi.plot(results.sel(ceil=0.4)).savefig(folder / "figure.pdf")
        assert comparison.verdict == comparison["verdict"]
        assert comparison.warnings == list(map(str, comparison.warnings))
        if name in ("sis", "sizes"):
            record["keys"] |= keys(json.loads(comparison.to_json()), "compare")
    sis = scenarios()["sis"]
    analysis = stochepi.analyze(sis, exact=True, bifurcation=("beta", 0.5, 2))
    stochepi.plot(dataset=analysis)
    record["keys"] = sorted(record["keys"] | keys(dict(analysis), "analyze"))
    (point,) = analysis.points
    record["numbers"] = {
        "R0": point["R0"],
        "extinction": point["branching_extinction_probability"],
        "peak": point["ode"]["peak_infected"],
        "lifetime": point["exact"]["mean_extinction_time"],
    }
    return record


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1])), indent=1))
