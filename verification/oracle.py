"""libRoadRunner's solution of an SBML file, as an independent answer."""

import importlib
import importlib.util
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

IS_INSTALLED = importlib.util.find_spec("roadrunner") is not None


def solve(path: Path, times: Sequence[float], ids: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """Species are in amounts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # from SWIG, as it loads
        roadrunner = importlib.import_module("roadrunner")
    solver = roadrunner.RoadRunner(str(path))
    solver.integrator.relative_tolerance = 1e-11
    solver.integrator.absolute_tolerance = 1e-16
    solver.integrator.maximum_num_steps = 1_000_000
    table = np.array(solver.simulate(times=list(times), selections=list(ids)))
    return dict(zip(ids, table.T, strict=True))


def largest_error(ours: NDArray[np.float64], theirs: NDArray[np.float64]) -> float:
    """Relative at each time, down to a millionth of the curve's largest value."""
    floor = max(1e-6 * np.abs(theirs).max(), 1e-300)
    return float((np.abs(ours - theirs) / np.maximum(np.abs(theirs), floor)).max())
