"""Sentences on how large the outbreaks at one point are, and on how they end."""

from functools import partial

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.causes.ode_gaps import FEWEST_RUNS
from stochepi.findings.comparison.means import Means
from stochepi.findings.comparison.remarks import Remark
from stochepi.presentation.display import count, percent
from stochepi.presentation.text.groups import by_group, is_at_most_once
from stochepi.presentation.words.phrases import listed, moment

NOTICEABLE = 0.01  # as a share of the runs
_UNEQUAL = 0.03  # as a share of the population
_PLATEAU = 0.8  # of the ODE's peak


def on_the_size(point: ComparedPoint, found: Compared, opening: str = "Major outbreaks") -> str:
    """Of the major outbreaks, or of all runs if the epidemic is under way."""
    sizes, peak = point.total_infections, point.peak_infected
    if not (sizes and sizes.all and peak):
        return ""
    shown, extinct = (
        partial(count, individuals=point.individuals),
        point.fates.extinct_by_end_probability,
    )
    is_over = extinct and extinct.estimate > 1 - NOTICEABLE
    by = "" if is_over else f" by {moment(found.t_end, found.calendar)}"
    size, height, levels = (
        _of(sizes, point),
        _of(peak, point),
        point.quantiles or point.major_quantiles,
    )
    drawn = point.ode_over_draws("total_infections")
    ode = f"{shown(drawn.mean)} over the draws" if drawn else shown(sizes.ode)
    if not (size and height and levels):
        return (
            f"The runs average {shown(sizes.all.estimate)} infections{by}, and the ODE has {ode}."
        )
    if hosts := _by_host(point, by):
        return f"{opening} average {hosts}."
    text = f"{opening} average {shown(size.estimate)} {'new ' * point.is_under_way}infections{by}"
    text += of_the_population(size.estimate, point.closed_population)
    only_falls = point.is_under_way and not (point.peak_time and point.peak_time.ode)
    has_no_peak = only_falls or any(map(point.has_note, (Remark.MIXED_TOTAL, Remark.STILL_RISING)))
    if point.realizations < FEWEST_RUNS:
        return f"{text}; the ODE has {ode}."
    if point.uncertainty or has_no_peak:
        low, high = (shown(levels["total_infections"][level]) for level in ("0.05", "0.95"))
        # The ODE's mean over the draws includes those that cannot take off.
        beside = f"; the ODE has {ode}" * bool(
            not point.uncertainty or (point.is_under_way and drawn)
        )
        return f"{text}, and 90% of them have {low} to {high}{beside}."
    if lasting := _on_the_plateau(point):
        return f"{text}, and {lasting}."
    # Peaks may come in separate waves, with their mean time in the trough.
    first, last = (moment(levels["peak_time"][level], found.calendar) for level in ("0.05", "0.95"))
    return (
        f"{text} and peak at {shown(height.estimate)} infected (90% of peaks come between "
        f"{first} and {last}); the ODE has {ode} infections and a peak of {shown(peak.ode)}."
    )


def of_the_population(infections: float, population: float | None) -> str:
    return f" ({percent(infections / population)} of the population)" if population else ""


def on_the_groups(point: ComparedPoint) -> str:
    rates = next((own for group, own in by_group(point).items() if group), [])
    known = sorted(
        (mean.estimate, r.rate.ode or 0, str(r.member))
        for r in rates
        if r.rate and (mean := _of(r.rate, point))
    )
    # The ODE has no sampling error, so it tells a real difference from chance.
    if not known or not is_at_most_once(rates) or known[-1][1] - known[0][1] < _UNEQUAL:
        return ""
    ends = (
        f"{percent(rate)} for {rates[0].group} = {member}"
        for rate, _, member in (known[0], known[-1])
    )
    return "The attack rate ranges from {} to {}.".format(*ends)


def on_persistence(point: ComparedPoint, end: str) -> str:
    ended, lasting = point.fates.major_extinct_probability, point.fates.major_persisting_probability
    if not (ended and lasting and any("late_fade_out" in g.evidence for g in point.disagreements)):
        return ""
    share = ended.estimate / (ended.estimate + lasting.estimate or 1)
    return f"Unlike the ODE, {percent(share)} of them have lost the infection by {end}."


def on_the_ending(point: ComparedPoint, found: Compared) -> str:
    """For an epidemic that is under way."""
    extinct, left = point.fates.extinct_by_end_probability, point.infected_at_end
    if not (extinct and left and left.all):
        return ""
    end = moment(found.t_end, found.calendar)
    if not extinct.estimate:
        return f"No run is over by {end}, when they average {count(left.all.estimate)} infected."
    text = f"By {end} the infection is gone in {percent(extinct.estimate)} of the runs"
    if (
        point.realizations >= FEWEST_RUNS
        and point.extinction_time
        and (median := point.extinction_time.median)
    ):
        return (
            f"{text}, and half of all runs are over by {moment(median.estimate, found.calendar)}."
        )
    return f"{text}, and the mean number infected then is {count(left.all.estimate)}."


def _of(means: Means, point: ComparedPoint) -> Estimate | None:
    return means.all if point.is_under_way else means.major


def _by_host(point: ComparedPoint, by: str) -> str:
    """A total of people and vectors would mean nothing."""
    kinds = by_group(point).get(None, [])
    means = [mean for each in kinds if (mean := _of(each.infections, point))]
    if not kinds or len(means) < len(kinds):
        return ""
    parts = (
        f"{count(mean.estimate)} {'infections ' * (each is kinds[0])}among {each.hosts}"
        for each, mean in zip(kinds, means, strict=True)
    )
    odes = listed(count(each.infections.ode) for each in kinds)
    return listed(parts) + by + f"; the ODE has {odes}" * (not point.uncertainty)


def _on_the_plateau(point: ComparedPoint) -> str:
    """Without a wave above the endemic level, a run's peak is only its luckiest fluctuation."""
    end, peak, fates = point.infected_at_end, point.peak_infected, point.fates
    lasting, major = fates.major_persisting_probability, fates.major_outbreak_probability
    if not (end and end.persisting and peak and lasting and major):
        return ""
    if (end.equilibrium or 0) <= _PLATEAU * (peak.ode or 0):
        return ""
    share = lasting.estimate / (1 if point.is_under_way else major.estimate)
    return (
        f"{percent(share)} of them persist, with {count(end.persisting.estimate)} infected at the "
        f"end; the ODE's endemic level is {count(end.equilibrium)}"
    )
