"""The chance of a condition, in sentences or as a table."""

import math

from stochepi.ensemble.intervals import Estimate
from stochepi.findings.questions.probability import Chance, Chances
from stochepi.presentation.display import Block, Heading, Table, coordinate_cell, number
from stochepi.presentation.words.verdict import remarks

_EVENTS = {"extinction": "extinction", "major_outbreak": "a major outbreak"}
_LARGE_NUMBERS = (10**12, "trillion"), (10**9, "billion"), (10**6, "million")


def probability_blocks(found: Chances) -> list[Block]:
    blocks: list[Block] = [Heading(found.title)] if found.title else []
    subject = f"of {_EVENTS[found.of]}" if found.of in _EVENTS else f"that {found.of} holds"
    subject = f"The chance {subject} by t = {found.t_end:g} ({found.time_unit})"
    if len(found.points) == 1 and not found.points[0].parameters:
        blocks.append(_sentences(subject, found.points[0], found))
    else:
        blocks += [f"{subject}, with seed {found.seed}:", _table(found)]
    notes = [f"Note: {text}" for text in remarks(found.points, "notes")]
    return [*blocks, "\n".join(notes)] if notes else blocks


def _sentences(subject: str, point: Chance, found: Chances) -> str:
    chance = point.probability
    if point.method == "bounds":
        return f"{subject} is 0."
    if chance.estimate:
        lines = [f"{subject} is {_figure(chance.estimate)}{_odds(chance)} ({_interval(chance)})."]
    else:
        lines = [f"{subject} is below {_figure(chance.high)}, at 95% confidence."]
    if point.outbreak_threshold:
        lines.append(f"An outbreak is major from {point.outbreak_threshold:,} new infections.")
    lines.append(f"In the ODE it {'happens' if point.holds_in_ode else 'does not happen'}.")
    if time := point.mean_extinction_time:
        lines.append(
            f"From the endemic state, the mean time to extinction is {_figure(time.estimate)} "
            f"({found.time_unit}; {_interval(time)})."
        )
    how = f"Counted in {point.paths:,} realizations"
    if point.ladder:
        levels = len(point.ladder.level)
        how = f"Found by splitting {point.paths:,} paths at {levels} level{'s' * (levels > 1)}"
    return " ".join(lines) + f"\n{how}, with seed {found.seed}."


def _table(found: Chances) -> Table:
    points = found.points
    columns = {
        "Chance": [_figure(p.probability.estimate) for p in points],
        "95% interval": [_span(p.probability) for p in points],
        "By": [str(p.method) for p in points],
        "In the ODE": ["yes" if p.holds_in_ode else "no" for p in points],
    }
    if points[0].outbreak_threshold:
        columns["Major from"] = [number(p.outbreak_threshold) for p in points]
    if any(times := [p.mean_extinction_time for p in points]):
        columns["Mean time from the endemic state"] = [
            f"{_figure(time.estimate)} ({_span(time)})" if time else "-" for time in times
        ]
    rows = [
        [*map(coordinate_cell, point.parameters.values()), *cells]
        for point, *cells in zip(points, *columns.values(), strict=True)
    ]
    return Table([*points[0].parameters, *columns], rows, text_columns=0)


def _figure(value: float) -> str:
    if 0 < value < 1e-3 or value >= 1e7:
        mantissa, _, exponent = f"{value:.2e}".partition("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{value:.6g}" if 0.999 < value < 1 else number(float(f"{value:.3g}"), 3)


def _span(estimate: Estimate) -> str:
    if math.isnan(estimate.low):
        return "withheld"
    return f"{_figure(estimate.low)} to {_figure(estimate.high)}"


def _interval(estimate: Estimate) -> str:
    return "no interval" if math.isnan(estimate.low) else f"95% interval {_span(estimate)}"


def _odds(chance: Estimate) -> str:
    if not 1e-15 < chance.estimate < 0.01 or math.isnan(chance.low):
        return ""
    odds = float(f"{1 / chance.estimate:.2g}")
    size, word = next((pair for pair in _LARGE_NUMBERS if odds >= pair[0]), (1, ""))
    return f", or about 1 in {odds / size:,g} {word}".rstrip()
