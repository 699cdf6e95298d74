"""The tables for outcomes, policies and draws, and for the answer of `solve`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from stochepi.findings.compared import ComparedPoint
from stochepi.findings.questions.measures import MAJOR, OutcomeSummary
from stochepi.findings.questions.solving import Solved
from stochepi.formats.calendar import Calendar
from stochepi.model.point import Coordinates, coordinate_text
from stochepi.presentation.display import Block, Heading, Table, count, filled, number, percent
from stochepi.presentation.words.phrases import interval_cells, of_the_ode
from stochepi.presentation.words.questions import measure_title

_MOST_ROWS = 60
Row = tuple[Coordinates, list[str]]


def question_blocks(points: Sequence[ComparedPoint]) -> list[Block]:
    return [*_outcomes(points), *_differences(points), *_uncertainty(points)]


def trial_table(found: Solved, calendar: Calendar | None) -> Table:
    """Without most of those that crowd around a crossing."""
    ends = {end for crossing in found.crossings for end in (crossing.low, crossing.high)}
    gap, shown = (found.trials[-1].value - found.trials[0].value) / 10, found.trials[:1]
    for trial in found.trials[1:]:
        if trial.value in ends or trial is found.trials[-1] or trial.value - shown[-1].value > gap:
            shown.append(trial)
    digits = next(
        (d for d in range(4, 12) if len({number(t.value, d) for t in shown}) == len(shown)), 12
    )
    place = calendar.day if calendar else partial(number, digits=digits)
    rows = [
        [place(t.value), *interval_cells(t.mean, percent if found.is_chance else number)]
        for t in shown
    ]
    title = f"Chance of {found.outcome}" if found.is_chance else f"Mean {found.outcome}"
    header = [
        found.parameter,
        "Major outbreak" if found.outcome == MAJOR else title,
        "95% interval",
    ]
    return Table(header, rows, text_columns=0)


def _outcomes(points: Sequence[ComparedPoint]) -> Iterator[Block]:
    def cells(name: str, own: OutcomeSummary, point: ComparedPoint) -> list[str]:
        shown = percent if own.kind == "ever" else count
        drawn = point.ode_over_draws(name)
        return [
            name,
            *interval_cells(own.mean, shown),
            "-" if own.kind == "ever" else _span(own.quantiles),
            percent(own.share.estimate) if own.share else "-",
            "-" if own.ode is None else of_the_ode(own.kind, own.ode, Calendar()),
            shown(drawn.mean if drawn else None),
        ]

    rows = [
        (p.parameters, cells(name, p.outcomes[name], p))
        for name in points[0].outcomes
        for p in points
    ]
    header = ["Outcome", "Mean", "95% interval", "90% of runs", "Comes in", "ODE", "ODE over draws"]
    yield from _table("Outcomes", header, rows, len(points) > 1)


def _format(name: str, point: ComparedPoint) -> Callable[[float | None], str]:
    is_share = name == MAJOR or (name in point.outcomes and point.outcomes[name].kind == "ever")
    return percent if is_share else count


def _differences(points: Sequence[ComparedPoint]) -> Iterator[Block]:
    others = [point for point in points if point.theory_difference_from_baseline is not None]
    names = (
        n
        for p in others
        for n in (p.difference_from_baseline or p.theory_difference_from_baseline or ())
    )
    rows = [
        (
            point.parameters,
            [
                measure_title(name),
                *interval_cells(
                    (point.difference_from_baseline or {}).get(name), _format(name, point)
                ),
                _format(name, point)((point.theory_difference_from_baseline or {}).get(name)),
                _span((point.quantiles_of_paired_differences or {}).get(name)),
            ],
        )
        for name in dict.fromkeys(names)
        for point in others
    ]
    header = ["Change in", "Mean", "95% interval", "Theory", "90% of pairs"]
    yield from _table("Each policy less the baseline", header, rows, True)
    if any(point.quantiles_of_paired_differences for point in others):
        yield (
            "Theory is the ODE, or branching for a major outbreak. The last column depends on how "
            "the runs are paired: it is not the range of a policy's effect on one real outbreak."
        )


def _uncertainty(points: Sequence[ComparedPoint]) -> Iterator[Block]:
    rows = []
    for point in points:
        found = point.uncertainty
        for name, ranked in found.influential.items() if found else ():
            assert found
            ode, split = found.ode.get(name), found.variance.get(name)
            minor = point.fates.branching_minor_outbreak_probability
            theory = 1 - minor if name == MAJOR and minor is not None else ode.mean if ode else None
            leaders = [
                f"{each.parameter} {each.share:.0%}" for each in ranked[:3] if each.share >= 0.005
            ]
            shares = (
                [f"{s.estimate:.0%}" for s in (split.draws, split.chance)] if split else ["-"] * 2
            )
            spread = _span(ode.quantiles if ode else None)
            rows.append(
                (
                    point.parameters,
                    [
                        measure_title(name),
                        _format(name, point)(theory),
                        spread,
                        *shares,
                        ", ".join(leaders) or "-",
                    ],
                )
            )
    header = ["", "Theory", "90% of draws", "Draws", "Chance", "Alone explains"]
    yield from _table(
        "Theory over the draws, and where the variance comes from", header, rows, len(points) > 1
    )
    if found := points[0].uncertainty:
        counts = {"The ODE": found.ode_draws, "Branching": found.branching_draws}
        lines = [
            f"{what} is averaged over {count:,} draws." for what, count in counts.items() if count
        ]
        lines += [f"The split compares two runs of each of {found.pairs:,} draws."] * bool(
            found.pairs
        )
        yield " ".join(lines)


def _table(
    title: str, header: list[str], rows: Sequence[Row], with_points: bool
) -> Iterator[Block]:
    """Without the columns that hold nothing."""
    if not rows:
        return
    keys = list(rows[0][0]) if with_points else []
    cells = [
        [own[0], *(coordinate_text(at[key]) for key in keys), *own[1:]]
        for at, own in rows[:_MOST_ROWS]
    ]
    yield Heading(title)
    yield filled(Table([header[0], *keys, *header[1:]], cells, 1 + len(keys)))
    if rows[_MOST_ROWS:]:
        yield f"The JSON output has the other {len(rows) - _MOST_ROWS:,} rows."


def _span(quantiles: Mapping[str, float] | None) -> str:
    return f"{count(quantiles['0.05'])} to {count(quantiles['0.95'])}" if quantiles else "-"
