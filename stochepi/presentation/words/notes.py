"""The text of each kind of note."""

import string
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from stochepi.findings.comparison.remarks import Evidence, OfAFit, Remark
from stochepi.findings.contradictions import Contradiction
from stochepi.presentation.display import number, percent
from stochepi.theory.notes import Caveat, Kind, Note

TEXTS: dict[Kind, str] = {
    Caveat.OMITTED: "No {}: {}.",
    Caveat.IMPORTS_LEFT_OUT: "R0 describes local spread: it leaves out the imported cases.",
    Caveat.BACKGROUND_MOVES: (
        "The uninfected do not start at rest; the branching value follows their path."
    ),
    Caveat.PERIODIC: (
        "The model repeats with a period of {:g}. R0 is the periodic one, along the path that the "
        "population settles on without the disease."
    ),
    Caveat.SERIES_REPEATED: "The series {:names} covers one `period`, so it is repeated in each.",
    Caveat.NEARLY_PERIODIC: (
        "The rates differ by {:percent} from one `period` to another. The periodic results assume "
        "that the first period repeats."
    ),
    Caveat.PERIODIC_FROM: (
        "The periodic results hold once the repeating events are under way, from t = {:g}."
    ),
    Caveat.CONDITIONS_LEFT_OUT: (
        "The periodic results leave out the events that wait for a number of infected."
    ),
    Caveat.AVERAGE_MISLEADS: (
        "Averaging the rates would give R0 = {:number}, on the wrong side of 1: the periodic value "
        "is {:number}."
    ),
    Caveat.LIKELY_BUT_DOOMED: (
        "R0 is not above 1, so extinction is certain. Yet an arrival {1:number3} into the period "
        "has a chance of {0:percent} of causing {2:,} infections first."
    ),
    Caveat.OFF_THE_PATH: (
        "When the first cases arrive, the run is not yet on its periodic path. So the "
        "curve by date of arrival is for later years, and the branching value is for this run."
    ),
    Caveat.DEEP_TROUGH: (
        "In the long run the ODE's infected fall to {:.2g} between epidemics, where a real "
        "population would lose the infection."
    ),
    Caveat.CARRIERS: (
        "`infected` leaves out {:names}, which infection fills and which can bring it back. The "
        "infection is taken to last until that is empty too. If the way back is really from "
        "outside, list that transition under `importations`."
    ),
    Caveat.PATHOGENS: (
        "No host moves into {:names}, so it is taken for a free-living pathogen, and making it is "
        "no new infection. If it holds hosts, list the transitions into it under `infections`, "
        "with the others."
    ),
    Caveat.FAR_FROM_REST: (
        "R0 = {:number} holds only once the uninfected have come to rest, far from where they "
        "start. An outbreak that starts now has R_initial = {:number}."
    ),
    Caveat.HELD: (
        "Without infection the population changes by {:.3g} per head and unit of time, for ever. "
        "No rate per head depends on its size, so R0 is taken where its proportions rest."
    ),
    Caveat.PUT_BACK: (
        "People reach {:names} only through infection, and spread less there, so for R0 they are "
        "put back where they came from. R_initial leaves them in place."
    ),
    Caveat.LEFT_IN_PLACE: (
        "The arrows do not show whether those who start in {:names} have had the infection. "
        "Undoing it would not raise the spread, so for R0 they are left where they are."
    ),
    Caveat.TRIGGERS_LEFT_OUT: (
        "The branching value is the chance of dying out early, before any event that waits for a "
        "condition can act. Such an event may end more outbreaks later."
    ),
    Remark.NO_BASELINE: "No differences: the selection leaves out the baseline.",
    Remark.CENTRAL_VALUES: (
        "R0, the equilibria and the plain ODE are those at the central value of {:names}. A run at "
        "another draw need not follow them, so the causes of gaps are not traced."
    ),
    Remark.AT_THE_CENTRE: (
        "All this is at the central value of {:names}. `stochepi run` averages over the draws."
    ),
    Remark.ODE_NEVER_EMPTY: (
        "The ODE's counts approach 0 without reaching it, so {:names} may hold in the runs alone."
    ),
    Remark.ODE_EVERYWHERE: (
        "In the ODE the smallest fraction of an individual is more than 0, so its {:names} can be "
        "far from the runs'. Write >= 1 in place of > 0."
    ),
    Remark.MANY_FIRST_CASES: (
        "The branching value does not apply: it is the chance that a rare infection dies out, and "
        "{:number3} are infected at the start."
    ),
    Remark.LOW_THRESHOLD: (
        "Outbreaks that die out by chance can reach this outbreak_threshold. So some of them count "
        "as major, and their sizes and peaks need not match the ODE's."
    ),
    Remark.STILL_RISING: (
        "In the ODE the infected are still rising at t_end, so a peak is only the highest value so "
        "far. Raise t_end to see the true one."
    ),
    Remark.DRAWS_NEAR_ONE: (
        "Too many draws are near R = 1, where minor and major outbreaks overlap, to judge the runs "
        "by the branching value."
    ),
    Remark.OFF_CENTRE: (
        "No draw of {:names} is near the value that the scenario also states. R0 and the ODE's "
        "curve use the stated value, so delete it to use the median of the draws."
    ),
    Remark.LEAPED_EXTREMES: (
        "An extreme is seen only between steps, so {:names} can fall short of the true one."
    ),
    Remark.STEP: (
        "Split steps of up to {:number} shift the mean curves by about {:.2%} of their peaks. A "
        "gap that they could cause is not reported."
    ),
    Remark.COARSE_STEP: (
        "A step of {:number} is too long to judge the runs against theory. Use a shorter one."
    ),
    Remark.OVERSHOOT: (
        "A split step can overshoot the count at which {:names} turns. Check any gap with "
        'method = "tau-leap".'
    ),
    Remark.NOT_FINITE: (
        "Some values of {:names} are not finite, and are left out. Look for a division by zero, or "
        "a root or log of a negative number."
    ),
    Remark.NO_CROSSING: (
        "The range holds no crossing: at the {} values tried, the mean lies between {:number} and "
        "{:number}."
    ),
    Remark.UNSURE_CROSSING: (
        "Sampling error cannot tell the mean from the target at {:numbers}. More realizations, or "
        "a wider range, may settle it."
    ),
    Remark.SEVERAL_CROSSINGS: "The range holds {} crossings. Narrow it to the one that you want.",
    Remark.JUMPS_ACROSS: "The mean jumps across the target there, from {:number3} to {:number3}.",
    Remark.THRESHOLD_MATTERS: (
        "An outbreak counts as major from {:,} infections there. The branching value is for an "
        "endless population, and near R = 1 the answer depends on that threshold: set "
        "outbreak_threshold to the size that matters to you."
    ),
    Remark.ONLY_WHERE_IT_COMES: "The mean is over the runs in which that time comes.",
    Remark.LARGE_SWINGS: (
        "The infected swing by much of their mean, and linear noise assumes small swings. So its "
        "spectrum is only a rough guide."
    ),
    Remark.SOME_RUNS: (
        "Fade-outs are counted in the first {:,} runs, which were simulated again. To count them "
        "in all, ask for `spells` under [outcomes]."
    ),
    Remark.SECOND_HALF: (
        "The infection does not start established, so fade-outs are counted from half time."
    ),
    Remark.OVER_THE_DRAWS: "The chance is averaged over the uncertain values.",
    Remark.IMPOSSIBLE: "The condition cannot hold for any counts that this model can reach.",
    Remark.TOO_LONG_TO_SPLIT: (
        "Splitting would take too many exact jumps, so this is from plain sampling alone. More "
        "realizations would narrow it."
    ),
    Remark.BELOW_ALL_NUMBERS: (
        "Splitting gave up at a chance of about {:g}, short of the condition. The interval is from "
        "plain sampling alone."
    ),
    Remark.STUCK: (
        "Splitting found no way to the condition, which may be impossible or may hang on one very "
        "rare step. The interval is from plain sampling alone."
    ),
    Remark.STUCK_AT: (
        "Splitting got as far as {:number}, which has a chance of very roughly {:.0e}, and no path "
        "went further. The interval is from plain sampling alone."
    ),
    Remark.NO_INTERVAL: (
        "The interval is withheld: at the limit of work, repeats of splitting still scatter too "
        "widely. Such an estimate is most often too low, and may be so by a large factor."
    ),
    Remark.NO_INTERVAL_FOR_THE_TIME: (
        "The interval of the mean time is withheld: at the limit of work, repeats of splitting "
        "still scatter too widely. Such an estimate is most often too long, perhaps many times."
    ),
    Remark.SPLIT_EXACTLY: "Splitting used the exact method, as steps and leaps blur the far tail.",
    Caveat.HOSTS_DIE_OUT: "In the ODE the disease drives its host extinct.",
    Caveat.CONTINUUM: (
        "A continuum of equilibria is shown by one member. It has a zero eigenvalue along the "
        "continuum, so it is marginal at best, and other members may differ in stability."
    ),
    Caveat.PROPORTIONS: (
        "Where the population grows or shrinks for ever, only its proportions settle: those states "
        "are proportions, not individuals."
    ),
    Caveat.TALLIES: (
        "No equilibrium value for {:names}: a tally that no rate depends on grows for ever, or "
        "stops wherever its history leaves it."
    ),
    Caveat.NO_SLOPE: "No stability for an equilibrium at which a rate has no finite slope.",
    Caveat.NO_EQUILIBRIUM: (
        "No equilibrium was found: the ODE may cycle, grow without bound, or come to rest on the "
        "jump of a `where`."
    ),
    Caveat.NO_STABLE_EQUILIBRIUM: (
        "No stable equilibrium was found: the ODE may cycle, grow without bound, or come to rest "
        "on the jump of a `where`."
    ),
    Caveat.TOO_MANY_SWITCHES: (
        "The rates hold {} switches, too many to search each branch on its own, so an equilibrium "
        "on a narrow branch may be missing."
    ),
    Caveat.TOO_MANY_FACES: (
        "Too many sets of compartments can be empty to search them all, so an equilibrium in which "
        "only some groups or strains are present may be missing."
    ),
    Caveat.TOO_MANY_CHANGES: "The equilibria change too often for every bifurcation to be located.",
    Caveat.WANDERING_TOTAL: (
        "Births and deaths balance only on average, so the population's total wanders. The "
        "stationary linear noise is the spread at a given total."
    ),
    Caveat.PEAK_AT_THE_END: "The infected are at their highest at t = {:g}, the ODE's end.",
    Caveat.NO_INDICES_BY_GROUP: (
        "In a model this large, values by group get no sensitivity indices."
    ),
    Caveat.ROUGH_INDICES: (
        "Some sensitivity indices to {:names} are missing: the result has a kink or a jump at this "
        "value, or exists only there."
    ),
    Caveat.NOBODY_INFECTED: "Nobody is infected at the start, so extinction is immediate.",
    Caveat.TRUNCATED: (
        "The population is open, so its states are truncated. An exact probability may be too low "
        "by the lost probability, and is left out if it could be by {:g}."
    ),
    Caveat.CURVE_CUT_SHORT: (
        "No exact extinction from t = {:g} on: it takes too many steps, or the population outgrows "
        "the states kept."
    ),
    Caveat.SIZES_CUT_SHORT: (
        "The exact final sizes are listed below {:,}; larger ones have probability {:.6g}."
    ),
    Caveat.BYSTANDERS: (
        "No quasi-stationary mean for compartments that cannot affect the infection."
    ),
    Remark.ONLY_ODE: 'No ensemble was run, as the method is "ode".',
    Remark.STOPPED: "Runs were stopped at the threshold, so how major outbreaks end is unknown.",
    Remark.RESEEDED: (
        "Infection can arrive from outside. The outcomes cover all arrivals up to t_end, and "
        "extinct means that nobody is infected then."
    ),
    Remark.UNDECIDED: (
        "{:.0%} of the runs are undecided, neither extinct nor major at t_end. Raise t_end."
    ),
    Remark.BLURRED: (
        "The threshold does not separate two clear modes: many outbreaks end close to it, so the "
        "minor share depends on where it is put. Look at the final sizes, and set "
        "outbreak_threshold to the size that matters to you."
    ),
    Remark.GAP_ELSEWHERE: (
        "The threshold of {0:,} cuts through a cluster of outbreaks, so the share of major ones "
        "misleads. No run ends between {1:,} and {2:,} infections, and {3:percent} are larger: set "
        "outbreak_threshold in that gap."
    ),
    Remark.FROM_TIME_ZERO: (
        "These runs take only their parameters from the fit. They start afresh, and do not follow "
        'the data. To go on from the last datum, draw with where = {{ fit = "last_datum" }}.'
    ),
    Remark.MIXED_TOTAL: (
        "The number infected adds up {:names}, which are not all one kind of host. Use [outcomes] "
        "for the peak or the infections of one."
    ),
    Remark.MOVING_MEMBERS: (
        "No attack rates by {:names}, since many join or leave its members during the run."
    ),
    Remark.GROWS_WHEN_COMMON: (
        "Branching theory is no safe guide here. It assumes that the infection is rare, but with "
        "{:number2} infected the reproduction number goes from {:number3} to {:number3}. Run an "
        "ensemble."
    ),
    Remark.MAJORS_ENDED: (
        "The branching value shown is the chance of extinction before the threshold. The rates or "
        "the uninfected change, so more outbreaks end later: {:percent} before they outgrow the "
        "population."
    ),
    Remark.EXACT_CUT_SHORT: (
        "No exact extinction at the later times; try `stochepi analyze --exact`."
    ),
    Remark.UNSETTLED: (
        "By t_end the system has not settled, so the runs need not match the equilibrium or the "
        "linear noise around it."
    ),
    OfAFit.NOT_CONVERGED: (
        "It has not converged for {:names}: R-hat is up to {:number3}, and the effective draws as "
        "few as {:.0f}. Do not use its intervals. Raise --iterations, or narrow the priors."
    ),
    OfAFit.PRODUCT_FIXED: (
        "The data fix a combination of {0:names} far better than any one of them: {1:product} has "
        "a spread of {2:.1%}, against {3:.0%} for the first. The priors may decide the rest."
    ),
    OfAFit.COMBINATION_FIXED: (
        "The data fix a combination of {:names} far better than any one of them. The priors "
        "may decide the rest."
    ),
    OfAFit.MOSTLY_PRIOR: "The data say little about {:names}: the posterior is like the prior.",
    OfAFit.INVALID_VALUES: (
        "At {:percent} of the values tried the model made no sense, as with a negative rate, or "
        "would have taken 50 times as long to simulate. They were ruled out, which cuts the priors."
    ),
    OfAFit.LONE_MAXIMUM: (
        "Only one of {} starts reached the maximum likelihood, so there may be a higher one."
    ),
    OfAFit.NOISY: (
        "With {:,} particles the log-likelihood scatters by {:number2}, so chains can stick. Raise "
        "--particles; or the model may fit the data badly."
    ),
    OfAFit.OFTEN_ZERO: (
        "With {:,} particles the likelihood often comes out as 0, so chains can stick. Raise "
        "--particles, or allow for more error in the data."
    ),
    OfAFit.STEP: "It is the fit of split steps of up to {:number3}, and not of the exact process.",
    OfAFit.MAY_RETURN: "Infection can arrive again, so over means only that nobody is infected.",
    OfAFit.ONLY_THE_BASELINE: "The data are set against the baseline, not against the policies.",
    OfAFit.IMPOSSIBLE: (
        "The stochastic likelihood is 0: {0} is {2:g} at t = {1:g}, which none of {5:,} particles "
        "could give. They expected from {3:number} to {4:number}. Check that datum and its time, "
        "raise --particles, or allow for more error in the data."
    ),
    OfAFit.IMPOSSIBLE_IN_THE_ODE: (
        "The ODE's likelihood is 0: {0} is {2:g} at t = {1:g}, where the ODE has {3:number}."
    ),
    OfAFit.UNSURE_LIKELIHOOD: (
        "The filters scatter widely, so the log-likelihood is most likely too low, and its "
        "standard error too small. Raise --particles."
    ),
    Contradiction.STABILITY: (
        "R0 is {:number}, yet the disease-free state is {}. Check the reading of the model that "
        "`stochepi analyze` shows."
    ),
    Contradiction.MORE_THAN_EVERYONE: (
        "{:number} infections are counted among {:number} people who can each be infected only "
        "once. Check `infections` under [model]."
    ),
    Contradiction.THRESHOLD_TOO_HIGH: (
        "The ODE's whole outbreak has {:number} infections, but an outbreak counts as major only "
        "from {:number}. Set a lower outbreak_threshold, and run again."
    ),
    Contradiction.OLD_READING: (
        "The archive has R_initial = {:number}, but its model now reads as {:number}, so its "
        "outcomes were counted by another reading. Run it again."
    ),
    Evidence.TOP_OF_NOISE: (
        "a run's peak is the top of its fluctuations, and the excess of {:number2} is of their size"
    ),
    Evidence.STRAIN_LOST: (
        "in {1:percent} of the runs an outbreak is major without a strain that thrives in the ODE "
        "({0:names})"
    ),
    Evidence.GROUPS_MISSED: (
        "in {:percent} of the runs an outbreak is major, but misses some of the groups that the "
        "ODE reaches"
    ),
    Evidence.JUMPS: (
        "one jump changes the infected by up to {:number}, which makes those fluctuations larger"
    ),
    Evidence.OVERLAP: (
        "among about {:number2} susceptibles, outbreaks that chance alone sustains grow as large "
        "as the ODE's"
    ),
    Evidence.SMALL_GROUPS: (
        "cases spread mostly within groups of about {:number2} susceptibles, which they soon use "
        "up, while theory takes every group to be large"
    ),
    Evidence.FEEDBACK: (
        "at {:number2} infected, which chance can reach, the reproduction number goes from "
        "{:number3} to {:number3}"
    ),
    Evidence.NEAR_ONE: (
        "at a reproduction number of {:number3}, among about {:number2} susceptibles, chance "
        "outweighs growth and there is no typical major outbreak"
    ),
    Evidence.BURSTS: (
        "up to {:number} are infected at once, so minor outbreaks reach some {:number2} infections"
    ),
    Evidence.WITHIN_A_JUMP: (
        "the count changes by up to {:number} at once, which is more than the gap"
    ),
    Evidence.DELAYS: (
        "the runs take off at different times (standard deviation {:number3}), and ODEs that are "
        "shifted to those times average {:number3}"
    ),
    Evidence.CONTROL: (
        "each run meets the condition in another state, and without such events the gap in a "
        "control ensemble is {:percent}"
    ),
    Evidence.PAST_THE_TRIGGER: (
        "{:percent} of the runs grew large enough to meet an event's condition, and then died out "
        "below the threshold"
    ),
    Evidence.BRANCHING_AGREES: "in the branching process only {:percent} end below this threshold",
    Evidence.OSCILLATION: (
        "the ODE rings with a period of {:number3} when it is disturbed, and chance keeps "
        "disturbing the runs, so epidemics recur with peaks {:number2} times the ODE's"
    ),
    Evidence.DIED_EARLY: "{:percent} of the runs died out as minor outbreaks",
    Evidence.DIED_LATE: (
        "{:percent} of the runs lost the infection once it was established, while the ODE keeps it"
    ),
    Evidence.SETTLED_ELSEWHERE: (
        "{:percent} of the runs ended nearer to another stable equilibrium than to the ODE's"
    ),
    Evidence.SETTLED_AMONG: (
        "{:percent} of the runs ended nearer to another stable equilibrium than to the ODE's (the "
        "stable ones have {:numbers} infected)"
    ),
    Evidence.OTHERS: "The other runs average {:number}.",
    Evidence.OTHERS_UNEXPLAINED: (
        "The other runs average {:number}, a gap that no known cause accounts for."
    ),
    Evidence.GAP_IN_SD: "The gap is {:number2} standard deviations of a single run.",
    Evidence.OWN_PEAKS: (
        "the runs' own peaks average {:number}, but their peak times have a standard deviation of "
        "{:number3}"
    ),
    Evidence.TAKE_OFF: (
        "their peak times have a standard deviation of {:number3}, most of it set by how soon they "
        "take off"
    ),
    Evidence.DEPLETION: "minor outbreaks use up enough of the susceptible to explain the excess",
    Evidence.EXACT_AGREES: "the exact value for this population and threshold is {:percent}",
    Evidence.EXACT_DIFFERS: "The ensemble also departs from the exact value, {:percent}.",
    Evidence.PERSISTING: (
        "{:percent} of the runs persist at a stable endemic equilibrium, which the branching "
        "process cannot see"
    ),
}
_FORMATS: dict[str, Callable[[Any], str]] = {
    "percent": percent,
    "number": number,
    "number2": partial(number, digits=2),
    "number3": partial(number, digits=3),
    "numbers": lambda values: " and ".join(map(number, values)),
    "names": ", ".join,
    "product": lambda terms: " * ".join(
        name if abs(power - 1) < 0.05 else f"{name}^{power:.2g}" for name, power in terms
    ),
}


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        own = _FORMATS.get(format_spec)
        return own(value) if own else format(value, format_spec)


def worded(note: Note) -> str:
    return _Formatter().format(TEXTS[note.kind], *note.facts)


def sentences(notes: Iterable[Note]) -> list[str]:
    """Each once."""
    return list(dict.fromkeys(map(worded, notes)))
