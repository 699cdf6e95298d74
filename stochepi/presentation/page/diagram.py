"""The flow diagram of a model as SVG: a row of boxes for each population."""

import html
import itertools
from collections import defaultdict
from collections.abc import Iterator

from scipy.sparse.csgraph import connected_components

from stochepi.errors import NotApplicableError
from stochepi.model.network import Network

MOST_COMPARTMENTS = 12

Flows = dict[tuple[str | None, str | None], list[str]]  # the transitions from one box to another

_HALF_HEIGHT, _STUB, _LINE, _CHARACTER, _ARCH = 18, 30, 14, 7, 26
_ARROWHEAD = (
    '<defs><marker id="head" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" markerHeight="7" '
    'orient="auto"><polygon points="0,0 8,4 0,8"/></marker></defs>'
)


def diagram(network: Network) -> str:
    if len(network.compartments) > MOST_COMPARTMENTS:
        raise NotApplicableError(f"it is drawn for up to {MOST_COMPARTMENTS} compartments")
    flows: Flows = defaultdict(list)
    for transition in network.transitions:
        sources, targets = (
            [name for name, amount in transition.change.items() if amount * sign > 0]
            for sign in (-1, 1)
        )
        outside: list[str | None] = [None]
        for ends in itertools.product(sources or outside, targets or outside):
            flows[ends].append(transition.name)
    changes = network.stoichiometry
    count, labels = connected_components((changes < 0) @ (changes > 0).T, directed=False)
    rows = [
        [n for n in network.compartments if labels[network.index[n]] == k] for k in range(count)
    ]
    return "".join(_Row(names, flows, network.infected).svg() for names in rows)


class _Row:
    """The boxes lie along y = 0. Arrivals come from above, and departures go below."""

    def __init__(self, names: list[str], flows: Flows, infected: tuple[str, ...]) -> None:
        self.names, self.infected = names, infected
        self.flows = {ends: labels for ends, labels in flows.items() if set(ends) & set(names)}
        longest = max((len(label) for labels in self.flows.values() for label in labels), default=0)
        self.half_width = max(28, 5 * max(map(len, names)) + 10)
        self.pitch = 2 * self.half_width + _CHARACTER * longest + 24
        self.top, self.bottom = -float(_HALF_HEIGHT), float(_HALF_HEIGHT)

    def svg(self) -> str:
        stubs = [part for ends in self.flows if None in ends for part in self._stub(*ends)]
        joining = [(source, target) for source, target in self.flows if source and target]
        joining.sort(key=lambda ends: abs(self._x(ends[0]) - self._x(ends[1])))
        arrows = [part for ends in joining for part in self._arrow(*ends)]
        width, height = self.pitch * len(self.names), self.bottom - self.top + 12
        parts = "".join([_ARROWHEAD, *stubs, *arrows, *map(self._box, self.names)])
        return (
            f'<svg role="img" aria-label="Flow diagram" width="{width}" '
            f'viewBox="0 {self.top - 6} {width} {height}">{parts}</svg>'
        )

    def _x(self, name: str) -> float:
        return self.pitch * (self.names.index(name) + 0.5)

    def _box(self, name: str) -> str:
        x, kind = self._x(name), "infected" if name in self.infected else "uninfected"
        return (
            f'<rect class="{kind}" x="{x - self.half_width}" y="{-_HALF_HEIGHT}" rx="6" '
            f'width="{2 * self.half_width}" height="{2 * _HALF_HEIGHT}"/>'
            f'<text class="name" x="{x}" y="5">{html.escape(name)}</text>'
        )

    def _stub(self, source: str | None, target: str | None) -> Iterator[str]:
        x, side = self._x(source or target or ""), 1 if source else -1
        near, far = side * _HALF_HEIGHT, side * (_HALF_HEIGHT + _STUB)
        yield _path(f"M{x},{near} V{far}" if source else f"M{x},{far} V{near}")
        yield from self._labels(self.flows[source, target], x, far, side)

    def _arrow(self, source: str, target: str) -> Iterator[str]:
        start, end, labels = self._x(source), self._x(target), self.flows[source, target]
        way, middle = (1 if end > start else -1), (start + end) / 2
        if abs(end - start) == self.pitch:
            y, edge = -5.0 * way if (target, source) in self.flows else 0, way * self.half_width
            yield _path(f"M{start + edge},{y} H{end - edge}")
            yield from self._labels(labels, middle, y, -way)
            return
        # Over the row, and outside all that is there so far.
        y, offset = min(self.top - _ARCH / 2, -_HALF_HEIGHT - _ARCH), way * self.half_width * 0.7
        start, end, bend = start + offset, end - offset, way * 12
        yield _path(
            f"M{start},{-_HALF_HEIGHT} V{y + 12} Q{start},{y} {start + bend},{y} "
            f"H{end - bend} Q{end},{y} {end},{y + 12} V{-_HALF_HEIGHT}"
        )
        yield from self._labels(labels, middle, y, -1)

    def _labels(self, labels: list[str], x: float, y: float, side: int) -> Iterator[str]:
        for line, label in enumerate(labels):
            baseline = y + side * _LINE * line + (_LINE if side > 0 else -6)
            self.top, self.bottom = min(self.top, baseline - _LINE), max(self.bottom, baseline + 4)
            yield f'<text x="{x}" y="{baseline}">{html.escape(label)}</text>'


def _path(steps: str) -> str:
    return f'<path d="{steps}" marker-end="url(#head)"/>'
