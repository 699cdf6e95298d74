"""Sentences on an endemic infection, and on seasons."""

from collections.abc import Iterator

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.compared import ComparedPoint
from stochepi.findings.comparison.community import Community
from stochepi.findings.comparison.endemic import Endemic
from stochepi.formats.calendar import unit_name
from stochepi.model.point import point_label
from stochepi.presentation.display import number, percent
from stochepi.presentation.words.notes import sentences
from stochepi.presentation.words.phrases import interval
from stochepi.theory.periodic.cycle import Cycle


def on_the_endemic(summary: ComparedPoint, regime: Endemic) -> str:
    agreement = " The ensemble and the ODE agree on the means compared." if summary.agrees else ""
    return " ".join(on_fade_outs(regime, "the end")) + on_recurrence(summary) + agreement


def on_fade_outs(regime: Endemic, end: str, given: str = "") -> Iterator[str]:
    share = regime.fade_out_probability
    opening = f"With {given}, the" if given else "The"
    yield (
        f"{opening} infection is endemic in the ODE, and fades out at least once by {end} in "
        f"{percent(share.estimate)} of the runs{interval(share, percent)}."
    )
    rate, absent = (
        regime.fade_outs_per_year or regime.fade_out_rate,
        regime.share_of_time_without_infection,
    )
    if regime.infection_returns and rate and rate.estimate and absent:
        span = "a year" if regime.fade_outs_per_year else "per unit of time"
        yield (
            f"It does so {number(rate.estimate, 2)} times {span} ({number(rate.low, 2)} to "
            f"{number(rate.high, 2)}), and nobody is infected for "
            f"{percent(absent.estimate)} of the time."
        )


def on_recurrence(summary: ComparedPoint, unit: str = "", where: str = "") -> str:
    found = summary.endemic.spectrum if summary.endemic else None
    if not (found and (period := found.period)):
        return ""
    text = (
        f" Epidemics recur{where} with a period of about {number(period.estimate, 3)}"
        f"{f' {word}s' if (word := unit_name(unit)) else ''} "
        f"({number(period.low, 3)} to {number(period.high, 3)})"
    )
    if found.linear_noise is None:
        return f"{text}."
    if not (predicted := found.linear_noise_period):
        return f"{text}, which the linear noise approximation does not predict."
    return f"{text}; the linear noise approximation gives {number(predicted, 3)}."


def on_community(series: Community, end: str) -> str:
    opening = f"At {point_label(series.parameters)}: " if series.parameters else ""
    if not (size := series.critical_community_size):
        return opening + " ".join(sentences(series.notes))
    place = f"a population of {size_with_interval(size)}"
    if (value := series.critical_value) and abs(value.estimate / size.estimate - 1) > 0.01:
        place = f"at {series.key} = {size_with_interval(value)}, which makes "
        place += f"{number(size.estimate, 3)} individuals in all"
    return (
        f"{opening}The critical community size, at which half of the runs have no fade-out by "
        f"{end}, is {place}."
    )


def size_with_interval(size: Estimate) -> str:
    middle, low, high = (number(float(f"{x:.3g}")) if x > 0 else None for x in vars(size).values())
    return f"{middle} (95% interval {low or 'below the sweep'} to {high or 'above the sweep'})"


def on_the_cycle(cycle: Cycle) -> str:
    if cycle.kind == "extinct":
        return "dies out"
    if cycle.periods is None:
        return f"none within {cycle.periods_followed:,} periods"
    return "every period" if cycle.periods == 1 else f"every {cycle.periods} periods"
