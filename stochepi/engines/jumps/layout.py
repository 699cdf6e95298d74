"""The rows of a lane: all that one realization in flight remembers.

Lanes are stored as [block, row, lane in the block], so that one row of a block is one vector.
"""

(
    CLOCK,  # the time of the latest jump drawn, which is not applied if it is past BARRIER
    RATE_TIME,  # when the rates were last taken
    BARRIER,  # the end of the run, an event, or the end of the cell for which rates are bounded
    LAST_INSTANT,  # the double just below BARRIER
    NEXT_OUTPUT,  # the lane asks for attention once CLOCK passes this time,
    WATCH_EMPTY,  # or the infected fall to 0 while this is 1,
    WATCH_INFECTIONS,  # or the infections reach this,
    COUNTDOWN,  # or, in tau-leaping, this many exact jumps have been made
    INFECTED,
    UNLISTED,  # the part of INFECTED that its PEAK leaves out
    INFECTIONS,
    PEAK,
    PEAK_TIME,
    EXTINCTION_TIME,
    THRESHOLD_TIME,
    REALIZATION,  # counted from the start of the batch
    OUTPUTS_DONE,
    APPOINTMENTS_KEPT,
    FAULT,  # once CLOCK is NaN: one of the faults below,
    FAULT_PLACE,  # the event or action that it concerns,
    FAULT_VALUE,  # and the value that was refused
    WAIT,  # the random numbers of the step under way
    PICK,
    STREAM,  # four rows
) = range(24)

# Split steps have no use for three of those. They keep there the length of the latest step, the
# most that the next may be, and the time within the latest that its changes are dated to.
STEP, NEXT_STEP, MOMENT = PICK, COUNTDOWN, WAIT

# The rows from here on depend on the model: see `stochepi.engines.jumps.rows`.
VARIABLES = STREAM + 4

INVALID_RATE, INVALID_ACTION, ENDLESS_EVENTS, TOO_MANY_INDIVIDUALS = range(4)

# The outcomes of a realization, as rows of a batch's results.
OUTCOME_ROWS = (INFECTIONS, PEAK, PEAK_TIME, EXTINCTION_TIME, THRESHOLD_TIME, INFECTED)

LARGEST_COUNT = 2.0**53
JUMPS_IN_A_CALL = 16  # of a generated step, unless a lane needs attention sooner
