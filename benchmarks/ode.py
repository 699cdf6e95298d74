"""The ODE beside libRoadRunner, on one thread: python -m benchmarks.ode"""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import stochepi
from benchmarks.timing import machine, medians, print_table, seconds
from stochepi.engines.ode.integrator import RELATIVE_TOLERANCE
from stochepi.engines.ode.solver import solve_odes
from stochepi.scenario.scenario import study_of

SETS, PEER_SETS, POINTS = 256, 16, 10_000
_LARGEST_GAP = 1e-5  # of a compartment's peak
_MEMORY = """
import resource, stochepi
scenario = stochepi.Scenario("seir", method="ode", sweep={sweep!r})
results = stochepi.run(scenario, workers=1, progress=False)
print(results.nbytes / 1e6, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
stochepi.compare(results)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def measles() -> stochepi.Scenario:
    transitions = {
        "infection": "S -> E : beta * (1 + 0.08 * cos(2 * pi * t / 365)) * S * I / 500000",
        "onset": "E -> I : E / 8",
        "recovery": "I -> R : I / 5",
        "arrival": "-> I : 0.02",
        "birth": "-> S : 500000 / 18250",
        **{f"death_{name}": f"{name} -> : {name} / 18250" for name in "SEIR"},
    }
    model = stochepi.Model(compartments=list("SEIR"), infected=["E", "I"], transitions=transitions)
    initial = {"S": 29_400, "E": 200, "I": 125, "R": 470_275}
    return stochepi.Scenario(model, parameters={"beta": 3.4}, initial=initial, t_end=7300)


def uk18(share: float = 1, cases: int = 20) -> stochepi.Scenario:
    """With a made-up matrix: most contacts are with those of one's own age."""
    bands = np.arange(18)
    contacts = 0.3 + 3 * np.exp(-np.abs(bands[:, None] - bands))
    sizes = (share * np.linspace(4.4e6, 2.9e6, 18)).round()
    model = stochepi.Model(
        compartments=[f"{name}[age]" for name in "SEIHRD"],
        infected=["E", "I"],
        transitions={
            "infection": "S[a] -> E[a] : beta * S[a] * sum(C[a, b] * I[b] / N[b], b)",
            "onset": "E[a] -> I[a] : 0.3 * E[a]",
            "recovery": "I[a] -> R[a] : 0.19 * I[a]",
            "admission": "I[a] -> H[a] : 0.01 * I[a]",
            "discharge": "H[a] -> R[a] : 0.08 * H[a]",
            "death": "H[a] -> D[a] : 0.02 * H[a]",
        },
    )
    contacts /= np.linalg.eigvalsh(contacts).max()
    parameters = {"beta": 0.5, "C": contacts.tolist(), "N": sizes.tolist()}
    initial = {"S": (sizes - cases * (bands == 0)).tolist(), "I": (cases * (bands == 0)).tolist()}
    return stochepi.Scenario(
        model, groups={"age": 18}, parameters=parameters, initial=initial, t_end=300
    )


def swept(scenario: stochepi.Scenario, count: int) -> stochepi.Scenario:
    beta = scenario.parameters["beta"]
    sweep = {"beta": {"from": 0.8 * beta, "to": 1.2 * beta, "count": count}}
    return scenario.replace(method="ode", sweep=sweep)


def peer_setups(scenario: stochepi.Scenario) -> Iterator[Callable[[float], np.ndarray]]:
    """CVODE with and without Newton's method, and with each of two absolute tolerances."""
    import roadrunner

    times = study_of(scenario, "run").times
    with tempfile.TemporaryDirectory() as folder:
        stochepi.export(scenario, path := Path(folder, "model.xml"))
        text = path.read_text(encoding="utf-8")
    for stiff, absolute in itertools.product((False, True), (1e-14, 1e-10)):
        simulator = roadrunner.RoadRunner(text)
        solver = simulator.integrator
        solver.relative_tolerance, solver.absolute_tolerance = RELATIVE_TOLERANCE, absolute
        solver.stiff, solver.maximum_num_steps = stiff, 10**6
        simulator.timeCourseSelections = simulator.model.getFloatingSpeciesIds()

        def solve(beta: float, simulator=simulator) -> np.ndarray:
            simulator.reset()
            simulator["beta"] = beta
            return simulator.simulate(0, times[-1], len(times))

        yield solve


def measure(scenario: stochepi.Scenario, points: int) -> tuple[dict[str, float], float]:
    """Milliseconds for each parameter set, and the largest gap from the peer's curves."""
    study, many = study_of(swept(scenario, SETS), "run"), swept(scenario, points)
    some, one = study.points[:: SETS // PEER_SETS], scenario.replace(method="ode")
    betas = [point.swept["beta"] for point in some]

    def by_the_peer(solve: Callable[[float], np.ndarray]) -> list[np.ndarray]:
        return [solve(beta) for beta in betas]

    peer = min(
        (partial(by_the_peer, solve) for solve in peer_setups(scenario)),
        key=lambda work: min(seconds(work) for _ in range(3)),
    )
    ours = np.array([ode.states.T for ode in solve_odes(some, study.times)])
    gap = float(np.max(np.abs(ours - np.array(peer())) / ours.max(axis=1, keepdims=True)))
    run = partial(stochepi.run, workers=1, progress=False)
    work = {
        "peer": (peer, PEER_SETS),
        "solve": (lambda: list(solve_odes(study.points, study.times)), SETS),
        "alone": (lambda: [next(solve_odes([point], study.times)) for point in some], PEER_SETS),
        "run": (partial(run, many), points),
        "compare": (partial(stochepi.compare, run(many)), points),
        "loop": (lambda: [run(one, beta=beta) for beta in betas], PEER_SETS),
    }
    timings = medians({name: task for name, (task, _) in work.items()}, 3)
    return {name: 1e3 * timings[name] / count for name, (_, count) in work.items()}, gap


def main() -> None:
    cases = {
        "seir": (stochepi.Scenario("seir"), POINTS),
        "measles": (measles(), 1000),
        "uk18": (uk18(), 200),
    }
    # This comes first, because a child starts with its parent's peak.
    script = _MEMORY.format(sweep={"beta": {"from": 0.1, "to": 1, "count": POINTS}})
    sizes = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    found = {name: measure(*case) for name, case in cases.items()}
    titles = {
        "peer": "libRoadRunner, the solve",
        "solve": f"The solve, among {SETS} sets",
        "alone": "The solve, of one set alone",
        "run": "A point of a sweep in `run`",
        "compare": "A point of a sweep in `compare`",
        "loop": "A warm `run` in a loop",
    }
    rows = [
        [title, *(f"{ms[key]:.3g} ({ms[key] / ms['peer']:.2g})" for ms, _ in found.values())]
        for key, title in titles.items()
    ]
    rows.append(["Largest gap from the peer", *(f"{gap:.0e}" for _, gap in found.values())])
    print_table(f"Milliseconds (and in the peer's solves); {machine()}", ["Work", *found], rows)
    header = ["The dataset", "Peak in `run`", "Peak in `compare`"]
    print_table(f"MB for {POINTS:,} points of `seir`", header, [[f"{float(s):.0f}" for s in sizes]])
    if max(gap for _, gap in found.values()) > _LARGEST_GAP:
        sys.exit("The peer's curves differ from ours.")


if __name__ == "__main__":
    main()
