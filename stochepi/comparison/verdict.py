"""The plain sentences that end a comparison."""

from collections.abc import Sequence
from typing import Any

from stochepi.display import number, point_label

Summary = dict[str, Any]

_MOST_POINTS_NAMED = 6


def point_verdict(summary: Summary) -> str:
    if not summary["realizations"]:
        return "There is no ensemble to compare with theory."
    if summary["minor_outbreak_probability"] is None:
        return "The model lists no infected compartments, so only the means can be compared."
    return " ".join(filter(None, [_on_extinction(summary), _on_size(summary)]))


def sweep_verdict(summaries: Sequence[Summary]) -> str:
    judged = [
        summary
        for summary in summaries
        if summary["minor_outbreak_probability"]
        and summary["branching_minor_outbreak_probability"] is not None
    ]
    if len(summaries) == 1 or not summaries[0]["minor_outbreak_probability"]:
        return str(summaries[0]["verdict"])
    if not judged:
        return "There is no branching value to compare the minor outbreaks with."
    agree, differ, open_ = (
        [summary for summary in judged if summary["agrees_with_branching"] is answer]
        for answer in (True, False, None)
    )
    share = "all" if len(agree) == len(judged) else f"{len(agree)} of"
    which = " that have a branching value" if len(judged) < len(summaries) else ""
    sentences = [
        "The share of minor outbreaks agrees with the branching process, within sampling error, "
        f"at {share} {len(judged)} points{which}."
    ]
    if differ:
        sentences.append(f"It differs at {named_points(differ)}.")
    if open_:
        sentences.append(f"Too many runs are undecided to tell at {named_points(open_)}.")
    return " ".join(sentences)


def named_points(summaries: Sequence[Summary]) -> str:
    labels = [point_label(summary["parameters"]) for summary in summaries[:_MOST_POINTS_NAMED]]
    more = len(summaries) - len(labels)
    return "; ".join(labels) + (f" and {more} more points" if more else "")


def _on_extinction(summary: Summary) -> str:
    minor, branching = (
        summary["minor_outbreak_probability"],
        summary["branching_minor_outbreak_probability"],
    )
    observed = (
        f"{_percent(minor['estimate'])} of the runs died out as minor outbreaks "
        f"(95% interval {_percent(minor['low'])} to {_percent(minor['high'])})"
    )
    if branching is None:
        return f"{observed}; there is no branching value to compare with."
    predicted = f"the branching process predicts {_percent(branching)}"
    match summary["agrees_with_branching"]:
        case None:
            return f"Too many runs are undecided to judge: {observed} so far, and {predicted}."
        case False:
            return f"The ensemble and theory disagree: {observed}, but {predicted}."
    outside = not minor["low"] <= branching <= minor["high"]
    caveat = ", outside the interval by no more than chance allows" if outside else ""
    return f"The ensemble and theory agree: {observed}, and {predicted}{caveat}."


def _on_size(summary: Summary) -> str:
    sizes = summary["total_infections"]
    major, ode = sizes["major"], sizes["ode"]
    if major is None or not ode:
        return ""
    gap = major["estimate"] / ode - 1
    relation = f"{_percent(abs(gap))} {'above' if gap > 0 else 'below'}"
    if major["low"] <= ode <= major["high"]:
        relation = "within sampling error of"
    elif gap > 1:
        relation = f"{number(gap + 1, 3)} times"
    return (
        f"Major outbreaks had {number(major['estimate'])} infections on average, {relation} the "
        f"ODE's {number(ode)}."
    )


def _percent(share: float) -> str:
    nearest_end = min(share, abs(1 - share))
    if 0 < nearest_end < 0.001:
        return f"{100 * share:.2g}%" if share < 0.5 else f"{share:.3%}"
    return f"{share:.1%}"
