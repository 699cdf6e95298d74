"""What the user sees when something is wrong."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]


class StochepiError(Exception):
    """Base of the errors whose message is meant for the user."""


class InputError(StochepiError, ValueError):
    """A scenario, option or file cannot be used. The message gives place, cause and remedy."""

    def __init__(self, cause: str, remedy: str = "", *, key: Key = (), culprit: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy
        self.key = key
        self.culprit = culprit  # the text to underline in the user's line
        self.place = ""  # file, line and excerpt, once someone who has the file has found them

    def __str__(self) -> str:
        where = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in self.key)
        heading = f"{where[1:]}: {self.cause}" if where else self.cause
        return "\n".join(part for part in (heading, self.place, self.remedy) if part)


class SimulationError(StochepiError, RuntimeError):
    """A valid scenario could not be run to its end."""


class NotApplicableError(StochepiError):
    """A theoretical quantity is not defined for this model. The message is the reason."""


class StochepiWarning(UserWarning):
    """A result stands, but may not mean what it seems to."""


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Blame `key` of the scenario for input errors that do not yet know their place."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


def unknown(kind: str, name: str, valid: Iterable[str], *, key: Key = ()) -> InputError:
    """The error for a misspelt name, with the nearest valid spelling as its remedy."""
    choices = list(dict.fromkeys(valid))
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(name.lower(), by_lower_case, n=1):
        remedy = f"Did you mean {by_lower_case[nearest[0]]!r}?"
    elif choices:
        remedy = f"Choose from: {', '.join(choices[:20])}{', ...' if choices[20:] else '.'}"
    else:
        remedy = "Define it first, or remove it."
    return InputError(f"unknown {kind} {name!r}", remedy, key=key, culprit=name)


def unsupported(feature: str, remedy: str = "Remove it.", *, key: Key = ()) -> InputError:
    return InputError(f"this version of stochepi does not support {feature}", remedy, key=key)
