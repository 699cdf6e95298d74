"""The ODE: compiled where it is smooth, and by scipy where it is stiff or switches."""

from collections.abc import Callable, Iterator, Sequence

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

    found: dict[int, OdeSolution | None] = {}
    for field, places in by_code(map(MeanField, points)):
        if field.structure(_is_continuous):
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


def _is_continuous(field: MeanField) -> bool:
    """Whether nothing jumps at a moment that the state decides."""
    return not field.network.triggered_events and not field.network.switches(_JUMPS)
