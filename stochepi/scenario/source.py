"""TOML text, and the user's own line for an error about one of its keys."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from stochepi.errors import InputError, Key

_PART = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")
_EXCERPT_WIDTH = 100

# A pattern in the offending line, and the remedy that it suggests. The first match is taken.
_SYNTAX_REMEDIES = (
    ("[\u2018\u2019\u201c\u201d]", 'Replace the curly quotes with straight ones: ".'),
    ("[\u00a0\u200b\u202f\ufeff]", "The line holds an invisible character; type it again."),
    (r"^\s*\w*[^\x00-\x7f]\w*\s*=", 'Put a key with non-ASCII letters in quotes: "β" = 0.3.'),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and no commas between thousands."),
    (r"=\s*-?(\.\d|\d+\.(\D|$))", "Write digits on both sides of the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"\\", "In double quotes, write a backslash twice, or use / in paths."),
    (r"""=\s*[^\s"'\[{]""", 'Put text and expressions in quotes, as in gamma = "1 / 7".'),
    ("", "Write each line as key = value or [table], and close every quote and bracket."),
)


@dataclass(frozen=True)
class Source:
    name: str
    text: str
    overridden: frozenset[Key] = frozenset()  # keys whose values no longer come from the text

    def parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except (RecursionError, ValueError):
            raise InputError(
                f"{self.name} holds brackets nested too deeply, or a number with too many digits",
                "Check that it is the right file.",
            ) from None

    def overriding(self, keys: Iterable[Key]) -> "Source":
        return Source(self.name, self.text, self.overridden.union(keys))

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.place = error.place or self._place(error.key, error.culprit)
            raise

    def _syntax_error(self, message: str) -> InputError:
        lines = self.text.rstrip("\n").split("\n")
        position = re.search(r"line (\d+), column (\d+)", message)
        row = min(int(position[1]), len(lines)) - 1 if position else len(lines) - 1
        column = int(position[2]) - 1 if position else len(lines[row])
        cause = message.rpartition(" (at ")[0]
        if cause.startswith(("Cannot overwrite", "Cannot declare")):
            cause, remedy = "this key or table is given twice", "Remove or rename one."
        elif self.text.lstrip().startswith("<"):
            cause = "it looks like XML"
            remedy = 'For SBML, write a scenario with sbml = "file.xml" under [model].'
        else:
            remedy = next(r for pattern, r in _SYNTAX_REMEDIES if re.search(pattern, lines[row]))
        error = InputError(f"not valid TOML: {cause}", remedy)
        error.place = self._excerpt(row, column, 1)
        return error

    def _place(self, key: Key, culprit: str) -> str:
        if key[:1] in self.overridden or key[:2] in self.overridden:
            return f"  as changed from {self.name}"
        lines = self.text.split("\n")
        rows = dict(_statements(lines))
        found = next((key[:n] for n in range(len(key), 0, -1) if key[:n] in rows), None)
        if found is None:
            return f"  in {self.name}"
        first = rows[found]
        end = min((row for row in rows.values() if row > first), default=len(lines))
        if culprit:
            word = re.escape(culprit)
            pattern = re.compile(rf"(?<!\w){word}(?!\w)" if culprit.isidentifier() else word)
            for row in range(first, end):
                # The value is the likelier place for the culprit, so it is tried before the key.
                value = lines[row].find("=") + 1
                if match := pattern.search(lines[row], value) or pattern.search(lines[row]):
                    return self._excerpt(row, match.start(), len(culprit))
        return self._excerpt(first, 0, 0)

    def _excerpt(self, row: int, column: int, length: int) -> str:
        line = self.text.split("\n")[row]
        start = max(0, column - _EXCERPT_WIDTH * 3 // 4)
        shown = "".join(c if c.isprintable() else " " for c in line[start:][:_EXCERPT_WIDTH])
        excerpt = f"  {self.name}, line {row + 1}:\n    {shown}"
        if length:
            excerpt += f"\n    {' ' * (column - start)}{'^' * min(length, _EXCERPT_WIDTH)}"
        return excerpt


def _statements(lines: list[str]) -> Iterator[tuple[Key, int]]:
    """The full key and the row of each table header and assignment."""
    table: Key = ()
    repeats: Counter[Key] = Counter()
    for row, line in enumerate(lines):
        if header := _HEADER.match(line):
            table = _split(header[2])
            if header[1] == "[[":
                if not repeats[table]:
                    yield table, row
                repeats[table] += 1
                table = (*table, repeats[table] - 1)
            yield table, row
        elif assignment := _ASSIGNMENT.match(line):
            yield (*table, *_split(assignment[1])), row


def _split(dotted: str) -> Key:
    return tuple(part.strip("\"'") for part in re.findall(_PART, dotted))


def locating_errors(source: Source | None) -> AbstractContextManager[None]:
    """A scenario that was made in code has no lines to show."""
    return source.locating_errors() if source else nullcontext()
