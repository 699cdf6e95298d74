"""Which row of a lane holds which of a model's values."""

from collections.abc import Iterable, Sequence

import numpy as np

from stochepi.engines.jumps import layout
from stochepi.model.network import Network


class Rows:
    """From layout.VARIABLES on, a lane holds in turn:

    - the recorded variables: compartments, then counted transitions;
    - their values before the latest jump, which output times up to that jump must show;
    - the `named` values that events, series and the cells of time change, or that follow a draw;
    - `spare` rows, for outcomes;
    - when each trigger last lapsed, and then whether each held when last seen.
    """

    def __init__(
        self, network: Network, counted: Sequence[str], named: Iterable[str], spare: int = 0
    ) -> None:
        self.variables = len(network.compartments) + len(counted)
        self.first_previous = layout.VARIABLES + self.variables
        extra = {name: row for row, name in enumerate(named, self.first_previous + self.variables)}
        self.of = {name: layout.VARIABLES + index for name, index in network.index.items()} | extra
        self.first_spare = self.first_previous + self.variables + len(extra)
        self.first_truth = self.first_spare + spare + len(network.triggered_events)
        self.count = self.first_truth + len(network.triggered_events)
        # Each infected row, and whether it is unlisted.
        unlisted = set(network.unlisted)
        infected = [(self.of[name], name in unlisted) for name in network.infected]
        self.infected = np.array(infected, dtype=np.int64).reshape(-1, 2)

        counters = {name: self.first_previous - len(counted) + i for i, name in enumerate(counted)}
        # For each transition, the amount that it adds to each row.
        self.changes: list[dict[int, float]] = []
        for transition, infections in zip(network.transitions, network.new_infections, strict=True):
            change = {self.of[name]: float(amount) for name, amount in transition.change.items()}
            if transition.name in counters:
                change[counters[transition.name]] = 1.0
            if infections:
                change[layout.INFECTIONS] = float(infections)
            self.changes.append(change)
