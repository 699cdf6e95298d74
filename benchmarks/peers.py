"""stochepi beside its peers, on one thread: python -m benchmarks.peers [WORKLOAD ...]"""

import itertools
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.simulators import EXACT_PEERS, LEAPING_PEERS, Runner, ours
from benchmarks.timing import machine, medians, print_table, seconds
from benchmarks.workloads import OUTPUT_TIMES, WORKLOADS, Workload

_SECONDS_PER_RUN = 1.0
_LARGEST_Z = 4.5
# A first-order leap shifts the curve in time, so leaping peers are held only to where it ends.
_LEAPING_ALLOWANCE = 0.01


def fastest(runners: list[Runner]) -> tuple[Runner, int]:
    """The quickest setup of a peer, and the realizations that fill a run."""
    costs = []
    for runner in runners:
        runner(1, 1)
        for count in (4**power for power in itertools.count(1)):
            if (elapsed := seconds(partial(runner, count, 1))) > 0.2:
                break
        costs.append(elapsed / count)
    return runners[int(np.argmin(costs))], max(8, round(_SECONDS_PER_RUN / min(costs)))


def disagreement(workload: Workload, reference: np.ndarray, paths: np.ndarray) -> float:
    """The largest gap between the mean curves, in standard errors."""
    times = [-1] if workload.method == "tau-leap" else [OUTPUT_TIMES // 8, OUTPUT_TIMES // 3, -1]
    ours_at, theirs_at = reference[:, times], paths[:, times]
    gap = np.abs(ours_at.mean(0) - theirs_at.mean(0))
    if workload.method == "tau-leap":
        gap = np.maximum(gap - _LEAPING_ALLOWANCE * reference[0, 0], 0)
    return float(np.max(gap / (ours_at.std(0) * np.sqrt(1 / len(reference) + 1 / len(paths)))))


def compare(workload: Workload, archive: Path) -> tuple[dict[str, float], float]:
    """Microseconds per realization, and the worst disagreement."""
    peers = LEAPING_PEERS if workload.method == "tau-leap" else EXACT_PEERS
    entries = {name: fastest(list(setups(workload))) for name, setups in peers.items()}
    entries["stochepi"] = ours(workload), workload.realizations
    entries["all cores"] = ours(workload, workers=None), workload.realizations
    entries["to archive"] = ours(workload, archive=archive), workload.realizations
    seeds, samples = itertools.count(2), {name: [] for name in entries}

    def work(name: str) -> None:
        runner, count = entries[name]
        samples[name].append(runner(count, next(seeds))[:20_000].copy())

    timings = medians({name: partial(work, name) for name in entries})
    reference = np.concatenate(samples["stochepi"])
    worst = max(disagreement(workload, reference, np.concatenate(samples[name])) for name in peers)
    return {name: 1e6 * timings[name] / count for name, (_, count) in entries.items()}, worst


def main() -> None:
    rows, disagreeing = [], []
    for name in sys.argv[1:] or WORKLOADS:
        with tempfile.TemporaryDirectory() as folder:
            costs, worst = compare(WORKLOADS[name], Path(folder, "case.nc"))
        ratio = min(costs[peer] for peer in EXACT_PEERS if peer in costs) / costs["stochepi"]
        cells = [_figure(costs.get(column)) for column in (*EXACT_PEERS, "stochepi")]
        rows.append(
            [
                f"`{name}`",
                *cells,
                f"**{ratio:.1f}**",
                _figure(costs["to archive"]),
                _figure(costs["all cores"]),
                f"{worst:.1f}",
            ]
        )
        disagreeing += [name] * (worst > _LARGEST_Z)
    header = [
        "Workload",
        *EXACT_PEERS,
        "stochepi",
        "Ratio",
        "To an archive",
        "All cores",
        "Largest z",
    ]
    print_table(f"Microseconds per realization; {machine()}", header, rows)
    if disagreeing:
        sys.exit(f"The simulators disagree on {', '.join(disagreeing)}.")


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


if __name__ == "__main__":
    main()
