"""Whether the 95% intervals of splitting cover exact values, over many seeds.

The values are from the master equation. To choose the problems:
python -m verification.rare_events SEEDS NAME...
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import stochepi


@dataclass(frozen=True)
class Problem:
    flows: tuple[str, ...]
    initial: dict[str, int]
    t_end: float
    of: str
    exact: float
    key: str = "probability"

    def scenario(self, seed: int) -> stochepi.Scenario:
        model = stochepi.Model(
            compartments=["S", "I", "R"],
            infected=["I"],
            transitions={f"flow{k}": flow for k, flow in enumerate(self.flows)},
        )
        return stochepi.Scenario(model, initial=self.initial, t_end=self.t_end, seed=seed)

    def answer(self, seed: int, workers: int | None = None) -> dict[str, float | None]:
        found = stochepi.probability(self.scenario(seed), self.of, workers=workers, progress=False)
        return found.points[0][self.key]


def _sirs(contact: str, recovery: float, waning: float) -> tuple[str, ...]:
    return f"S -> I : {contact} * S * I", f"I -> R : {recovery} * I", f"R -> S : {waning} * R"


def _sir(size: int, exact: float) -> Problem:
    flows = "S -> I : 0.8 / 1000 * S * I", "I -> R : I"
    return Problem(flows, {"S": 999, "I": 1}, 1000, f"I + R >= {size}", exact)


def _sis(size: int, R0: float, exact: float) -> Problem:
    """The exact time is from I = N, which adds only a few units to that from the endemic state."""
    flows = f"S -> I : {R0} / {size} * S * I", "I -> S : I"
    return Problem(
        flows, {"I": size}, 1000 if R0 < 2 else 10, "extinction", exact, "mean_extinction_time"
    )


_SURGE = _sirs("0.0675", 3.959, 2.369), {"S": 100, "I": 1}
_ENDEMIC = _sirs("3 / 600", 1, 0.2), {"S": 200, "I": 67, "R": 333}
PROBLEMS = {
    "SIRS, 60 at once": Problem(*_SURGE, 30, "I >= 60", 3.2069955e-8),
    "SIRS, 55 at once and soon": Problem(*_SURGE, 2, "I >= 55", 8.2030650e-07),
    "SIR, 100 infected": _sir(100, 2.0283269e-3),
    "SIR, 200 infected": _sir(200, 2.8816137e-5),
    "SIR, 400 infected": _sir(400, 2.7820997e-12),
    "SIRS, extinct": Problem(*_ENDEMIC, 10, "extinction", 2.226807e-7),
    "SIS of 100, R0 = 1.5": _sis(100, 1.5, 2382.7998),
    "SIS of 100, R0 = 2": _sis(100, 2, 1.2809698e8),
    "SIS of 200, R0 = 2": _sis(200, 2, 2.1644530e16),
}
COVERED = "SIRS, 55 at once and soon", "SIR, 200 infected", "SIS of 100, R0 = 1.5"
SEEDS, LEAST_COVERAGE = 200, 0.9


def main(seeds: int = SEEDS, names: tuple[str, ...] = COVERED) -> bool:
    """An interval that is withheld counts as a miss."""
    passes = True
    print(f"\n| Problem, {seeds} seeds | Intervals that cover | Withheld | Mean over exact |")
    print("|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in names:
            exact = PROBLEMS[name].exact
            found = list(pool.map(partial(PROBLEMS[name].answer, workers=1), range(seeds)))
            given = [each for each in found if each["low"] is not None]
            share = sum(each["low"] <= exact <= each["high"] for each in given) / seeds
            ratio = sum(each["estimate"] for each in found) / seeds / exact
            print(f"| {name} | {share:.1%} | {seeds - len(given)} | {ratio:.3f} |", flush=True)
            passes &= share >= LEAST_COVERAGE
    return passes


if __name__ == "__main__":
    sys.exit(not (main(int(sys.argv[1]), tuple(sys.argv[2:])) if sys.argv[2:] else main()))
