"""How many realizations make the interval of the minor-outbreak probability narrow enough."""

import math
import warnings
from collections.abc import Callable, Sequence

from stochepi.ensemble.intervals import normal_quantile, proportion
from stochepi.errors import StochepiWarning
from stochepi.scenario.schema import RunTable

# The ensemble grows by multiples of this, so its size does not depend on how it is run.
ROUND = 1000


def most_realizations(settings: RunTable) -> int:
    if settings.interval_width is None:
        return settings.realizations
    # The interval is widest at a probability of 1/2.
    worst_case = _whole_rounds((normal_quantile(0.95) / settings.interval_width) ** 2)
    has_cap = "realizations" in settings.model_fields_set
    return min(worst_case, settings.realizations) if has_cap else worst_case


def realizations_needed(
    settings: RunTable, count_minor: Callable[[int, int], Sequence[int]]
) -> int:
    """`count_minor(start, stop)` runs those realizations, and counts minor outbreaks by point."""
    wanted, cap = settings.interval_width, most_realizations(settings)
    assert wanted is not None
    done = min(ROUND, cap)
    minor = list(count_minor(0, done))
    while (width := max(_width(count, done) for count in minor)) >= wanted and done < cap:
        # At most a doubling, since an early estimate near 0 or 1 says little about the need.
        goal = min(_whole_rounds(done * min((width / wanted) ** 2, 2) + 1e-9), cap)
        minor = [old + new for old, new in zip(minor, count_minor(done, goal), strict=True)]
        done = goal
    if width >= wanted:
        warnings.warn(
            f"The interval is still {width:.3g} wide at the cap of {cap:,} realizations. Raise "
            f"realizations to reach {wanted:g}.",
            StochepiWarning,
            stacklevel=4,
        )
    return done


def _width(successes: int, trials: int) -> float:
    share = proportion(successes, trials)
    return share.high - share.low


def _whole_rounds(realizations: float) -> int:
    return math.ceil(realizations / ROUND) * ROUND
