"""Between dates and the time that has elapsed since a run's start."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stochepi.errors import InputError
from stochepi.formats.dates import as_moment, shortest

SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "week": 604_800,
    "year": 31_557_600,
}
_ABBREVIATIONS = {"d": "day", "wk": "week", "yr": "year", "y": "year", "h": "hour", "hr": "hour"}


def unit_name(label: str) -> str | None:
    """One of SECONDS, or "month". None for a unit that we do not know."""
    word = label.strip().lower().partition(" since ")[0].removesuffix("s")
    word = _ABBREVIATIONS.get(word, word)
    return word if word in SECONDS or word == "month" else None


@dataclass(frozen=True)
class Calendar:
    start: datetime | None = None
    unit: str = "day"  # as the user wrote it
    is_unit_stated: bool = False

    @property
    def year(self) -> int:
        """That which years of two digits are near."""
        return self.start.year if self.start else 2000

    @property
    def year_length(self) -> float | None:
        """In units of time, if we know the unit."""
        name = unit_name(self.unit)
        return 12 if name == "month" else SECONDS["year"] / SECONDS[name] if name else None

    def elapsed(self, day: date) -> float:
        if self.start is None:
            raise InputError(
                f"{shortest(as_moment(day))} is a date, but the run has no start_date",
                "Give the date of time 0 under [run], as in start_date = 2026-01-05.",
            )
        return self.length(as_moment(day) - self.start)

    def length(self, span: timedelta) -> float:
        # Rounded as output times are, so that an event shows in the output for its own date.
        return float(f"{span.total_seconds() / self.seconds:.14g}")

    def dates(self, times: ArrayLike) -> NDArray[np.datetime64]:
        """To the second."""
        seconds = np.round(np.asarray(times, float) * self.seconds).astype("timedelta64[s]")
        return np.asarray(np.datetime64(self.start, "s") + seconds)

    def day(self, time: float) -> str:
        return str(self.dates(time).astype("datetime64[D]"))

    def from_year(self, year: float) -> datetime:
        """The moment of a year such as 1950 or 1950.25."""
        assert self.start is not None
        if unit_name(self.unit) == "year":  # then calendar years must stay exactly 1 apart
            first, length = _year_span(self.start.year)
            since_start = year - self.start.year - (self.start - first) / length
            return self.start + timedelta(seconds=since_start * SECONDS["year"])
        first, length = _year_span(int(year))
        return first + length * (year % 1)

    @property
    def seconds(self) -> int:
        """In one unit of time."""
        if (name := unit_name(self.unit)) not in SECONDS:
            raise InputError(
                f"dates and durations cannot be counted in the unit {self.unit!r}",
                'Give the rates per "day", "week" or "year", and set time_unit to that.',
                key=("run", "time_unit"),
            )
        return SECONDS[name]


def _year_span(year: int) -> tuple[datetime, timedelta]:
    return datetime(year, 1, 1), datetime(year + 1, 1, 1) - datetime(year, 1, 1)
