"""Interleaved timing, so that a busy moment of the machine falls on every contender alike."""

import platform
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

ROUNDS = 5


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(
    contenders: Mapping[str, Callable[[], object]], rounds: int = ROUNDS
) -> dict[str, float]:
    """Seconds for each, after one call that is not timed."""
    timings = [
        {name: seconds(work) for name, work in contenders.items()} for _ in range(rounds + 1)
    ]
    return {name: statistics.median(timing[name] for timing in timings[1:]) for name in contenders}


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def machine() -> str:
    from stochepi.engines.compiled.jit import processor_features

    information = Path("/proc/cpuinfo")
    lines = information.read_text().splitlines() if information.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
    )
    vectors = next(
        (v for v in ("avx512f", "avx2", "neon") if f"+{v}" in processor_features()), "no"
    )
    return f"{name}, compiled for {vectors} vectors"
