"""What a comparison finds, at each point and over a sweep."""

from dataclasses import dataclass, field

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.comparison.attack_rates import (
    AttackRate,
)
from stochepi.findings.comparison.causes.disagreement import Disagreement
from stochepi.findings.comparison.community import Community
from stochepi.findings.comparison.endemic import Endemic
from stochepi.findings.comparison.extinction import (
    ExtinctionCurve,
    ExtinctionTime,
)
from stochepi.findings.comparison.long_run import (
    LongRun,
    NoiseBand,
)
from stochepi.findings.comparison.means import Means, MeansAtEnd
from stochepi.findings.comparison.outcomes import (
    Fates,
)
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.comparison.scaling import Scaling
from stochepi.findings.equilibria import Rest
from stochepi.findings.questions.measures import (
    OutcomeSummary,
)
from stochepi.findings.questions.uncertainty import OverDraws, Uncertainty
from stochepi.formats.calendar import Calendar
from stochepi.model.point import Coordinates
from stochepi.scenario.schema import RunTable
from stochepi.theory.notes import Kind, Note
from stochepi.theory.periodic.seasons import Seasons
from stochepi.theory.start import is_past_taking_off


@dataclass(frozen=True)
class ComparedPoint:
    parameters: Coordinates
    realizations: int
    R0: float | None
    R_initial: float | None
    branching_extinction_probability: float | None
    fates: Fates
    total_infections: Means | None
    peak_infected: Means | None
    peak_time: Means | None
    infected_at_end: MeansAtEnd | None
    state_at_end: dict[str, MeansAtEnd]
    extinction_over_time: ExtinctionCurve | None
    extinction_time: ExtinctionTime | None
    long_run: LongRun | None
    linear_noise: NoiseBand | None
    equilibria: list[Rest] | None
    notes: list[Note]
    warnings: list[Note]
    disagreements: list[Disagreement]
    endemic: Endemic | None
    contradictions: list[Note]
    agrees: bool | None  # on all that was compared; None if there is no verdict
    outcomes: dict[str, OutcomeSummary]
    major_quantiles: dict[str, dict[str, float]] | None
    # Over all runs, if the epidemic is under way at the start and so is not split by a threshold.
    quantiles: dict[str, dict[str, float]] | None = field(repr=False)
    individuals: float = field(repr=False)  # at the start
    first_cases: float = field(repr=False)
    starting_R: float | None = field(repr=False)
    closed_population: float | None = field(repr=False)
    attack_rates: list[AttackRate] | None = None
    periodic: Seasons | None = None
    uncertainty: Uncertainty | None = None
    difference_from_baseline: dict[str, Estimate | None] | None = None
    theory_difference_from_baseline: dict[str, float] | None = None  # the ODE's, or by branching
    quantiles_of_paired_differences: dict[str, dict[str, float] | None] | None = None

    def has_note(self, kind: Kind) -> bool:
        return any(note.kind is kind for note in self.notes)

    def ode_over_draws(self, name: str) -> OverDraws | None:
        return self.uncertainty.ode.get(name) if self.uncertainty else None

    @property
    def is_too_coarse(self) -> bool:
        return any(note.kind is Remark.COARSE_STEP for note in self.warnings)

    @property
    def is_under_way(self) -> bool:
        return self.quantiles is not None

    @property
    def has_few_first_cases(self) -> bool:
        return bool(self.first_cases) and not is_past_taking_off(self.first_cases, self.individuals)

    @property
    def major_by_branching(self) -> float | None:
        """The value to set beside the share of major outbreaks."""
        minor = self.fates.branching_minor_outbreak_probability
        if minor is None or self.has_note(Remark.MANY_FIRST_CASES):
            return None
        return self.fates.branching_to_the_threshold or 1 - minor


@dataclass(frozen=True)
class Compared:
    title: str
    settings: RunTable
    t_end: float
    points: list[ComparedPoint]
    size_scaling: list[Scaling]
    community_size: list[Community]
    heading: str
    calendar: Calendar
