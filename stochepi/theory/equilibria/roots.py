"""The search for every non-negative root of a Balance.

An equilibrium lies on one branch of the switches and on one face: a set of occupied compartments
from which nothing flows to the empty ones. Both can be listed, and Newton's method then starts
from many states inside each face, where every unknown is positive.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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


@dataclass(frozen=True)
class Root:
    state: Array
    continuum: bool = False
    error: Array | float = 0.0  # how far rounding may have moved each value, relatively
    with_tallies: Array | None = None  # where they do not follow from the initial totals


def search(balance: Balance, notes: list[Note]) -> list[Root]:
    """The roots. A continuum may be there many times."""
    faces, settings = _faces(balance, _branches(balance, notes), notes)
    scales = [balance.scale]
    roots: list[Root] = []
    for scale in scales:
        starts = _starts(balance, scale)
        states = (faces[:, :, None] * starts[:, None, :]).reshape(len(starts), -1)
        roots += _newton(balance, states, np.repeat(settings, starts.shape[1], axis=1), roots)
        # The initial state may be a poor guide to the size of the population, so search again
        # around any other size that turns up.
        for size in (root.state.sum() for root in roots if not root.continuum):
            if size and len(scales) < _MOST_SCALES and np.abs(np.log10(scales / size)).min() > 1:
                scales.append(size)
    return roots


def _starts(balance: Balance, scale: float) -> Array:
    """The uninfected near a common size, and the infected anywhere from there to very few."""
    size = len(balance.names)
    count = min(STARTS, max(4 if size <= MOST_COMPARTMENTS_FOR_FACES else 2, 16 * STARTS // size))
    random = np.random.default_rng(0)
    overall = random.uniform(-1, 1, count) * np.where(np.arange(count) % 2, 5, 0.5)
    prevalence = np.outer(balance.infected, np.linspace(0, -6, count))
    starts: Array = scale * 10 ** (overall + prevalence + random.uniform(-2, 0, (size, count)))
    starts[:, 0] = np.where(balance.initial > 0, balance.initial, starts[:, 0])
    return starts


def follow(balance: Balance, states: Sequence[Array]) -> list[Root]:
    """The roots that Newton's method reaches from these states, each on its own face."""
    starts = np.reshape(states, (len(states), len(balance.names))).T
    return _newton(balance, starts, balance.code.free(len(states)), [])


def _branches(balance: Balance, notes: list[Note]) -> Array:
    switches = balance.code.switches
    if switches <= MOST_SWITCHES:
        return np.array(list(itertools.product((0.0, 1.0), repeat=switches))).T
    notes.append(Caveat.TOO_MANY_SWITCHES(switches))
    return balance.code.free(1)


def _faces(balance: Balance, branches: Array, notes: list[Note]) -> tuple[Mask, Array]:
    """The faces that can hold a root, and the branch of each, as columns."""
    size = len(balance.names)
    typical = balance.scale * np.random.default_rng(0).uniform(0.1, 1, (size, 1)) / size
    # Two sizes, since a saturating or exponential rate can round to zero at either.
    probes = (typical, typical * 1e-6)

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


def _newton(balance: Balance, states: Array, settings: Array, known: list[Root]) -> list[Root]:
    """Gauss-Newton steps of least length, so a singular root on a continuum is reached too."""
    roots: list[Root] = []
    for _ in range(_MOST_ITERATIONS):
        if not states.size:
            break
        residuals, jacobians = balance.linearised(states, settings)
        finite = np.isfinite(residuals).all(axis=1) & np.isfinite(jacobians).all(axis=(1, 2))
        residuals[~finite], jacobians[~finite] = 0, 0
        left, sizes, right = np.linalg.svd(jacobians, full_matrices=False)
        sizes = np.where(sizes > _SINGULAR, sizes, np.inf)
        steps = -((residuals[:, None] @ left / sizes[:, None]) @ right)[:, 0]
        length, error = np.abs(steps).max(axis=1), np.abs(residuals).max(axis=1)
        states = states * np.exp(steps.T * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP))

        converged = finite & (error < 2e-14) & (length < 1e-4)
        for case in np.flatnonzero(converged):
            state, uncertainty = states[:, case], (error[case] + 1e-16) / sizes[case].min()
            if any(
                same_state(state, root.state, 1e-6 + 10 * uncertainty) for root in known + roots
            ):
                continue
            continuum = np.isfinite(sizes[case]).sum() < np.count_nonzero(state)
            if balance.is_at_rest(state) and not (continuum and _is_extreme(balance, state)):
                weakest = right[case, sizes[case].argmin()]
                roots.append(Root(state, bool(continuum), uncertainty * weakest))
        stalled = (length < 1e-4 * error) & (error > 1e-10)
        # Long steps that gain nothing: the balance is only approached, at zero or infinity.
        receding = (error < 1e-11) & (length > 0.1)
        outside = (states > 1e20 * balance.scale) | (states > 0) & (states < 1e-40 * balance.scale)
        going = finite & ~(converged | stalled | receding | outside.any(axis=0))
        states, settings = states[:, going], settings[:, going]
    return roots


def same_state(first: Array, second: Array, tolerance: float) -> bool:
    return bool((np.abs(first - second) <= tolerance * first).all())


def _is_extreme(balance: Balance, state: Array) -> bool:
    """Far enough out, rounding makes the equations look flat where there is no continuum."""
    occupied = state[state > 0]
    largest = max(occupied.max(), balance.scale)
    return bool(occupied.min() < 1e-10 * largest or largest > 1e6 * balance.scale)
