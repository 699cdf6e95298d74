"""The periodic path that the uninfected settle on, and the rates of a few cases along it."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stochepi.errors import NotApplicableError
from stochepi.expressions.values import Array
from stochepi.model.point import Point
from stochepi.theory.invasion.background import Arrival, Background, Stretch
from stochepi.theory.invasion.disease_free import DiseaseFree
from stochepi.theory.invasion.offspring import Offspring
from stochepi.theory.periodic.regime import Regime

DATES = 72  # in a period; months and quarters are among them
_MOST_ROUNDS, _REMEMBERED, _SETTLED = 150, 30, 1e-9


@dataclass(frozen=True)
class Piece:
    """Part of a stretch. What `moves` the infected at its start comes first."""

    start: float
    end: float
    stretch: Stretch
    moves: list[Array]  # for each event, where a case of each type (column) is afterwards
    date: int | None  # the one that it starts at


class Path:
    def __init__(self, regime: Regime, *, undoes_infection: bool) -> None:
        """For R0 the recovered are put back among the susceptible, as under constant rates."""
        self.period, point = regime.period, regime.lasting(1).local
        self.free = free = DiseaseFree(_with_settled_parameters(point))
        self.offspring: Offspring = free.field.structure(Offspring)
        self.first_state = state = free.start
        if undoes_infection:
            self.first_state = state = free.history.put_back(state, free.history.after_infection)
        state = _fixed_point(lambda x: _after_a_period(free, x).state, state, free.influential)
        self.dates = np.arange(DATES) * self.period / DATES
        self.pieces = self._cut(_after_a_period(free, state).history[1:])

    def state(self, time: float) -> Array:
        phase = time % self.period
        return next(p for p in reversed(self.pieces) if p.start <= phase).stretch.state(phase)

    def rates(self, piece: Piece, shares: Array) -> Array:
        """By time and way, at these shares of the piece."""
        times, field = piece.start + shares * (piece.end - piece.start), piece.stretch.field
        states = np.broadcast_to(piece.stretch.state(times), (len(times), len(self.first_state)))  # type: ignore[arg-type]
        rates = self.offspring.ways.rates_by_column(field, states.T, times)
        for k in np.flatnonzero(
            np.isnan(rates).any(axis=0) | ~self.offspring.are_independent(rates)
        ):
            self.offspring.rates(field, states[k], times[k])  # which says why not
        return np.ascontiguousarray(rates.T)

    def _cut(self, history: list[Stretch | Arrival]) -> list[Piece]:
        pieces, moves, near = [], [], 1e-9 * self.period
        for item in history:
            if isinstance(item, Arrival):
                moves.append(np.eye(self.offspring.types))
                for source, target, share in item.moves:
                    moves[-1][source, source] -= share
                    if target is not None:
                        moves[-1][target, source] += share
            elif item.end - item.start > 2 * near:
                inner = self.dates[
                    (self.dates > item.start + near) & (self.dates < item.end - near)
                ]
                for start, end in itertools.pairwise([item.start, *inner, item.end]):
                    (dates,) = np.nonzero(abs(self.dates - start) <= 4 * near)
                    pieces.append(
                        Piece(start, end, item, moves, int(dates[0]) if len(dates) else None)
                    )
                    moves = []
        return pieces


def _after_a_period(free: DiseaseFree, state: Array) -> Background:
    started = free.with_field(free.field)
    started.start = state
    background = Background(started)
    background.extend(free.point.end or 0.0)
    return background


def _with_settled_parameters(point: Point) -> Point:
    """What events set holds from the end of one period into the next."""
    infected = point.network.is_infected
    free = DiseaseFree(point)
    point = replace(point, initial=np.where(infected, 0, free.start))
    assigned = {name for event in point.network.events for name in event.assignments}
    for _ in range(2 * bool(assigned := assigned - point.network.index.keys())):
        free = DiseaseFree(point)
        after = zip(point.parameters, _after_a_period(free, free.start).field.values, strict=True)
        changed = {
            name: float(value)
            for name, value in after
            if name in assigned and not np.isclose(value, point.parameters[name], 1e-9, 0)
        }
        if not changed:
            return point
        point = replace(point, parameters={**point.parameters, **changed})
    if assigned:
        raise NotApplicableError(f"events take {min(changed)} further in each period")
    return point


def _fixed_point(
    advance: Callable[[Array], Array], state: Array, matters: np.typing.NDArray[np.bool_]
) -> Array:
    """By Anderson's extrapolation, which mixes whole states and so keeps their totals."""
    images, gaps, limit = list[Array](), list[Array](), 1e6 * (state.max() + 1)
    for _ in range(_MOST_ROUNDS):
        image = np.where(matters, advance(state), state)
        gap = image - state
        if (abs(gap) <= _SETTLED * (image + 1e-3 * image[matters].max(initial=0))).all():
            return image
        if image.max() > max(limit, 1e15):
            break
        images, gaps = [*images[-_REMEMBERED:], image], [*gaps[-_REMEMBERED:], gap]
        weights = np.linalg.lstsq(np.diff(gaps, axis=0).T, gap, rcond=1e-11)[0]
        further = -weights @ np.diff(images, axis=0)
        # Never backwards, where an unstable state may lie, nor past 0, nor without bound.
        room = np.divide(
            0.9 * image, -further, np.ones(len(image)), where=further < -1e-12 * image.max()
        )
        is_sound = (gap + further) @ gap > 0 and (image + further).max() < limit
        state = np.maximum(image + is_sound * min(room.min(), 1) * further, 0)
    raise NotApplicableError("without infection the population settles on no periodic path")
