"""Of all that could be remarked, what changes the reading of the answer."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from stochepi.findings.compared import ComparedPoint
from stochepi.findings.comparison.remarks import Remark
from stochepi.model.point import POLICY
from stochepi.presentation.words.explanations import CAUSES, explanation, quantity_name
from stochepi.presentation.words.phrases import listed
from stochepi.presentation.words.policies import averted, on_early_fade_outs
from stochepi.presentation.words.sizes import NOTICEABLE
from stochepi.presentation.words.verdict import ONLY_MEANS, named_points, remarks
from stochepi.theory.notes import Caveat

# These say how a number was found, or why one is missing. Any other note is shown.
BACKGROUND = frozenset(
    {
        Caveat.OMITTED,
        Caveat.BACKGROUND_MOVES,
        Caveat.PERIODIC,
        Caveat.PERIODIC_FROM,
        Caveat.TRIGGERS_LEFT_OUT,
        Caveat.CONTINUUM,
        Caveat.TALLIES,
        Caveat.NO_SLOPE,
        Caveat.WANDERING_TOTAL,
        Caveat.NO_INDICES_BY_GROUP,
        Caveat.ROUGH_INDICES,
        Caveat.BYSTANDERS,
        Remark.ONLY_ODE,
        Remark.STEP,
        Remark.STOPPED,
        Remark.CENTRAL_VALUES,
        Remark.EXACT_CUT_SHORT,
        Remark.UNSETTLED,
        Remark.MAJORS_ENDED,
        Remark.SOME_RUNS,
        Remark.LARGE_SWINGS,
    }
)
_MOST_GAPS, _MOST_NOTES = 2, 3


def caveats(points: Sequence[ComparedPoint]) -> list[str]:
    of_outbreaks = {Remark.RESEEDED} if all(point.endemic for point in points) else set()
    if all(point.endemic or point.is_under_way for point in points):
        of_outbreaks |= {Remark.MANY_FIRST_CASES, Remark.DRAWS_NEAR_ONE}
    # Without runs, a sweep's tables have the ODE at the central values.
    central = {Remark.CENTRAL_VALUES} if points[1:] and not points[0].realizations else set()
    notes = remarks(points, "notes", without=(BACKGROUND | of_outbreaks) - central)
    more = [f"There are {len(notes) - _MOST_NOTES:,} more notes in the details."]
    gaps = _on_each_cause(points) if points[1:] else _on_each_gap(points[0])
    return [
        *remarks(points, "contradictions"),
        *[ONLY_MEANS] * bool(points[0].realizations and not points[0].total_infections),
        *_on_delays(points),
        *islice(on_early_fade_outs(points), 1),
        *list(gaps)[: _MOST_GAPS + bool(points[1:])],
        *(notes[:_MOST_NOTES] + more if notes[_MOST_NOTES + 1 :] else notes),
    ]


def _on_delays(points: Sequence[ComparedPoint]) -> Iterator[str]:
    """A policy that holds an epidemic back until t_end seems to have prevented it."""

    def is_unfinished(point: ComparedPoint) -> bool:
        if extinct := point.fates.extinct_by_end_probability:
            return extinct.estimate <= 1 - NOTICEABLE
        return bool(point.infected_at_end and (point.infected_at_end.ode or 0) >= 1)

    if any(point.endemic for point in points):
        return
    saving = [p for p in points if (own := averted(p)) and own.value.low > 0 and is_unfinished(p)]
    if names := list(dict.fromkeys(str(point.parameters[POLICY]) for point in saving)):
        yield (
            f"The infection can outlast t_end under {listed(names)}, so some of what is averted "
            "may only be delayed. Raise t_end to see."
        )


def _on_each_gap(point: ComparedPoint) -> Iterator[str]:
    """One cause often opens several gaps, and the first stands for them."""
    if point.has_note(Remark.LOW_THRESHOLD):  # which is then the caveat
        return
    named: set[str] = set()
    for gap in point.disagreements:
        if not gap.expected and not named.issuperset(causes := gap.evidence or [""]):
            named.update(causes)
            yield explanation(gap)
    if point.agrees is False and not named:
        yield "The share of major outbreaks differs from theory by more than sampling error."


def _on_each_cause(points: Sequence[ComparedPoint]) -> Iterator[str]:
    concerned = defaultdict(list)
    for point in (p for p in points if p.agrees is False and not p.has_note(Remark.LOW_THRESHOLD)):
        gaps = [gap for gap in point.disagreements if not gap.expected]
        causes = {cause for gap in gaps for cause in gap.evidence}
        is_explained = gaps and all(gap.is_explained for gap in gaps)
        concerned[tuple(sorted(causes)) if is_explained else ()].append(point)
    for found, where in sorted(concerned.items(), key=lambda item: (bool(item[0]), -len(item[1]))):
        text = "The runs differ from theory at "
        text += "every point" if len(where) == len(points) else named_points(where)
        names = [
            name if name.startswith("R0") else name[0].lower() + name[1:]
            for name in map(CAUSES.__getitem__, found)
        ]
        yield (f"{text}, because of {listed(names)}." if found else f"{text}{_unexplained(where)}.")


def _unexplained(points: Sequence[ComparedPoint]) -> str:
    gaps = (
        gap for p in points for gap in p.disagreements if not (gap.expected or gap.is_explained)
    )
    names = list(dict.fromkeys(quantity_name(gap.quantity) for gap in gaps))[:2]
    if not names:
        return ", in the share of major outbreaks"
    return f", in {listed(names)}. No cause was found, but the ODE holds only for large numbers"
