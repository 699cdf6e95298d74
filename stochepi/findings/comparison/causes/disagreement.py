"""The record of a gap between ensemble and theory."""

from dataclasses import dataclass

from stochepi.findings.comparison.remarks import Evidence
from stochepi.theory.notes import Note

Causes = dict[str, Note]  # the evidence for each


@dataclass(frozen=True)
class Disagreement:
    quantity: str
    ensemble: float
    theory: float
    evidence: Causes  # empty if the numbers support none
    rest: Note | None = None
    # Whether theory itself foresees it: minor outbreaks in a mean, or the scatter of a peak.
    expected: bool = False

    @property
    def is_explained(self) -> bool:
        doubts = Evidence.OTHERS_UNEXPLAINED, Evidence.EXACT_DIFFERS
        return bool(self.evidence) and not (self.rest and self.rest.kind in doubts)
