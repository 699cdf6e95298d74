"""Splitting on one thread, beside plain sampling: python -m benchmarks.rare_events"""

import math
import time

import stochepi
from benchmarks.timing import machine, print_table, seconds
from verification.rare_events import PROBLEMS

_SAMPLED = 20_000


def main() -> None:
    PROBLEMS["SIR, 100 infected"].answer(seed=0)  # compiles
    rows = []
    for name, problem in PROBLEMS.items():
        if problem.key != "probability" or problem.exact > 1e-4:
            continue
        start = time.perf_counter()
        found = problem.answer(seed=1, workers=1)
        taken, margin = time.perf_counter() - start, math.sqrt(found["high"] / found["low"]) - 1
        case = problem.scenario(1).replace(realizations=_SAMPLED, record="summary")
        each = seconds(lambda case=case: stochepi.run(case, workers=1, progress=False)) / _SAMPLED
        sampling = each * (1.96 / margin) ** 2 / problem.exact
        cells = f"{problem.exact:.3g}", f"{found['estimate']:.3g}", f"{margin:.0%}", f"{taken:.1f}"
        rows.append([name, *cells, f"{sampling / taken:,.0f}"])
    header = ["Problem", "Exact", "Found", "Margin", "Seconds", "Times as fast as sampling"]
    print_table(f"One thread; {machine()}", header, rows)


if __name__ == "__main__":
    main()
