"""Time and memory of `analyze --exact` on large problems: python -m benchmarks.master_equation"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import stochepi

INFECTION = "S -> {} : R0 * S * I / N"
MODELS = {
    "SIR": (["S", "I", "R"], [INFECTION.format("I"), "I -> R : I"]),
    "SEIR": (["S", "E", "I", "R"], [INFECTION.format("E"), "E -> I : E", "I -> R : I"]),
    "SIS": (["S", "I"], [INFECTION.format("I"), "I -> S : I"]),
    "SIRS": (["S", "I", "R"], [INFECTION.format("I"), "I -> R : I", "R -> S : R"]),
    "SEIRS": (
        ["S", "E", "I", "R"],
        [INFECTION.format("E"), "E -> I : E", "I -> R : I", "R -> S : R"],
    ),
}
CASES = [
    ("SIR", 10_000, 2),
    ("SEIR", 500, 2),
    ("SIS", 100_000, 1.05),
    ("SIRS", 450, 3),
    ("SEIRS", 84, 4),
]


def measure(name: str, size: int, R0: float) -> str:
    compartments, arrows = MODELS[name]
    model = stochepi.Model(
        compartments=compartments,
        infected=[c for c in compartments if c in "EI"],
        transitions={f"step{index}": arrow for index, arrow in enumerate(arrows)},
    )
    scenario = stochepi.Scenario(
        model, parameters={"R0": R0, "N": size}, initial={"S": size - 1, "I": 1}
    )
    start = time.perf_counter()
    exact = stochepi.analyze(scenario, exact=True).points[0]["exact"]
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    error = abs(sum(exact["final_size"]) + exact["final_size_tail"] - 1)
    return (
        f"| {name} | {size:,} | {R0} | {exact['states']:,} "
        f"| {exact['minor_outbreak_probability']:.6f} | {exact['mean_extinction_time']:.6g} "
        f"| {error:.0e} | {seconds:.0f} | {megabytes:,.0f} |"
    )


def main() -> None:
    print(
        "| Model | N | R0 | States | Minor | Mean extinction time | Error of the total | s | MB |"
    )
    print("|---" * 9 + "|")
    fresh = multiprocessing.get_context("spawn")  # so that each case has its own peak of memory
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for case in CASES:
            print(pool.submit(measure, *case).result(), flush=True)


if __name__ == "__main__":
    main()
