"""The answers to a scenario's own questions, as sentences."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from stochepi.findings.compared import ComparedPoint
from stochepi.findings.comparison.remarks import Remark
from stochepi.findings.questions.measures import MAJOR
from stochepi.findings.questions.solving import Solved
from stochepi.formats.calendar import Calendar
from stochepi.model.point import POLICY
from stochepi.presentation.display import number, percent
from stochepi.presentation.words.phrases import interval

_TITLES = {
    "total_infections": "Infections",
    MAJOR: "Major outbreak",
    "peak_infected": "Peak infected",
    "peak_time": "Peak time",
}
_MOST_SENTENCES = 6


def measure_title(name: str) -> str:
    return _TITLES.get(name, name)


def answers(points: Sequence[ComparedPoint]) -> list[str]:
    """Across a sweep there would be too many, and the tables serve better."""
    if len({tuple(v for k, v in p.parameters.items() if k != POLICY) for p in points}) > 1:
        return []
    lines = [text for point in points[: _MOST_SENTENCES + 1] for text in _on_policy(point)]
    chances = [
        name
        for name, own in points[0].outcomes.items()
        if own.kind == "ever" and own.estimate is not None
    ]
    lines += [_on_chance(name, points[: _MOST_SENTENCES + 1]) for name in chances[:3]]
    return [*lines, *on_draws(points[0])]


def answer(found: Solved, calendar: Calendar | None) -> str:
    shown = calendar.day if calendar else number
    mean: Callable[[Any], str] = percent if found.is_chance else number
    goal = f"{'chance' if found.is_chance else 'mean'} of {found.outcome}".replace(
        MAJOR, "a major outbreak"
    )
    text = f"No value of {found.parameter} was found at which the {goal} is {mean(found.target)}."
    jumps = [note.facts for note in found.notes if note.kind is Remark.JUMPS_ACROSS]
    if found.crossings:
        values = ", and at ".join(
            shown(each.estimate) + interval(each, shown) * bool(found.realizations)
            for each in found.crossings
        )
        text = (
            f"The {goal} {'passes' if jumps else 'is'} {mean(found.target)} at {found.parameter} "
            f"= {values}."
        )
    if jumps and found.value:
        ends = list(dict.fromkeys(map(shown, (found.value.low, found.value.high))))
        where = (
            f"between {found.parameter} = {' and '.join(ends)}"
            if ends[1:]
            else f"as {found.parameter} passes {ends[0]}"
        )
        text = (
            f"The {goal} never equals {mean(found.target)}: it jumps from "
            f"{' to '.join(map(mean, jumps[0]))} {where}."
        )
    if found.theory is not None:
        by = "The branching process" if found.theory_method == "branching" else "The ODE"
        text += f" {by} puts it at {shown(found.theory)}."
    return text


def leading_outcomes(points: Sequence[ComparedPoint]) -> list[str]:
    """Those that tell the points apart come first, then totals before members, then chances."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        own = [point.outcomes[name] for point in points]
        values = {each.ode if each.estimate is None else each.estimate for each in own}
        return len(values) == 1, "[" in name, own[0].kind != "ever"

    return sorted(points[0].outcomes, key=rank)


def _on_policy(point: ComparedPoint) -> Iterator[str]:
    means, theory = (
        point.difference_from_baseline or {},
        point.theory_difference_from_baseline or {},
    )
    if not (major := means.get(MAJOR)):
        return
    label = f"The policy {point.parameters[POLICY]}"
    if not any(mean.low or mean.high for mean in means.values() if mean):
        yield f"{label} changes nothing in any run."
        return
    text = ""
    if size := means.get("total_infections"):
        verb, sign = ("averts", -1) if size.estimate <= 0 else ("adds", 1)
        low, high = sorted((sign * size.low, sign * size.high))
        text = f"{label} {verb} {number(sign * size.estimate)} infections on average "
        text += f"(95% interval {number(low)} to {number(high)})"
        text += ", which could be chance" * (low < 0)
        if (ode := theory.get("total_infections")) is not None:
            same = verb if sign * ode >= 0 else "adds" if verb == "averts" else "averts"
            text += f"; in the ODE it {same} {number(abs(ode))}"
        text, label = f"{text}. ", "It"
    points = [f"{100 * value:+.1f}" for value in (major.estimate, major.low, major.high)]
    text += "{} changes the chance of a major outbreak by {} points ({} to {})".format(
        label, *points
    )
    yield text + (f", and by branching {100 * theory[MAJOR]:+.1f}." if MAJOR in theory else ".")


def _on_chance(name: str, points: Sequence[ComparedPoint]) -> str:
    def share(point: ComparedPoint) -> str:
        own, drawn = (
            point.outcomes[name],
            point.ode_over_draws(name),
        )
        ode = f"{percent(drawn.mean)} of the draws" if drawn else "yes" if own.ode else "no"
        under = f" under {point.parameters[POLICY]}" if POLICY in point.parameters else ""
        return f"{percent(own.estimate or 0)}{under} (the ODE: {ode})"

    return f"The chance of {name} is {', '.join(map(share, points))}."


def on_draws(point: ComparedPoint) -> Iterator[str]:
    found, name = point.uncertainty, "total_infections"
    if not found or not (split := found.variance.get(name)) or not point.total_infections:
        return
    under = f" under {point.parameters[POLICY]}" if POLICY in point.parameters else ""
    text = (
        f"Of the variance in infections{under}, the draws account for {split.draws.estimate:.0%} "
        f"(95% interval {split.draws.low:.0%} to {split.draws.high:.0%}), and chance for the rest."
    )
    ranked = found.influential.get(name, [])
    if ranked[1:] and ranked[0].share > 1.5 * ranked[1].share + 0.02:
        text += f" {ranked[0].parameter} matters most."
    yield text
