"""For empty_source = "error": finding a flow that the ODE holds back because its source is empty.

SBML's equations would take such an amount below zero, so holding it at zero would be another model.
"""

import numpy as np

from stochepi.engines.ode.mean_field import NEARLY_EMPTY, MeanField
from stochepi.errors import SimulationError
from stochepi.expressions.tree import TIME
from stochepi.expressions.values import Array, numpy_function

_ROUNDING = 1e-9  # of the flows into and out of the source
_SOLVER_ERROR = 1e-7  # of the most that the source has held


class Overdrafts:
    def __init__(self, field: MeanField) -> None:
        network, parameters = field.network, list(field.point.parameters)
        self._at_risk = field.may_hit_zero
        self._rates = numpy_function(network.rates, network.compartments, parameters, [TIME])
        self._most = np.zeros(len(network.compartments))
        self._since: dict[int, float] = {}  # when each source that is overdrawn now became so

    def check(self, field: MeanField, state: Array, time: float) -> None:
        """After each step. An amount may reach 0 just as its outflow, or the run, ends."""
        self._most = np.maximum(self._most, state)
        if not (empty := self._at_risk & (state < NEARLY_EMPTY)).any():
            self._since = {}
            return
        network = field.network
        with np.errstate(all="ignore"):
            rates = self._rates(np.where(empty, 0, state), field.values, (np.float64(time),))
            flows = network.sparse_stoichiometry[np.flatnonzero(empty)].toarray() * rates
            overdrawn = flows.sum(axis=1) < -_ROUNDING * np.abs(flows).sum(axis=1)
        sources = np.flatnonzero(empty)[overdrawn].tolist()
        self._since = {source: self._since.get(source, time) for source in sources}
        for source, row in zip(sources, flows[overdrawn], strict=True):
            owed = -row.sum() * (time - self._since[source])
            if owed <= _SOLVER_ERROR * self._most[source] + 10 * NEARLY_EMPTY:
                continue
            raise SimulationError(
                f"{network.transitions[row.argmin()].name!r} would take "
                f"{network.compartments[source]} below zero "
                f"at t = {self._since[source]:.6g} in the ODE"
                + (f" for {field.point.label}" if field.point.label else "")
                + "\nMake its rate vanish with its source, or let it wait while that is empty: "
                'set empty_source = "wait" under [model].'
            )
