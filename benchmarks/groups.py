"""How time and memory grow with the number of groups: python -m benchmarks.groups"""

import sys
import time
from functools import partial

import numpy as np

import stochepi
from benchmarks.processes import measure
from benchmarks.timing import machine, print_table, seconds

CASES = {"Ring of 100": 400, "Ring of 1,000": 40, "85 bands, all mixing": 40}


def scenario(case: str) -> stochepi.Scenario:
    """SEIR with R0 = 2.5, 1,000 people a group, and five cases in every twentieth group."""
    size = int("".join(filter(str.isdigit, case)))
    if case.startswith("Ring"):
        mixing = 0.9 * np.eye(size) + 0.05 * (
            np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0)
        )
    else:
        mixing = 1 / (1 + np.abs(np.subtract.outer(range(size), range(size))))
        mixing /= mixing.sum(axis=1, keepdims=True)
    model = stochepi.Model(
        compartments=[f"{name}[group]" for name in "SEIR"],
        infected=["E", "I"],
        definitions={"N[a]": "S[a] + E[a] + I[a] + R[a]"},
        transitions={
            "infection": "S[a] -> E[a] : 0.5 * S[a] * sum(mixing[a, b] * I[b] / N[b], b)",
            "onset": "E[a] -> I[a] : 0.2 * E[a]",
            "recovery": "I[a] -> R[a] : 0.2 * I[a]",
        },
    )
    initial = {"S": 1000, "I": 5 * (np.arange(size) % 20 == 0)}
    keys = {"t_end": 300, "record": "summary", "seed": 1}
    return stochepi.Scenario(
        model, groups={"group": size}, parameters={"mixing": mixing}, initial=initial, **keys
    )


def one_case(case: str) -> None:
    """The cost of an event is what more realizations add, so that it leaves out the set-up."""
    options = {"workers": 1, "progress": False}
    stochepi.run(scenario("Ring of 20").replace(realizations=1), **options)  # loads the kernel
    single = seconds(lambda: stochepi.run(scenario(case).replace(realizations=1), **options))
    start = time.perf_counter()
    result = stochepi.run(scenario(case).replace(realizations=1 + 4 * CASES[case]), **options)
    further = result.isel(realization=slice(1, None))
    events = 3 * further.R_final.sum() + 2 * further.I_final.sum() + further.E_final.sum()
    per_event = (time.perf_counter() - start - single) / float(events)
    print(
        single, 1e9 * per_event, 1e3 * per_event * float(events) / (4 * CASES[case]), *split(case)
    )


def split(case: str) -> tuple[float, float]:
    """Seconds of set-up, and milliseconds for each further realization, by split steps."""
    run = partial(stochepi.run, method="split-step", workers=1, progress=False)
    run(scenario("Ring of 20"), realizations=8)
    few, many = (seconds(partial(run, scenario(case), realizations=n)) for n in (8, 8 + 512))
    return few, 1e3 * (many - few) / 512


def main() -> None:
    rows, first = [], None
    for case in CASES:
        _, megabytes, output = measure("-m", "benchmarks.groups", case, OPENBLAS_NUM_THREADS="1")
        set_up, cost, *others = map(float, output.split()[-5:])
        first = first or cost
        rows.append(
            [
                case,
                f"{set_up:.1f}",
                f"{cost:.0f}",
                f"{cost / first:.2f}",
                *(f"{value:.3g}" for value in others),
                f"{megabytes:,.0f}",
            ]
        )
    header = ["Model", "Set-up, ODE and theory, s", "ns per event", "Ratio to the first"]
    header += ["ms a realization", "Split steps: set-up, s", "ms a realization", "MB"]
    print_table(f"One thread; {machine()}", header, rows)


if __name__ == "__main__":
    one_case(sys.argv[1]) if sys.argv[1:] else main()
