"""R0 as a formula. It is given only if it is short, and equals the R0 found numerically."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from stochepi.errors import NotApplicableError
from stochepi.expressions.derivatives import gradients
from stochepi.expressions.tree import TIME, ZERO
from stochepi.model.network import Network
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.symbolic import Symbolic, time_limit, to_sympy, value_of

MOST_INFECTED = 10
MOST_COMPARTMENTS = 40
MOST_CHARACTERS = 500
MOST_SECONDS = 4.0

Values = Mapping[str, float]


@dataclass(frozen=True)
class WrittenFormula:
    text: str
    latex: str
    disease_free_values: dict[str, float]  # of the compartments in it, in the model's units


@dataclass(frozen=True)
class Formula:
    expression: Symbolic

    def describe(self, values: Values, network: Network) -> WrittenFormula:
        used = {symbol.name for symbol in self.expression.free_symbols}
        remaining = {name: values[name] for name in network.compartments if name in used}
        starred = {
            sympy.Symbol(name): f"{{{sympy.latex(sympy.Symbol(name))}^*}}" for name in remaining
        }
        return WrittenFormula(
            text=str(self.expression).replace("Max(", "max(").replace("**", "^"),
            latex=sympy.latex(self.expression, symbol_names=starred),
            disease_free_values=remaining,
        )

    def gives(self, R0: float, values: Values) -> bool:
        return math.isclose(value_of(self.expression, values), R0, rel_tol=1e-7)


class Formulas:
    """The formula at each point of a sweep. It is derived again only where it stops holding."""

    def __init__(self, network: Network) -> None:
        self.network = network.local  # as written, so that system_size stays out of the formula
        self._latest: Formula | None = None
        self._refusal: NotApplicableError | None = None

    def at(self, free: DiseaseFree, R0: float) -> WrittenFormula:
        network, point = self.network, free.point
        # Barely infected: on the side of any min, max or where that an outbreak would see.
        state = np.where(network.is_infected, 1e-40, np.nan_to_num(free.state))
        densities = dict(zip(network.compartments, state / point.system_size, strict=True))
        parameters = dict(zip(point.parameters, free.at_time_zero[0].values, strict=True))
        values = {**parameters, **densities, TIME: 0.0}
        if self._refusal:
            raise self._refusal
        if not (self._latest and R0 and self._latest.gives(R0, values)):
            try:
                self._latest = _derive(network, values)
            except NotApplicableError as refusal:
                self._refusal = refusal
                raise
            if not self._latest.gives(R0, values):
                raise NotApplicableError("the rates are not smooth enough without infection")
        return self._latest.describe(values, network)


def _derive(network: Network, values: Values) -> Formula:
    if len(network.infected) > MOST_INFECTED or len(network.compartments) > MOST_COMPARTMENTS:
        raise NotApplicableError(
            f"one is sought for up to {MOST_COMPARTMENTS} compartments, "
            f"{MOST_INFECTED} of them infected"
        )
    with time_limit(MOST_SECONDS):
        empty, solved = _disease_free_state(network, values)
        matrix = _next_generation_matrix(network, values, empty)
        matrix = matrix.applyfunc(lambda entry: sympy.factor(entry.xreplace(solved)))
        formula = Formula(_spectral_radius(matrix))
        if len(str(formula.expression)) > MOST_CHARACTERS:
            raise NotApplicableError("it is too long to read")
    return formula


def _disease_free_state(network: Network, values: Values) -> tuple[set[str], Symbolic]:
    """The empty compartments, and those that follow from the others and the parameters."""
    healthy = [t for t in network.transitions if not set(t.change) & set(network.infected)]
    empty = {name for name in network.compartments if not values[name]} | set(network.infected)
    while True:  # one that is empty only because a parameter is 0 must stay in the formula
        rates = to_sympy((transition.rate for transition in healthy), values, empty)
        drifts = {
            name: sympy.Add(
                *(t.change.get(name, 0) * r for t, r in zip(healthy, rates, strict=True))
            )
            for name in network.compartments
        }
        if not (fed := {name for name in empty if drifts[name] != 0}):
            break
        empty -= fed

    unknowns = [sympy.Symbol(name) for name in reversed(network.compartments)]
    solved: dict[Symbolic, Symbolic] = {}
    for drift in reversed(drifts.values()):
        if step := _solve_linear(drift.xreplace(solved), unknowns, values):
            solved = {name: value.xreplace(step) for name, value in solved.items()} | step
    return empty, solved


def _solve_linear(drift: Symbolic, unknowns: list[Symbolic], values: Values) -> Symbolic:
    """{unknown: value} from the factor of `drift` that vanishes, if it is linear in one."""
    for factor in sympy.Mul.make_args(sympy.factor(sympy.numer(sympy.together(drift)))):
        for unknown in unknowns:
            slope = factor.diff(unknown)
            if slope != 0 and not slope.has(unknown):
                solution = -factor.xreplace({unknown: 0}) / slope
                expected = values[unknown.name]
                if solution != 0 and math.isclose(value_of(solution, values), expected):
                    return {unknown: solution}
    return {}


def _next_generation_matrix(network: Network, values: Values, empty: set[str]) -> Symbolic:
    """F V^-1, for only the compartments in which infections begin."""
    infected = [name for name in network.compartments if name in network.infected]
    change = network.stoichiometry[network.is_infected].astype(int)
    arrivals = np.maximum(change, 0) * (network.new_infections > 0)
    arrivals *= network.is_infected_host[network.is_infected][:, None]
    entries = [
        gradient.get(name, ZERO) if relevant else ZERO
        for gradient, relevant in zip(
            gradients(network.rates, infected), np.count_nonzero(change, axis=0), strict=True
        )
        for name in infected
    ]
    slopes = sympy.Matrix(change.shape[1], len(infected), to_sympy(entries, values, empty))
    F, V = sympy.Matrix(arrivals) * slopes, sympy.Matrix(arrivals - change) * slopes
    # Compartments that lead to no infection add nothing, and may have no exit.
    infectious = _pattern(F).any(axis=0)
    for _ in infected:
        infectious |= _pattern(V)[infectious].any(axis=0)
    kept = np.flatnonzero(infectious).tolist()
    first = [place for place, row in enumerate(kept) if _pattern(F)[row].any()]
    if not first:
        return sympy.zeros(1)
    try:
        time_spent = V[kept, kept].LUsolve(sympy.eye(len(kept))[:, first])
    except ValueError:
        raise NotApplicableError("V has no inverse") from None
    return F[kept, kept][first, :] * time_spent


def _spectral_radius(matrix: Symbolic) -> Symbolic:
    count, labels = connected_components(_pattern(matrix), connection="strong")
    blocks = (np.flatnonzero(labels == label).tolist() for label in range(count))
    radii = list(dict.fromkeys(_largest_root(matrix[block, block]) for block in blocks))
    radii = [radius for radius in radii if radius != 0] or [sympy.S.Zero]
    return radii[0] if len(radii) == 1 else sympy.Max(*radii, evaluate=False)


def _largest_root(block: Symbolic) -> Symbolic:
    if block.rows == 1:
        return block[0]
    if np.count_nonzero(_pattern(block)) > 16:
        raise NotApplicableError(f"{block.rows} kinds of case infect each other in too many ways")
    # Placeholders keep sympy from expanding the entries while it finds the polynomial.
    entries = {sympy.Dummy(): entry for entry in block}
    pattern = sympy.Matrix(*block.shape, [key * int(e != 0) for key, e in entries.items()])
    coefficients = [sympy.factor(-c.xreplace(entries)) for c in pattern.charpoly().all_coeffs()]
    terms = {power: c for power, c in enumerate(coefficients) if power and c != 0}
    if len(terms) == 1:  # separable mixing, or one cycle such as host to vector to host
        ((length, product),) = terms.items()
        return sympy.root(product, length)
    if set(terms) != {1, 2}:
        raise NotApplicableError(f"it is a root of a polynomial of degree {max(terms, default=0)}")
    spread = terms[1] ** 2 + 4 * terms[2]
    if block.rows == 2:
        spread = (block[0, 0] - block[1, 1]) ** 2 + 4 * block[0, 1] * block[1, 0]
    return (block.trace() + sympy.sqrt(spread)) / 2


def _pattern(matrix: Symbolic) -> np.typing.NDArray[np.bool_]:
    return np.reshape([entry != 0 for entry in matrix], matrix.shape)
