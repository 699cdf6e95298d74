"""What a comparison can have to say beside its numbers. `presentation.words` has the text."""

from enum import auto

from stochepi.theory.notes import Kind


class Remark(Kind):
    ONLY_ODE = auto()
    STOPPED = auto()
    RESEEDED = auto()
    UNDECIDED = auto()
    BLURRED = auto()
    MAJORS_ENDED = auto()
    EXACT_CUT_SHORT = auto()
    UNSETTLED = auto()
    NO_BASELINE = auto()
    CENTRAL_VALUES = auto()
    AT_THE_CENTRE = auto()
    ODE_NEVER_EMPTY = auto()
    LEAPED_EXTREMES = auto()
    NOT_FINITE = auto()
    STEP = auto()
    COARSE_STEP = auto()
    OVERSHOOT = auto()
    NO_CROSSING = auto()
    UNSURE_CROSSING = auto()
    SEVERAL_CROSSINGS = auto()
    JUMPS_ACROSS = auto()
    THRESHOLD_MATTERS = auto()
    ONLY_WHERE_IT_COMES = auto()


class Evidence(Kind):
    """For the cause of a gap, or about what is left of it."""

    DIED_EARLY = auto()
    DIED_LATE = auto()
    SETTLED_ELSEWHERE = auto()
    SETTLED_AMONG = auto()
    OTHERS = auto()
    OTHERS_UNEXPLAINED = auto()
    GAP_IN_SD = auto()
    OWN_PEAKS = auto()
    TOP_OF_NOISE = auto()
    TAKE_OFF = auto()
    DEPLETION = auto()
    EXACT_AGREES = auto()
    EXACT_DIFFERS = auto()
    PERSISTING = auto()
    STRAIN_LOST = auto()
    GROUPS_MISSED = auto()
    JUMPS = auto()
    OVERLAP = auto()
    SMALL_GROUPS = auto()
    FEEDBACK = auto()
    NEAR_ONE = auto()
    BURSTS = auto()
    WITHIN_A_JUMP = auto()
    DELAYS = auto()
    CONTROL = auto()
    PAST_THE_TRIGGER = auto()
    BRANCHING_AGREES = auto()
    OSCILLATION = auto()
