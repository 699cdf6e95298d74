"""The verdict on whether an ensemble agrees with theory, and why not."""

from collections import defaultdict
from collections.abc import Container, Sequence
from typing import Literal

from stochepi.findings.analysis import AnalysedPoint
from stochepi.findings.compared import Compared, ComparedPoint
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.comparison.scaling import Scaling
from stochepi.findings.questions.probability import Chance
from stochepi.model.point import point_label
from stochepi.presentation.display import number, percent
from stochepi.presentation.text.overview import MOST_POINTS_LISTED, without_repeats
from stochepi.presentation.words.endemic import (
    on_community,
    on_recurrence,
    on_the_endemic,
    size_with_interval,
)
from stochepi.presentation.words.explanations import CAUSES, explanation
from stochepi.presentation.words.notes import sentences
from stochepi.presentation.words.questions import answers
from stochepi.theory.notes import Kind

_MOST_POINTS_NAMED = 6
_NO_GUIDE = Remark.MANY_FIRST_CASES, Remark.DRAWS_NEAR_ONE
ONLY_MEANS = "The model lists no infected compartments, so only the means can be compared."


def description(found: Compared) -> str:
    first, settings = found.points[0], found.settings
    end = f"t = {found.t_end:g} ({settings.time_unit})"
    horizon = f"to {end}"
    if settings.start_date:
        horizon = f"from {found.calendar.day(0)} to {found.calendar.day(found.t_end)}, {end}"
    if len(found.points) > 1:
        horizon += f", at each of {len(found.points):,} points"
    elif first.parameters:
        horizon += f", at {point_label(first.parameters)}"
    if not first.realizations:
        return f"The ODE {horizon}."
    runs = f"{first.realizations:,} realization{'s' * (first.realizations > 1)}"
    return f"{runs} {horizon}; {settings.method}, seed {settings.seed}."


def point_verdict(summary: ComparedPoint) -> str:
    if summary.contradictions:
        opening = "There is no verdict, since two parts of the results contradict each other."
    elif summary.is_too_coarse:
        opening = "There is no verdict, since the step is too long to judge the runs by."
    elif not summary.realizations:
        opening = "There is no ensemble to compare with theory."
    elif summary.fates.minor_outbreak_probability is None:
        opening = ONLY_MEANS
    elif summary.endemic:
        opening = on_the_endemic(summary, summary.endemic)
    elif Remark.RESEEDED() in summary.notes and summary.branching_extinction_probability is None:
        opening = _on_arrivals(summary)
    else:
        opening = " ".join(filter(None, [_on_extinction(summary), _on_size(summary)]))
    lines = [*sentences(summary.contradictions), *map(explanation, summary.disagreements)]
    return "\n".join([opening, *(f"- {line}" for line in lines)])


def sweep_verdict(found: Compared) -> str:
    summaries, scaling = found.points, found.size_scaling
    if len(summaries) == 1 or not summaries[0].realizations:
        return "\n".join([point_verdict(summaries[0]), *answers(summaries)])
    lines = [sentence for series in scaling for sentence in on_scaling(series)]
    if not any(series.critical_community_size for series in scaling):
        lines = [
            *(on_community(series, f"t = {found.t_end:g}") for series in found.community_size),
            *lines,
        ]
    differing = [
        s for s in summaries if s.agrees is False and s.fates.agrees_with_branching is not False
    ]
    if differing:
        lines.insert(
            0,
            "The ensemble differs from the ODE, by more than minor outbreaks and the scatter of "
            f"peaks explain, at {named_points(differing)}.",
        )
    lines += [f"No verdict. {text}" for text in remarks(summaries, "contradictions")]
    opening = _on_sweep_extinction(summaries)
    if coarse := [summary for summary in summaries if summary.is_too_coarse]:
        opening = f"There is no verdict, since the step is too long at {named_points(coarse)}."
    return "\n".join([*answers(summaries), opening, *lines, *_on_causes(summaries)])


def remarks(
    summaries: Sequence[ComparedPoint | AnalysedPoint | Chance],
    key: Literal["notes", "warnings", "contradictions"],
    without: Container[Kind] = (),
) -> list[str]:
    """Each note or warning once, with the points that it concerns unless that is all of them."""
    concerned = defaultdict(list)
    for summary in summaries:
        for text in sentences(note for note in getattr(summary, key) if note.kind not in without):
            concerned[text].append(summary)
    texts = [
        text if len(points) == len(summaries) else f"At {named_points(points)}: {text}"
        for text, points in concerned.items()
    ]
    return without_repeats(texts) if len(summaries) > MOST_POINTS_LISTED else texts


def _on_causes(summaries: Sequence[ComparedPoint]) -> list[str]:
    concerned = defaultdict(list)
    for summary in summaries:
        found = [cause for gap in summary.disagreements for cause in gap.evidence or [""]]
        for cause in dict.fromkeys(found):
            concerned[cause].append(summary)
    unexplained = concerned.pop("", [])
    lines = [
        f"{CAUSES[cause]} accounts for a gap at {named_points(points)}."
        for cause, points in concerned.items()
    ]
    if unexplained:
        lines.append(f"No known cause accounts for a gap at {named_points(unexplained)}.")
    return lines


def on_scaling(series: Scaling) -> list[str]:
    opening = f"At {point_label(series.parameters)}, the" if series.parameters else "The"
    lines = []
    if (rate := series.convergence_exponent) and series.local_exponent is not None:
        lines.append(
            f"{opening} distance of a run from the ODE goes as system_size to the power "
            "{estimate:.3f} (95% interval {low:.3f} to {high:.3f}); ".format(**vars(rate))
            + f"between the two largest sizes, {series.local_exponent[-1]:.2f}. "
            + "In large populations theory gives -0.5."
        )
    if size := series.critical_community_size:
        lines.append(
            f"{opening} critical community size, at which half of the runs persist to "
            f"t = {series.horizon:g}, is a system_size of {size_with_interval(size)}."
        )
    return lines


def _on_sweep_extinction(summaries: Sequence[ComparedPoint]) -> str:
    judged = [
        summary
        for summary in summaries
        if summary.fates.minor_outbreak_probability
        and summary.fates.branching_minor_outbreak_probability is not None
        and not summary.contradictions
        and not any(note.kind in _NO_GUIDE for note in summary.notes)
        and (not summary.endemic or summary.fates.agrees_with_branching is not None)
    ]
    if not summaries[0].fates.minor_outbreak_probability:
        return ONLY_MEANS
    if all(summary.endemic for summary in summaries):
        return _on_endemic_sweep(summaries)
    if not judged and (lasting := [summary for summary in summaries if summary.endemic]):
        return _on_endemic_sweep(lasting)
    if not judged:
        return "There is no branching value to compare the minor outbreaks with."
    agree, differ, open_ = (
        [summary for summary in judged if summary.fates.agrees_with_branching is answer]
        for answer in (True, False, None)
    )
    share = "each of the" if len(agree) == len(judged) else f"{len(agree)} of"
    which = " that could be judged" if len(judged) < len(summaries) else ""
    lines = [
        "The share of minor outbreaks agrees with the branching process "
        f"at {share} {len(judged)} points{which}."
    ]
    if differ:
        lines.append(f"It differs at {named_points(differ)}.")
    if open_:
        lines.append(f"Too many runs are undecided to tell at {named_points(open_)}.")
    return " ".join(lines)


def _on_endemic_sweep(summaries: Sequence[ComparedPoint]) -> str:
    shares = {
        named_points([s]): s.endemic.fade_out_probability.estimate for s in summaries if s.endemic
    }
    most, least = (end(shares, key=shares.__getitem__) for end in (max, min))
    text = "The infection is endemic in the ODE. It fades out at least once in "
    text += f"{percent(shares[most])} of the runs"
    text += (
        " at every point."
        if most == least
        else f" at {most}, and in {percent(shares[least])} at {least}."
    )
    gaps = [
        gap for s in summaries for gap in s.disagreements if "sustained_oscillation" in gap.evidence
    ]
    text += on_recurrence(summaries[-1], where=f" at {named_points(summaries[-1:])}")
    if gaps:
        highest = max(gap.ensemble / gap.theory for gap in gaps)
        text += f" The runs' peaks are up to {number(highest, 2)} times the ODE's."
    return text


def named_points(summaries: Sequence[ComparedPoint | AnalysedPoint | Chance]) -> str:
    if len(summaries) > MOST_POINTS_LISTED:
        return f"{len(summaries):,} points"
    labels = [point_label(summary.parameters) for summary in summaries[:_MOST_POINTS_NAMED]]
    more = len(summaries) - len(labels)
    listed = "; ".join(labels)
    if len(summaries[0].parameters) == 1:
        listed = ", ".join([labels[0], *(label.rpartition(" = ")[2] for label in labels[1:])])
    return listed + (f" and {more:,} more points" if more else "")


def _on_extinction(summary: ComparedPoint) -> str:
    minor, branching = (
        summary.fates.minor_outbreak_probability,
        summary.fates.branching_minor_outbreak_probability,
    )
    assert minor
    observed = (
        f"{percent(minor.estimate)} of the runs died out as minor outbreaks "
        f"(95% interval {percent(minor.low)} to {percent(minor.high)})"
    )
    if branching is None:
        return f"{observed}; there is no branching value to compare with."
    if doubts := sentences(note for note in summary.notes if note.kind in _NO_GUIDE):
        return f"{observed}. {doubts[0]}"
    predicted = f"the branching process predicts {percent(branching)}"
    predicted += " over the draws" * bool(summary.uncertainty)
    match summary.fates.agrees_with_branching:
        case None:
            return f"Too many runs are undecided to judge: {observed} so far, and {predicted}."
        case False:
            return f"The ensemble and theory disagree: {observed}, but {predicted}."
    caveat = ", a gap too small or too unsure to count"
    if summary.uncertainty:
        caveat = ", a gap within sampling error and the allowance for draws near R = 1"
    caveat *= not minor.low <= branching <= minor.high
    if not summary.agrees:
        return (
            "The ensemble differs from the ODE, though its minor outbreaks are as predicted: "
            f"{observed}, and {predicted}{caveat}."
        )
    return f"The ensemble and theory agree: {observed}, and {predicted}{caveat}."


def _on_arrivals(summary: ComparedPoint) -> str:
    share = summary.fates.major_outbreak_probability
    assert share
    return (
        "Cases can arrive from outside, so no extinction is final and there is no branching value. "
        f"{percent(share.estimate)} of the runs reached {summary.fates.outbreak_threshold:,} "
        f"infections (95% interval {percent(share.low)} to {percent(share.high)})."
    )


def _on_size(summary: ComparedPoint) -> str:
    sizes = summary.total_infections
    if found := summary.uncertainty:
        if not (sizes and sizes.all and (drawn := found.ode.get("total_infections"))):
            return ""
        return (
            f"The runs had {number(sizes.all.estimate)} infections on average, and the ODE has "
            f"{number(drawn.mean)} over the draws."
        )
    if not (sizes and (major := sizes.major) and (ode := sizes.ode)):
        return ""
    gap = major.estimate / ode - 1
    relation = f"{percent(abs(gap))} {'above' if gap > 0 else 'below'}"
    if major.low <= ode <= major.high:
        relation = "within sampling error of"
    elif gap > 1:
        relation = f"{number(gap + 1, 3)} times"
    is_unsure = summary.agrees and abs(gap) >= 0.05 and not major.low <= ode <= major.high
    caveat = ", a gap that this many runs cannot establish" if is_unsure else ""
    return (
        f"Major outbreaks had {number(major.estimate)} infections on average, {relation} the "
        f"ODE's {number(ode)}{caveat}."
    )
