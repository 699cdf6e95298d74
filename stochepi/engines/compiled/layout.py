"""The rows of a lane: all that one realization in flight remembers.

Lanes are stored as [block, row, lane in the block], so that one row of a block is one vector.
"""

import numpy as np
from numpy.typing import NDArray

Lane = NDArray[np.float64]

(
    CLOCK,  # the time of the latest jump drawn, which is not applied if it is past BARRIER
    RATE_TIME,  # when the rates were last taken; if one was invalid, CLOCK is NaN
    BARRIER,
    NEXT_OUTPUT,  # the lane asks for attention once CLOCK passes this time,
    WATCH_EMPTY,  # or the infected total equals this,
    WATCH_INFECTIONS,  # or the infections reach this
    INFECTED,
    INFECTIONS,
    PEAK,
    PEAK_TIME,
    EXTINCTION_TIME,
    THRESHOLD_TIME,
    REALIZATION,  # counted from the start of the batch
    OUTPUTS_DONE,
    STREAM,  # four rows
) = range(15)

# Then the recorded variables (compartments, then counted transitions), and after them the values
# that they had before the latest jump, which is what output times up to that jump must show.
VARIABLES = STREAM + 4

# The outcomes of a realization, as rows of a batch's results.
OUTCOME_ROWS = (INFECTIONS, PEAK, PEAK_TIME, EXTINCTION_TIME, THRESHOLD_TIME)
