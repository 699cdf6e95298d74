"""What both solvers deliver, and the books that both keep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from stochepi.expressions.values import Array
from stochepi.model.event import Event
from stochepi.model.network import Network

TALLIES = 4  # individuals added, individuals removed, infections, firings
BOOKS_TOLERANCE = 1e-7
# A count that ends this near its peak is on a plateau, where rounding would pick the peak's time.
PLATEAU = 1 - 1e-8
# A flow such as beta * (N - I) * I may dip below zero by the solver's own error.
NEGATIVE_FLOW_ALLOWANCE = 1e-7


@dataclass(frozen=True)
class OdeSolution:
    curves: Array  # the compartments, the counted transitions and the tallies, by time
    compartments: int
    parameters: Array  # parameter, time: as events and series leave them
    heights: Array  # the peak of each reported count and, last, of the infected total
    summits: Array  # their times
    triggered: Sequence[tuple[float, Event]] = ()  # the firings of events that wait for a condition

    @property
    def states(self) -> Array:
        return self.curves[: self.compartments]

    @property
    def states_and_counts(self) -> Array:
        return self.curves[:-TALLIES]

    @property
    def infections(self) -> Array:
        """Up to each time."""
        return np.asarray(self.curves[-2])

    @property
    def firings(self) -> Array:
        return np.asarray(self.curves[-1])

    @property
    def total_infections(self) -> float:
        return float(self.curves[-2, -1])

    @property
    def total_firings(self) -> float:
        return float(self.curves[-1, -1])

    @property
    def peak_infected(self) -> float:
        return float(self.heights[-1])

    @property
    def peak_time(self) -> float:
        return float(self.summits[-1])

    @property
    def peak_heights(self) -> Array:
        return self.heights[:-1]

    @property
    def peak_times(self) -> Array:
        return self.summits[:-1]


def changes_with_tallies(network: Network, counted: Sequence[str]) -> csr_array:
    """The stoichiometry of all the `curves`."""
    size, row = len(network.compartments), {name: index for index, name in enumerate(counted)}
    first_tally, entries = size + len(counted), list[tuple[int, int, float]]()
    for column, transition in enumerate(network.transitions):
        growth = sum(transition.change.values())
        amounts: dict[int, float] = {network.index[n]: by for n, by in transition.change.items()}
        amounts |= {size + row[transition.name]: 1} if transition.name in row else {}
        tallied = max(growth, 0), max(-growth, 0), network.new_infections[column], 1
        amounts |= dict(enumerate(tallied, first_tally))
        entries += [(place, column, amount) for place, amount in amounts.items() if amount]
    rows, columns, values = np.array(entries, dtype=float).reshape(-1, 3).T
    shape = first_tally + TALLIES, len(network.transitions)
    return csr_array((values, (rows.astype(int), columns.astype(int))), shape)
