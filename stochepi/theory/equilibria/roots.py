"""The search for every non-negative root of a Balance.

An equilibrium lies on one branch of the switches and on one face: a set of occupied compartments
from which nothing flows to the empty ones. Both can be listed, and Newton's method then starts
from many states inside each face, where every unknown is positive.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stochepi.expressions.values import Array
from stochepi.theory.equilibria.balance import Balance, Mask
from stochepi.theory.notes import Caveat, Note

MOST_SWITCHES = 6
MOST_FACES = 64  # on each branch
MOST_COMPARTMENTS_FOR_FACES = 120  # past this: nobody, the uninfected, and everybody
STARTS = 32  # on each face; fewer in large models

_MOST_SCALES = 4
_MOST_ITERATIONS = 60
_LONGEST_STEP = 4.0  # in the logarithm of a value
_SINGULAR = 1e-12
_WELL_CONDITIONED = 1e8  # of the normal equations
_VALUES_PER_PASS = 2**19


@dataclass(frozen=True, eq=False)
class Root:
    state: Array
    continuum: bool = False
    error: Array | float = 0.0  # how far rounding may have moved each value, relatively
    with_tallies: Array | None = None  # where they do not follow from the initial totals


def search(balance: Balance, notes: list[Note]) -> list[Root]:
    """The roots. A continuum is there once for each face that it lies on."""
    return search_each(balance, balance.values[:, None], notes)[0]


def search_each(balance: Balance, values: Array, notes: list[Note]) -> list[list[Root]]:
    """For each column of parameters that the balance `suits`."""
    faces, settings = _faces(balance, _branches(balance, notes), notes)
    found = _around(balance, faces, settings, values, balance.scale)
    for column, roots in enumerate(found):
        # The initial state may be a poor guide to the size of the population, so search again
        # around any other size that turns up.
        scales = [balance.scale]
        for root in roots:
            size = 0.0 if root.continuum else float(root.state.sum())
            is_new = size and all(not 0.1 <= size / scale <= 10 for scale in scales)
            if is_new and len(scales) < _MOST_SCALES:
                scales.append(size)
                more = _around(balance, faces, settings, values[:, [column]], size)[0]
                roots += _unseen(more, roots)
    return found


def _around(
    balance: Balance, faces: Mask, settings: Array, values: Array, scale: float
) -> list[list[Root]]:
    """Columns that agree on the parameters that matter on a face share its search, and roots."""
    starts = _starts(balance, scale)
    count, searches, own = starts.shape[1], list[tuple[int, int]](), []
    for face in range(faces.shape[1]):
        used = slice(None) if balance.code.switches else _used_on(balance, faces[:, face])
        _, firsts, which = np.unique(values[used], axis=1, return_index=True, return_inverse=True)
        own.append(which.ravel() + len(searches))
        searches += [(face, first) for first in firsts]
    found: list[list[tuple[int, Root]]] = [[] for _ in searches]
    step = _VALUES_PER_PASS // (starts.size * sum(balance.stoichiometry.shape)) + 1
    for first in range(0, len(searches), step):
        numbers = np.repeat(np.arange(first, min(first + step, len(searches))), count)
        on, column = np.repeat(searches[first : first + step], count, axis=0).T
        states = np.where(faces[:, on], np.tile(starts, len(on) // count), 0.0)
        cases = balance.with_values(values[:, column]), states, settings[:, on], numbers
        for number, iteration, root in _newton(*cases):
            found[number].append((iteration, root))
    merged = []
    for searched in np.reshape(own, (len(own), values.shape[1])).T.tolist():
        pairs = sorted((pair for n in searched for pair in found[n]), key=lambda pair: pair[0])
        roots = [root for _, root in pairs]
        merged.append(_unseen(roots, []) if balance.code.switches else roots)
    return merged


def _used_on(balance: Balance, face: Mask) -> list[int]:
    """The parameters of the flows that run there."""
    flows = balance.flows(np.hstack(_probes(balance)) * face[:, None])
    return balance.code.parameters_of(np.flatnonzero(flows.any(axis=1)))


def _probes(balance: Balance) -> tuple[Array, Array]:
    """Two sizes, since a saturating or exponential rate can round to zero at either."""
    size = len(balance.names)
    typical = balance.scale * np.random.default_rng(0).uniform(0.1, 1, (size, 1)) / size
    return typical, typical * 1e-6


def _unseen(roots: Sequence[Root], known: Sequence[Root]) -> list[Root]:
    new: list[Root] = []
    for root in roots:
        tolerance = 1e-6 + 10 * float(np.linalg.norm(root.error))
        if not any(same_state(root.state, other.state, tolerance) for other in (*known, *new)):
            new.append(root)
    return new


def _starts(balance: Balance, scale: float) -> Array:
    """The uninfected near a common size, and the infected anywhere from most to very few."""
    size = len(balance.names)
    count = min(STARTS, max(4 if size <= MOST_COMPARTMENTS_FOR_FACES else 2, 16 * STARTS // size))
    random = np.random.default_rng(0)
    overall = random.uniform(-1, 1, count) * np.where(np.arange(count) % 2, 5, 0.5)
    prevalence = np.outer(balance.infected, np.linspace(0, -6, count))
    starts: Array = scale * 10 ** (overall + prevalence + random.uniform(-2, 0, (size, count)))
    starts[:, 0] = np.where(balance.initial > 0, balance.initial, starts[:, 0])
    # An upper branch draws in only states of about the right size that are full of infection.
    full = 10 ** (
        random.uniform(-1, 0, (size, count // 4))
        - np.outer(~balance.infected, np.linspace(0, 2.5, count // 4))
    )
    return np.hstack([starts, scale * full / full.sum(axis=0)])


def follow(balance: Balance, states: Sequence[Array]) -> list[Root]:
    """The roots that Newton's method reaches from these states, each on its own face."""
    starts = np.reshape(states, (len(states), len(balance.names))).T
    each = balance.with_values(np.repeat(balance.values[:, None], len(states), axis=1))
    found = _newton(each, starts, balance.code.free(len(states)), np.zeros(len(states), int))
    return [root for *_, root in found]


def _branches(balance: Balance, notes: list[Note]) -> Array:
    switches = balance.code.switches
    if switches <= MOST_SWITCHES:
        return np.array(list(itertools.product((0.0, 1.0), repeat=switches))).T
    notes.append(Caveat.TOO_MANY_SWITCHES(switches))
    return balance.code.free(1)


def _faces(balance: Balance, branches: Array, notes: list[Note]) -> tuple[Mask, Array]:
    """The faces that can hold a root, and the branch of each, as columns."""
    size = len(balance.names)
    probes = _probes(balance)

    def active(faces: Mask, settings: Array) -> Mask:
        sides = [balance.sides(x * faces, balance.flows(x * faces, settings)) for x in probes]
        return np.asarray((np.array(sides) > 0).any(axis=0))

    def closure(faces: Mask, setting: Array) -> set[tuple[bool, ...]]:
        settings = np.repeat(setting[:, None], faces.shape[1], axis=1)
        while ((wider := faces | active(faces, settings)[0, :size]) != faces).any():
            faces = wider
        return set(map(tuple, faces.T.tolist()))

    found: list[tuple[tuple[bool, ...], Array]] = []
    complete = True
    for setting in branches.T:
        new = closure(np.zeros((size, 1), dtype=bool), setting)
        known = new | closure(np.column_stack([~balance.infected, [True] * size]), setting)
        complete &= size <= MOST_COMPARTMENTS_FOR_FACES
        while new and size <= MOST_COMPARTMENTS_FOR_FACES:
            grown = np.hstack([np.array(face)[:, None] | np.eye(size, dtype=bool) for face in new])
            new = closure(grown, setting) - known
            if len(known) + len(new) > MOST_FACES:
                complete = False
                break
            known |= new
        found += [(face, setting) for face in sorted(known, reverse=True)]
    if not complete:
        notes.append(Caveat.TOO_MANY_FACES())
    faces, settings = (np.array(column).T for column in zip(*found, strict=True))
    gains, losses = active(faces, settings)
    possible = (gains == losses).all(axis=0)
    return faces[:, possible], settings[:, possible]


def _newton(
    balance: Balance, states: Array, settings: Array, searches: NDArray[np.intp]
) -> Iterator[tuple[int, int, Root]]:
    """The distinct roots of each search, with its number and the iterations that they took.

    Steps are Gauss-Newton's of least length, so a singular root on a continuum is reached too.
    """
    values, ends = balance.values, []
    for iteration in range(_MOST_ITERATIONS):
        if not states.size:
            break
        residuals, jacobians = balance.with_values(values).linearised(states, settings)
        finite = np.isfinite(residuals).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        residuals[~finite], jacobians[~finite] = 0, 0
        error = np.abs(residuals).max(axis=1)
        steps, least, weakest, rank = _steps(residuals, jacobians, states.T > 0, error < 2e-14)
        length = np.abs(steps).max(axis=1)
        states = states * np.exp(steps.T * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP))

        converged = finite & (error < 2e-14) & (length < 1e-4)
        if (good := converged.copy()).any():
            continuum = rank < np.count_nonzero(states, axis=0)
            good[good] = balance.with_values(values[:, good]).are_at_rest(states[:, good])
            good &= ~(continuum & _are_extreme(balance, states))
            errors = weakest * ((error + 1e-16) / least)[:, None]
            columns = searches, np.full(len(good), iteration), states.T, continuum, errors
            ends.append([column[good] for column in columns])
        stalled = (length < 1e-4 * error) & (error > 1e-10)
        # Long steps that gain nothing: the balance is only approached, at zero or infinity.
        receding = (error < 1e-11) & (length > 0.1)
        outside = (states > 1e20 * balance.scale) | (states > 0) & (states < 1e-40 * balance.scale)
        going = finite & ~(converged | stalled | receding | outside.any(axis=0))
        states, settings, values = states[:, going], settings[:, going], values[:, going]
        searches = searches[going]
    if ends:
        yield from _firsts(*map(np.concatenate, zip(*ends, strict=True)))


def _steps(
    residuals: Array, jacobians: Array, occupied: Mask, is_close: Mask
) -> tuple[Array, Array, Array, Array]:
    """With the least singular value, its direction and the rank, of the cases that are close.

    For the others the normal equations are far quicker, where they are well conditioned.
    """
    identity, turned = np.eye(occupied.shape[1]), jacobians.transpose(0, 2, 1)
    normal = turned @ jacobians + identity * ~occupied[:, None]
    size = np.einsum("cii->c", normal)[:, None, None]
    inverse = np.linalg.inv(normal + identity * (size * 1e-14 + 1e-100))
    steps = -(inverse @ (turned @ residuals[:, :, None]))[:, :, 0]
    hard = is_close | ~(np.abs(inverse * size).max(axis=(1, 2)) < _WELL_CONDITIONED)
    hard |= size[:, 0, 0] < 1e-8
    left, sizes, right = np.linalg.svd(jacobians[hard], full_matrices=False)
    sizes = np.where(sizes > _SINGULAR, sizes, np.inf)
    steps[hard] = -((residuals[hard, None] @ left / sizes[:, None]) @ right)[:, 0]
    least, weakest, rank = np.ones(len(steps)), np.zeros_like(steps), np.zeros(len(steps))
    least[hard], rank[hard] = sizes.min(axis=1), np.isfinite(sizes).sum(axis=1)
    weakest[hard] = right[np.arange(len(sizes)), sizes.argmin(axis=1)]
    return steps, least, weakest, rank


def _firsts(
    searches: NDArray[np.intp], iterations: Array, states: Array, continuum: Mask, errors: Array
) -> Iterator[tuple[int, int, Root]]:
    """The first of each search to reach each root, or a continuum on each face."""
    pending, kept = np.arange(len(searches)), []
    tolerance = 1e-6 + 10 * np.linalg.norm(errors, axis=1, keepdims=True)
    while len(pending):
        _, firsts, which = np.unique(searches[pending], return_index=True, return_inverse=True)
        kept += pending[firsts].tolist()
        own, first = states[pending], pending[firsts][which]
        is_same = (np.abs(own - states[first]) <= tolerance[pending] * own).all(axis=1)
        is_beside = (
            continuum[pending] & continuum[first] & ((own > 0) == (states[first] > 0)).all(axis=1)
        )
        pending = pending[~(is_same | is_beside | (pending == first))]
    for case in sorted(kept):
        root = Root(states[case].copy(), bool(continuum[case]), errors[case].copy())
        yield int(searches[case]), int(iterations[case]), root


def same_state(first: Array, second: Array, tolerance: float) -> bool:
    return bool((np.abs(first - second) <= tolerance * first).all())


def _are_extreme(balance: Balance, states: Array) -> Mask:
    """Far enough out, rounding makes the equations look flat where there is no continuum."""
    least = np.where(states > 0, states, np.inf).min(axis=0)
    largest = np.maximum(states.max(axis=0), balance.scale)
    return np.asarray((least < 1e-10 * largest) | (largest > 1e6 * balance.scale))
