"""Chains in rounds. They tune their proposal together until they agree, and then keep it fixed.

What happens in a round depends only on the rounds before it, so the draws are the same however
the chains are shared out, and a broken fit can go over the rounds that it has kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stochepi.expressions.values import Array
from stochepi.inference.diagnostics import effective_size, r_hat
from stochepi.inference.metropolis import Proposal, Stretch, adapted

STEPS = 100  # of each chain in a round
_FEWEST_TO_TUNE, _MOST_TO_TUNE, _FEWEST_TO_KEEP, _MOST_TO_KEEP = 4, 24, 3, 200
_SHARE_FOR_TUNING = 0.4
_AGREED, _MIXED = 1.1, 1.01  # R-hat
_STILL_SPREADING = 1.25

Start = tuple[Array, Array, Array]


class Chains(Protocol):
    aim: float  # the share of strides that should be accepted
    wanted: float  # effective draws

    def round(self, number: int, start: Start, proposal: Proposal) -> Stretch: ...

    def retuned(self, number: int, latest: Stretch, draws: Array) -> Start:
        """Where the next round starts, while the chains are being tuned."""

    @property
    def seconds(self) -> float:
        """Roughly, for one round. It is reckoned and not timed, so that a fit is repeatable."""


@dataclass(frozen=True)
class Sample:
    chains: Stretch
    tuning_steps: int


def sampled(
    chains: Chains,
    start: Start,
    proposal: Proposal,
    seconds: float,
    iterations: int | None,
    note_plan: Callable[[int, int], None],
) -> Sample:
    """Until they have mixed or the `seconds` are spent; or for so many `iterations` after tuning.

    `note_plan` hears how many steps of a chain are done, and how many there may be in all.
    """
    tuning, spent, spread = list[Stretch](), 0.0, np.zeros(start[0].shape[1])
    while True:
        note_plan(
            STEPS * len(tuning), STEPS * (max(len(tuning) + 1, _FEWEST_TO_TUNE) + _FEWEST_TO_KEEP)
        )
        tuning.append(chains.round(len(tuning), start, proposal))
        spent += chains.seconds
        recent = joined(tuning[len(tuning) // 2 :]).free
        draws = recent.reshape(-1, recent.shape[2])
        proposal = adapted(proposal, draws, tuning[-1], chains.aim)
        start = chains.retuned(len(tuning), tuning[-1], draws)
        is_settled = (
            _worst(r_hat, recent).max() < _AGREED
            and (draws.std(axis=0) < _STILL_SPREADING * spread).all()
        )
        spread = draws.std(axis=0)
        is_spent = len(tuning) == _MOST_TO_TUNE or (
            spent > _SHARE_FOR_TUNING * seconds and not iterations
        )
        if len(tuning) >= _FEWEST_TO_TUNE and (is_settled or is_spent):
            break
    affordable = int(np.clip((seconds - spent) / chains.seconds, _FEWEST_TO_KEEP, _MOST_TO_KEEP))
    most, kept, planned = (
        -(-iterations // STEPS) if iterations else affordable,
        list[Stretch](),
        _FEWEST_TO_KEEP,
    )
    while len(kept) < most:
        note_plan(
            STEPS * (len(tuning) + len(kept)),
            STEPS * (len(tuning) + (most if iterations else min(planned, most))),
        )
        kept.append(chains.round(len(tuning) + len(kept), start, proposal))
        start = kept[-1].last
        if not iterations and len(kept) >= planned:
            free = joined(kept).free
            worth = float(np.nan_to_num(_worst(effective_size, free)).min())
            if worth >= chains.wanted and _worst(r_hat, free).max() < _MIXED:
                break
            planned = len(kept) + max(
                int(len(kept) * min(chains.wanted / (worth or 1) - 1, 1)), len(kept) // 5, 1
            )
    return Sample(joined(kept), STEPS * len(tuning))


def joined(stretches: Sequence[Stretch]) -> Stretch:
    """One after another."""
    paths = (
        np.concatenate([getattr(s, n) for s in stretches], 1)
        for n in ("free", "log_density", "kept")
    )
    tallies = (
        np.sum([getattr(s, n) for s in stretches], 0) for n in ("accepted", "tried", "invalid")
    )
    return Stretch(*paths, *tallies)


def _worst(measure: Callable[[Array], float], free: Array) -> Array:
    return np.array([measure(free[:, :, k]) for k in range(free.shape[2])])
