"""The ODE: compiled where it is smooth, and by scipy where it is stiff or switches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from stochepi.engines.ode.integrator import ONE_SOLVER_AT_A_TIME
from stochepi.engines.ode.mean_field import MeanField, by_code
from stochepi.engines.ode.solution import OdeSolution
from stochepi.engines.ode.stepwise import solve_stepwise
from stochepi.expressions.bounds import TRUTH_VALUED
from stochepi.expressions.values import Array
from stochepi.model.point import Point

_JUMPS = {*TRUTH_VALUED, "floor", "mod"}


def solve_ode(point: Point, times: Array, counted: Sequence[str] = ()) -> OdeSolution:
    """Solve from time 0 to the last of `times`. Peaks are found between them, too."""
    return next(solve_odes([point], times, counted))


def solve_odes(
    points: Sequence[Point],
    times: Array,
    counted: Sequence[str] = (),
    check_in: Callable[[], None] = lambda: None,
) -> Iterator[OdeSolution]:
    """Each is the same as it would be alone. `check_in` is called often, and may raise to stop."""
    from stochepi.engines.ode.explicit.solver import ExplicitSolver  # numba is slow to import

    if any(point.network.watched_counters for point in points):
        counting = [p.counting if p.network.watched_counters else p for p in points]
        solutions = solve_odes(counting, times, counted, check_in)
        yield from map(_without_counters, points, counting, solutions)
        return
    found: dict[int, OdeSolution | None] = {}
    for field, places in by_code(map(MeanField, points)):
        if field.structure(is_continuous):
            solver, alike = (
                field.structure(ExplicitSolver, tuple(counted)),
                [points[k] for k in places],
            )
            found.update(zip(places, solver.solve(alike, times, check_in), strict=True))
    for place, point in enumerate(points):
        if (solution := found.get(place)) is None:
            with ONE_SOLVER_AT_A_TIME:
                solution = solve_stepwise(point, times, counted, check_in)
        yield solution


def is_compiled(point: Point, end: float) -> bool:
    """Whether the quick solver takes it."""
    from stochepi.engines.ode.explicit.solver import ExplicitSolver

    if not (field := MeanField(point.counting)).structure(is_continuous):
        return False
    solver = field.structure(ExplicitSolver, ())
    return next(solver.solve([point.counting], np.array([0.0, end]), lambda: None)) is not None


def _without_counters(point: Point, counting: Point, solution: OdeSolution) -> OdeSolution:
    size, inputs = len(point.initial), [*counting.network.compartments, *counting.parameters]
    rows = dict(zip(inputs, [*solution.states, *solution.parameters], strict=True))
    curves = np.delete(solution.curves, range(size, solution.compartments), axis=0)
    parameters = np.array([rows[name] for name in point.parameters])
    return replace(solution, curves=curves, compartments=size, parameters=parameters)


def is_continuous(field: MeanField) -> bool:
    """Whether nothing jumps at a moment that the state decides."""
    return not field.network.triggered_events and not field.network.switches(_JUMPS)
