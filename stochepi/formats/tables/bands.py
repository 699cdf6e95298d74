"""Labels such as 7, 0-4, [5,18) and 75+, as ranges of ages."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from stochepi.formats.tables.cells import comparable

_N = r"(\d+(?:\.\d+)?)"
_WORDS = re.compile(r"\b(?:aged?|ages|years?|yrs?|old|of)\b|(?<=\d)y(?:ears?|rs?)?\b|^y(?=[\d_])")
_FROM_TO = re.compile(rf"{_N}(?:-|to|_){_N}")
_INTERVAL = re.compile(rf"([\[(]){_N}[,;](?:{_N}|\+?inf)([\])])")
_AND_OVER = re.compile(rf"{_N}_?(?:\+|plus|(?:and|or)(?:over|older|above|more))|(?:>=|≥|ge){_N}")
_UNDER = re.compile(rf"(?:<|under|lt){_N}")


class Band(NamedTuple):
    """It holds `low` and not `high`."""

    low: float
    high: float


def bands(labels: Sequence[str], *, are_lower_limits: bool = False) -> list[Band] | None:
    """None unless all are bands that do not overlap. A lone number is a single year.

    Whether 0-5 holds the age 5 shows in where the next band starts.
    """
    texts = [_WORDS.sub("", comparable(label)).replace(" ", "").strip("_") for label in labels]
    if are_lower_limits and all(re.fullmatch(_N, text) for text in texts):
        lows = sorted(map(float, texts))
        ends = dict(zip(lows, [*lows[1:], math.inf], strict=True))
        return [Band(float(text), ends[float(text)]) for text in texts]
    for holds_its_end in (True, False):
        found = [_band(text, holds_its_end) for text in texts]
        known = sorted(band for band in found if band and band.low < band.high)
        gaps = [later.low - earlier.high for earlier, later in itertools.pairwise(known)]
        if len(known) == len(texts) and not any(gap < 0 if holds_its_end else gap for gap in gaps):
            return [band for band in found if band]
    return None


def _band(text: str, holds_its_end: bool) -> Band | None:
    if re.fullmatch(r"\d+", text):
        return Band(float(text), float(text) + 1)
    if match := _FROM_TO.fullmatch(text):
        return Band(float(match[1]), float(match[2]) + holds_its_end)
    if match := _INTERVAL.fullmatch(text):
        high = float(match[3] or math.inf) + (match[4] == "]")
        return Band(float(match[2]) + (match[1] == "("), high)
    if match := _AND_OVER.fullmatch(text):
        return Band(float(match[1] or match[2]), math.inf)
    if match := _UNDER.fullmatch(text):
        return Band(0.0, float(match[1]))
    return None
