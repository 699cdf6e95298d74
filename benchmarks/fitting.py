"""Fits and filters on one core: python -m benchmarks.fitting

It needs the public data in STOCHEPI_REFERENCE_DATA.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import stochepi
from benchmarks.timing import machine, medians, print_table
from stochepi.engines.jumps.layout import INFECTIONS
from stochepi.engines.jumps.particles import Swarm
from stochepi.inference.stochastic_fit import REPEATS
from verification.outbreaks import boarding_school, consett

PARTICLES = 5000


def ode_posterior(data: Path) -> list[str]:
    scenario = boarding_school(data).replace(method="ode")
    stochepi.fit(scenario, evaluate=True)  # loads the solver
    start = time.perf_counter()
    found = stochepi.fit(scenario, workers=1, progress=False)["ode"]["parameters"]
    return [f"{time.perf_counter() - start:.1f}", f"{min(p['ess'] for p in found.values()):,.0f}"]


def events_in_a_filter(evaluate: Callable[[], object]) -> float:
    """Each infection is one event, and all but a few bring a recovery."""
    advance, infections, previous = Swarm.advance, [], {}

    def counting(swarm, first, until, parents, report):
        before = previous[swarm][parents].sum() if swarm in previous else 0
        lanes = advance(swarm, first, until, parents, report)
        previous[swarm] = lanes[:, INFECTIONS].copy()
        infections.append(previous[swarm].sum() - before)
        return lanes

    Swarm.advance = counting
    try:
        evaluate()
    finally:
        Swarm.advance = advance
    return 2 * sum(infections) / REPEATS


def pypomp_filter(data: Path, values: dict[str, float]) -> Callable[[], object]:
    """Daily Euler-binomial steps, as in the tutorials that use these data."""
    import jax
    import jax.numpy as jnp
    import pypomp
    from jax.scipy.stats import nbinom
    from pypomp.random import fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": jnp.round(38000 * theta_["eta"]), "I": 1.0, "H": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        falls_ill = -jnp.expm1(-theta_["beta"] * X_["I"] / 38000 * dt)
        new, gone = (
            fast_binomial(first, X_["S"], falls_ill),
            fast_binomial(second, X_["I"], -jnp.expm1(-2 * dt)),
        )
        return {"S": X_["S"] - new, "I": X_["I"] + new - gone, "H": X_["H"] + gone}

    def dmeas(Y_, X_, theta_, covars, t):
        return nbinom.logpmf(Y_["cases"], 10, 10 / (10 + theta_["rho"] * X_["H"] + 1e-5))

    ys = pd.read_csv(data / "fitting/consett_measles_1948.csv", index_col="week")[:42].astype(float)
    model = pypomp.Pomp(
        ys=ys,
        theta=pypomp.PompParameters(values),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=7,
        accumvars=("H",),
    )

    def run() -> object:
        model.pfilter(J=PARTICLES, key=jax.random.key(1), reps=REPEATS)
        return np.asarray(model.results_history[-1].logLiks)

    return run


def filters(data: Path) -> list[list[str]]:
    scenario, options = consett(data), {"workers": 1, "progress": False}
    evaluate = partial(stochepi.fit, scenario, evaluate=True, particles=PARTICLES, **options)
    # With this many first cases nearly every run takes off, as the particles do.
    values = {name: scenario.parameters[name] for name in ("beta", "eta")}
    certain = scenario.replace(**values, I=100, R=0, data=None, uncertain=None, output_step=1)
    bare = partial(stochepi.run, certain, realizations=2 * PARTICLES, record="summary", **options)
    peer = pypomp_filter(data, dict(scenario.parameters))
    split = partial(evaluate, method="split-step")
    daily = partial(split, step=1 / 7)
    contenders = {"exact": evaluate, "bare": bare, "split": split, "daily": daily, "peer": peer}
    seconds = medians(contenders)
    simulation = (
        seconds.pop("bare")
        / (2 * float(bare().total_infections.sum()))
        * events_in_a_filter(evaluate)
    )
    exact, steps, days, euler = (each / REPEATS for each in seconds.values())
    ours = [f"{run()['stochastic']['log_likelihood']:.1f}" for run in (evaluate, split, daily)]
    return [
        [
            "The exact filter",
            f"{exact:.3f}",
            ours[0],
            f"{exact / simulation:.2f} times its events' bare cost",
        ],
        [
            "The split-step filter",
            f"{steps:.3f}",
            ours[1],
            f"{euler / steps:.1f} times as fast as pypomp",
        ],
        ["The same with daily steps", f"{days:.3f}", ours[2], f"{euler / days:.1f} times as fast"],
        ["pypomp, daily Euler steps", f"{euler:.3f}", f"{peer().mean():.1f}", ""],
    ]


def main() -> None:
    if not (folder := os.environ.get("STOCHEPI_REFERENCE_DATA")):
        print("Skipped the fits: STOCHEPI_REFERENCE_DATA is not set.", file=sys.stderr)
        return
    warnings.filterwarnings("ignore", "rho has no effect")  # in the runs without data
    if hasattr(os, "sched_setaffinity"):  # JAX would use every core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    title = f"The boarding school's ODE fit; {machine()}"
    print_table(title, ["Seconds", "Fewest effective draws"], [ode_posterior(Path(folder))])
    header = ["Filter", "Seconds", "Log-likelihood", ""]
    print_table(f"Consett, {PARTICLES:,} particles", header, filters(Path(folder)))


if __name__ == "__main__":
    main()
