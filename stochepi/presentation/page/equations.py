"""A model's rates and its ODE as MathML, which browsers typeset by themselves."""

import html
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from stochepi.errors import NotApplicableError
from stochepi.expressions.functions import FUNCTION_OF
from stochepi.expressions.tree import Call, Expression, Name, Number, fold
from stochepi.model.network import Network

MOST_TRANSITIONS = 60
_MOST_CHARACTERS = 30_000  # of one rate; shared parts are written out, so it can be vast

_LOGIC, _COMPARISON, _SUM, _PRODUCT, _FRACTION, _POWER, _ATOM = range(7)
_MINUS, _TIMES = "<mo>&minus;</mo>", '<mspace width="0.2em"></mspace>'
_INFIX = {
    "less": ("&lt;", _COMPARISON),
    "less_equal": ("&le;", _COMPARISON),
    "equal": ("=", _COMPARISON),
    "not_equal": ("&ne;", _COMPARISON),
    "both": ("&and;", _LOGIC),
    "either": ("&or;", _LOGIC),
}
_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in map(chr, range(0x3B1, 0x3CA))
}


class _Term(NamedTuple):
    markup: str
    binding: int

    def within(self, binding: int) -> str:
        """As one element, in brackets unless it binds at least this tightly."""
        if self.binding >= binding:
            return f"<mrow>{self.markup}</mrow>"
        return f"<mrow><mo>(</mo>{self.markup}<mo>)</mo></mrow>"


def equations(network: Network) -> str:
    """The transitions with their rates, then the definitions and the ODE."""
    if len(network.transitions) > MOST_TRANSITIONS:
        raise NotApplicableError(f"they are shown for up to {MOST_TRANSITIONS} transitions")
    named: dict[Expression, str] = {
        node: name for name, node in network.definitions.items() if isinstance(node, Call)
    }
    rates = _terms(network.rates, named)
    rows = "".join(
        f"<tr><td>{html.escape(t.name)}</td>"
        f"<td>{_math(_side(t.sources) + '<mo>&rarr;</mo>' + _side(t.targets))}</td>"
        f"<td>{_math(rate.markup)}</td></tr>"
        for t, rate in zip(network.transitions, rates, strict=True)
    )
    lines = [
        f"<mfrac><mrow><mi>d</mi>{_symbol(name)}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>"
        f"<mo>=</mo>{_balance(changes.tolist(), rates)}"
        for name, changes in zip(network.compartments, network.stoichiometry, strict=True)
    ]
    for node, name in list(named.items())[:MOST_TRANSITIONS]:
        (term,) = _terms([node], {other: n for other, n in named.items() if other is not node})
        lines.append(f"{_symbol(name)}<mo>=</mo>{term.markup}")
    head = "<tr><th>Transition</th><th>Change</th><th>Rate</th></tr>"
    return f'<table class="words"><thead>{head}</thead><tbody>{rows}</tbody></table>' + "".join(
        f'<p class="equation">{_math(line)}</p>' for line in lines
    )


def _terms(roots: Sequence[Expression], named: Mapping[Expression, str]) -> list[_Term]:
    def visit(node: Expression, arguments: Sequence[_Term]) -> _Term:
        if node in named:
            return _Term(_symbol(named[node]), _ATOM)
        if isinstance(node, Name):
            return _Term(_symbol(node.name), _ATOM)
        if isinstance(node, Number):
            return _number(node.value)
        assert isinstance(node, Call)
        term = _operation(node.operation, arguments)
        if len(term.markup) > _MOST_CHARACTERS:
            raise NotApplicableError("a rate is too long to typeset")
        return term

    return fold(roots, visit)


def _operation(operation: str, terms: Sequence[_Term]) -> _Term:
    first, last = terms[0], terms[-1]
    match operation:
        case "add":
            later = (
                t.markup if t.markup.startswith(_MINUS) else f"<mo>+</mo>{t.within(_SUM)}"
                for t in terms[1:]
            )
            return _Term(first.within(_SUM) + "".join(later), _SUM)
        case "negate":
            return _Term(_MINUS + first.within(_PRODUCT), _SUM)
        case "multiply":
            return _Term(_product(first.within(_PRODUCT), last), _PRODUCT)
        case "divide":
            return _Term(f"<mfrac>{first.within(0)}{last.within(0)}</mfrac>", _FRACTION)
        case "power":
            return _Term(f"<msup>{first.within(_ATOM)}{last.within(0)}</msup>", _POWER)
        case "sqrt":
            return _Term(f"<msqrt>{first.markup}</msqrt>", _POWER)
    if operation in _INFIX:
        sign, binding = _INFIX[operation]
        return _Term(f"<mo>{sign}</mo>".join(t.within(binding + 1) for t in terms), binding)
    arguments = _Term("<mo>,</mo>".join(term.within(0) for term in terms), _LOGIC)
    return _Term(f"<mi>{FUNCTION_OF[operation]}</mi>{arguments.within(_ATOM)}", _POWER)


def _product(first: str, last: _Term) -> str:
    """A dot before a number, so that 2 * 3 is not read as 23."""
    opening = last.markup.replace("<mrow>", "").replace("<msup>", "")
    sign = "<mo>&sdot;</mo>" if opening.startswith(("<mn>", "<mfrac>")) else _TIMES
    return first + sign + last.within(_PRODUCT)


def _balance(changes: Sequence[float], rates: Sequence[_Term]) -> str:
    markup = ""
    for change, rate in zip(changes, rates, strict=True):
        if change:
            markup += _MINUS if change < 0 else "<mo>+</mo>" if markup else ""
            factor = f"<mn>{abs(change):.0f}</mn>"
            markup += rate.within(_PRODUCT) if abs(change) == 1 else _product(factor, rate)
    return f"<mrow>{markup or '<mn>0</mn>'}</mrow>"


def _number(value: float) -> _Term:
    digits, _, exponent = f"{abs(value):.12g}".partition("e")
    term = _Term(f"<mn>{digits}</mn>", _ATOM)
    if exponent:
        power = f"<msup><mn>10</mn><mn>{int(exponent)}</mn></msup>".replace("-", "&minus;")
        term = _Term(f"{term.markup}<mo>&times;</mo>{power}", _PRODUCT)
    return _operation("negate", [term]) if value < 0 else term


def _symbol(name: str) -> str:
    """gamma_h and gamma2 become a Greek letter with a subscript."""
    stem, _, index = name.partition("_")
    if not index and stem.rstrip("0123456789") in _GREEK:
        letter = stem.rstrip("0123456789")
        stem, index = letter, stem.removeprefix(letter)
    if not (stem in _GREEK or len(stem) == 1) or name.endswith("_"):
        return f"<mi>{html.escape(name)}</mi>"
    symbol = f"<mi>{html.escape(_GREEK.get(stem, stem))}</mi>"
    return f"<msub>{symbol}<mi>{html.escape(index)}</mi></msub>" if index else symbol


def _side(amounts: Mapping[str, int]) -> str:
    terms = ((f"<mn>{n}</mn>" if n > 1 else "") + _symbol(name) for name, n in amounts.items())
    return "<mo>+</mo>".join(terms) or "<mi>&empty;</mi>"


def _math(markup: str) -> str:
    return f'<math displaystyle="true">{markup}</math>'
