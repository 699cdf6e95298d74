"""What each feature costs per event, beside the plain model: python -m benchmarks.features"""

import re
from dataclasses import replace
from functools import partial

import numba
import numpy as np

import stochepi
from benchmarks.timing import machine, medians, print_table
from benchmarks.workloads import WORKLOADS
from stochepi.engines.compiled.lanes import (
    GENERATED_SIGNATURE,
    LANES,
    REGISTER_WIDTH,
    WIDTH,
    load,
    shifted,
    store,
)
from stochepi.engines.jumps import layout
from stochepi.engines.jumps.streams import draw

REALIZATIONS = 20_000
_BLOCK = layout.VARIABLES * WIDTH
_DRAWS = 2_000_000


def sir(infection: str = "beta * S * I / 1e4", **keys: object) -> stochepi.Scenario:
    model = stochepi.Model(
        compartments=["S", "I", "R"],
        infected=["I"],
        transitions={"infection": f"S -> I : {infection}", "recovery": "I -> R : 0.1 * I"},
    )
    values = {"parameters": {"beta": 0.25}, "initial": {"S": 9990, "I": 10}, "t_end": 200}
    return stochepi.Scenario(model, **(values | {"realizations": REALIZATIONS, "seed": 1} | keys))


def outcomes(count: str) -> dict[str, dict[str, str]]:
    return {
        "top": {"max": count},
        "over": {"ever": f"{count} > 2000"},
        "span": {"duration": f"{count} > 2000"},
    }


UNCERTAIN = {
    "beta": {"distribution": "lognormal", "median": 0.25, "sigma": 0.05},
    "k": {"distribution": "gamma", "mean": 1, "sd": 0.05},
}
VARIANTS = {
    "Plain `sir`": sir(),
    "Seasonal rate": sir("beta * (1 + 0.2 * sin(2 * pi * t / 365)) * S * I / 1e4"),
    "Timed event": sir(events=[{"at": 60, "set": {"beta": "0.8 * beta"}}]),
    "Triggered event": sir(events=[{"when": "I > 2000", "set": {"beta": "0.8 * beta"}}]),
    "Three outcomes": sir(outcomes=outcomes("I")),
    "Two uncertain parameters": sir("beta * k * S * I / 1e4", uncertain=UNCERTAIN),
    "Saturating incidence": sir("beta * S * I / (1e4 + 0.5 * I)"),
    "One realization, 1,000 times the size": sir(
        "beta * S * I / 1e7", initial={"S": 9_990_000, "I": 10_000}, realizations=1
    ),
}


def age16(scale: int) -> stochepi.Scenario:
    """With many more people, counts seldom leave their windows, and few proposals are rejected."""
    base = WORKLOADS["age16"]
    reactions = [
        replace(r, constant=r.constant / scale ** (len(r.reactants) - 1)) for r in base.reactions
    ]
    initial = {name: count * scale for name, count in base.initial.items()}
    return replace(base, initial=initial, reactions=reactions).scenario(
        realizations=1000 // scale, seed=1
    )


VARIANTS |= {
    "`age16`": age16(1),
    "`age16`, three outcomes": age16(1).replace(
        outcomes=outcomes(" + ".join(f"I{a}" for a in range(16)))
    ),
    "`age16`, 500 times the size": age16(500),
}


def events(result) -> int:
    """Each compartment is one event further along than the one before it."""
    order = "SIR" if "R" in result else "SEIR"
    paths = [name for name in result.data_vars if re.fullmatch(r"[SEIR]\d*", name)]
    return sum(order.index(n[0]) * int((result[n][:, -1] - result[n][:, 0]).sum()) for n in paths)


@numba.cfunc(GENERATED_SIGNATURE)
def only_draw(lanes, unused, rounds):
    for _ in range(rounds):
        for lane in range(0, LANES, REGISTER_WIDTH):
            here = shifted(lanes, lane // WIDTH * _BLOCK + lane % WIDTH)
            draw(here)
            # The draws are added up, or the compiler would work out only the last of them.
            store(
                here,
                0,
                load(here, 0) + load(here, layout.WAIT * WIDTH) + load(here, layout.PICK * WIDTH),
            )
    return 0


def main() -> None:
    runs = {n: partial(stochepi.run, s, workers=1, progress=False) for n, s in VARIANTS.items()}
    counts = {name: events(run()) for name, run in runs.items()}
    lanes = np.ctypeslib.as_ctypes(np.random.default_rng(1).random(LANES * layout.VARIABLES))
    floor = "The floor: two random numbers and a logarithm"
    runs[floor], counts[floor] = partial(only_draw.ctypes, lanes, lanes, _DRAWS), _DRAWS * LANES
    costs = {name: 1e9 * time / counts[name] for name, time in medians(runs, 3).items()}
    plain = next(iter(costs.values()))
    rows = [[name, f"{cost:.2f}", f"{cost / plain:.2f}"] for name, cost in costs.items()]
    print_table(f"One thread; {machine()}", ["Model", "ns per event", "Ratio to plain"], rows)


if __name__ == "__main__":
    main()
