"""Split steps beside the other methods and epydemix: python -m benchmarks.split_steps"""

from functools import partial

import numpy as np
import xarray as xr

import stochepi
from benchmarks.ode import measles, uk18
from benchmarks.timing import machine, medians, print_table

_RUNS = {"split-step": 2048, "tau-leap": 128, "gillespie": 128}  # a few seconds each
_PEER_RUNS, _PEER_STEP = 8, 0.25
_EXITS = {
    ("E", "I"): 0.3,
    ("I", "R"): 0.19,
    ("I", "H"): 0.01,
    ("H", "R"): 0.08,
    ("H", "D"): 0.02,
}


def run(scenario: stochepi.Scenario, method: str, realizations: int = 0) -> xr.Dataset:
    keys = {"method": method, "realizations": realizations or _RUNS[method], "seed": 1}
    return stochepi.run(scenario, record="summary", workers=1, progress=False, **keys)


def epydemix_infected(scenario: stochepi.Scenario, runs: int) -> np.ndarray:
    """The mean of I at the end of each day."""
    from epydemix import EpiModel
    from epydemix.population import Population

    population = Population()
    population.add_contact_matrix(np.array(scenario.parameters["C"]), layer_name="all")
    population.add_population(np.array(scenario.parameters["N"], dtype=int))
    model = EpiModel(compartments=list("SEIHRD"))
    model.set_population(population)
    model.add_transition("S", "E", kind="mediated", params=(scenario.parameters["beta"], "I"))
    for (source, target), rate in _EXITS.items():
        model.add_transition(source, target, kind="spontaneous", params=rate)
    start = {n: np.zeros(18, int) + np.int64(scenario.initial[n]) for n in "SEIHRD"}
    found = model.run_simulations(
        start_date="2026-01-01",
        end_date="2026-10-28",
        initial_conditions_dict=start,
        Nsim=runs,
        dt=_PEER_STEP,
        rng=np.random.default_rng(1),
    )
    return np.mean([each.compartments["I_total"] for each in found.trajectories], axis=0)


def beside_epydemix() -> list[list[str]]:
    """With so many first cases that the mean of the runs is the ODE, and any gap is the step's."""
    scenario = uk18()
    ms = medians(
        {
            "ours": partial(run, scenario, "split-step"),
            "peer": partial(epydemix_infected, scenario, _PEER_RUNS),
        },
        rounds=3,
    )
    daily = uk18(cases=20_000).replace(output_step=1)
    ours = run(daily, "split-step", 256)
    ode = ours.I_ode.sum("age").values
    peer = epydemix_infected(daily, _PEER_RUNS)[: len(ode) - 1]
    # Its rows are the ends of days, so it is given the better of the two nearest alignments.
    errors = [
        abs(ours.I_mean.sum("age").values - ode).max(),
        min(abs(peer - ode[1:]).max(), abs(peer - ode[:-1]).max()),
    ]
    times = ms["ours"] / _RUNS["split-step"], ms["peer"] / _PEER_RUNS
    names = "split-step", f"epydemix, step {_PEER_STEP}"
    return [
        [name, f"{1e3 * time:.3g}", f"{error / ode.max():.2%}"]
        for name, time, error in zip(names, times, errors, strict=True)
    ]


def main() -> None:
    print(machine())
    rows = []
    for name, scenario in (("uk18", uk18()), ("town18", uk18(1 / 330)), ("measles", measles())):
        methods = [method for method in _RUNS if (name, method) != ("uk18", "gillespie")]
        seconds = medians({method: partial(run, scenario, method) for method in methods}, rounds=3)
        ms = {method: 1e3 * seconds[method] / _RUNS[method] for method in methods}
        ours, chosen = ms.pop("split-step"), run(scenario, "split-step", 8)
        best = min(ms, key=ms.__getitem__)
        found = f"{chosen.step.item():.2f}", f"{chosen.step_curve_error.item():.2%}", f"{ours:.3g}"
        rows.append([name, *found, f"{ms[best]:.3g} ({best})", f"{ms[best] / ours:.1f}"])
    header = ["Model", "Step", "Error", "ms a realization", "The better other method", "Ratio"]
    print_table("Split steps", header, rows)
    print_table(
        "uk18", ["Method", "ms a realization", "Error of the mean curve"], beside_epydemix()
    )


if __name__ == "__main__":
    main()
