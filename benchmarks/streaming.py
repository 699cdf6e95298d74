"""Memory and time of large archives, and the gain from threads: python -m benchmarks.streaming"""

import tempfile
from functools import partial
from pathlib import Path

import stochepi
from benchmarks.processes import measure
from benchmarks.timing import machine, medians, print_table
from benchmarks.workloads import WORKLOADS


def through_the_command(name: str, scenario: Path, archive: Path) -> list[str]:
    """Microseconds for each further realization on one worker, so start-up is left out."""
    case, count = WORKLOADS[name].scenario(seed=1), 4 * WORKLOADS[name].realizations
    scenario.write_text(case.to_toml())
    command = "-m", "stochepi", "run", scenario, "-o", archive, "--workers", 1, "--realizations"
    contenders = {
        "memory": partial(stochepi.run, case, realizations=count, workers=1, progress=False),
        "many": partial(measure, *command, count + 100),
        "few": partial(measure, *command, 100),
    }
    memory, many, few = medians(contenders, 3).values()
    costs = (f"{1e6 * seconds / count:.0f}" for seconds in (memory, many - few))
    return [name, *costs, f"{(many - few) / memory:.2f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scenario, archive = Path(folder, "case.toml"), Path(folder, "case.nc")
        scenario.write_text(WORKLOADS["sir-small"].scenario(seed=1, output_step=0.4).to_toml())
        run = partial(measure, "-m", "stochepi", "run", scenario, "-o", archive, "--realizations")
        run(100)  # fills the compile cache
        rows = []
        for count in (10**5, 10**6):
            seconds, megabytes, _ = run(count)
            size = archive.stat().st_size / 1e6
            rows.append([f"{count:,}", f"{seconds:.1f}", f"{megabytes:.0f}", f"{size:,.0f}"])
        title = f"stochepi run, with comparison and figure; sir-small, 501 times; {machine()}"
        print_table(title, ["Realizations", "Seconds", "Peak MB", "Archive MB"], rows)

        rows = [through_the_command(name, scenario, archive) for name in ("sir", "seirs")]
        header = ["Workload", "In memory", "stochepi run", "Ratio"]
        print_table("Microseconds per realization", header, rows)

        seirs = WORKLOADS["seirs"].scenario(seed=1, realizations=16_384)

        def to_file(workers: int) -> None:
            stochepi.run(seirs, output=archive, workers=workers, progress=False).close()

        timings = medians({f"{n}": partial(to_file, n) for n in (1, 2)}, 3)
        rows = [
            [n, f"{seconds:.2f}", f"{timings['1'] / seconds:.2f}"] for n, seconds in timings.items()
        ]
        print_table(
            "seirs, 16,384 realizations to an archive", ["Threads", "Seconds", "Speed-up"], rows
        )


if __name__ == "__main__":
    main()
