"""Dates in their usual spellings. One that could be read two ways is refused."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from stochepi.errors import InputError

# Written out, since those of the standard library follow the locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_MONTH = f"(?P<m>{'|'.join(_MONTHS)})"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>[12]\d{3})"
_GAP = r"[-/., ]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
# A time zone is left aside: a day's count belongs to the date that is written.
_CLOCK = (
    r"(?:[t, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_CERTAIN = ""  # in place of a format, for a spelling that has one reading
_SPELLINGS = [
    (form, re.compile(_WEEKDAY + pattern + _CLOCK, re.ASCII))
    for form, pattern in (
        (_CERTAIN, rf"{_YEAR}(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)"),
        (_CERTAIN, r"(?P<y>(?:1[5-9]|2[0-4])\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)"),
        (_CERTAIN, r"(?P<y>(?:1[5-9]|2[0-4])\d\d)-(?P<m>0[1-9]|1[0-2])"),
        (_CERTAIN, rf"{_YEAR}-?w(?P<week>\d\d)(?:-?(?P<d>[1-7]))?"),
        (_CERTAIN, rf"{_DAY}{_GAP}{_MONTH}{_GAP}(?P<y>\d\d|\d{{4}})"),
        (_CERTAIN, rf"{_MONTH}{_GAP}{_DAY}[-/., ]+(?P<y>\d\d|\d{{4}})"),
        (_CERTAIN, rf"{_YEAR}{_GAP}{_MONTH}(?:{_GAP}{_DAY})?"),
        (_CERTAIN, rf"{_MONTH}{_GAP}{_YEAR}"),
        ("%d/%m/%Y", rf"(?P<d>\d\d?)(?P<s>[-/.])(?P<m>\d\d?)(?P=s){_YEAR}"),
        ("%m/%d/%Y", rf"(?P<m>\d\d?)(?P<s>[-/.])(?P<d>\d\d?)(?P=s){_YEAR}"),
        ("%d/%m/%y", r"(?P<d>\d\d?)(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<y>\d\d)"),
        ("%m/%d/%y", r"(?P<m>\d\d?)(?P<s>[-/.])(?P<d>\d\d?)(?P=s)(?P<y>\d\d)"),
        ("%y/%m/%d", r"(?P<y>\d\d)(?P<s>[-/.])(?P<m>\d\d)(?P=s)(?P<d>\d\d)"),
    )
]
_LONGEST = 60
_WRITE_ISO = "Write it as year-month-day, as in 2026-01-05."


class DateError(InputError):
    """About the text at `index`. Any `formats` would each settle it."""

    def __init__(self, cause: str, index: int, formats: Sequence[str] = ()) -> None:
        super().__init__(cause, _WRITE_ISO)
        self.index, self.formats = index, formats


def looks_like_a_date(text: str) -> bool:
    """Whether or not there is such a day."""
    return bool(_matches(text))


def read_dates(texts: Sequence[str], near: int, date_format: str | None = None) -> list[datetime]:
    """With day and month in one order throughout. A short year is the one nearest to `near`."""
    first_at = {text: index for index, text in reversed(list(enumerate(texts)))}
    readings: dict[str, dict[str, datetime]] = {}
    common: list[str] = []
    for text in dict.fromkeys(texts):
        own = _formatted(text, date_format, near) if date_format else _readings(text, near)
        if not own:
            what = f"does not have the format {date_format}" if date_format else "is no date"
            raise DateError(f"{text!r:.40} {what}", first_at[text])
        common = [form for form in (common if readings else own) if form in own]
        if not common:
            cause = f"{text!r} has its day and month in another order than {texts[0]!r}"
            raise DateError(cause, first_at[text])
        readings[text] = own
    for text, own in readings.items():
        if len(days := dict.fromkeys(own[form] for form in common)) > 1:
            mark = re.findall(r"[-/.]", text)[0]
            formats = [form.replace("/", mark) for form in common]
            cause = f"{text!r} could be {' or '.join(map(_in_words, days))}"
            raise DateError(cause, first_at[text], formats)
    return [readings[text][common[0]] for text in texts]


def as_moment(day: date) -> datetime:
    if isinstance(day, datetime):
        return day.replace(tzinfo=None)
    return datetime.combine(day, time())


def shortest(moment: datetime) -> date:
    """Without a time of day, if that is midnight."""
    return moment if moment.time() != time() else moment.date()


def _in_words(day: datetime) -> str:
    return f"{day.day} {_MONTH_NAMES.split()[day.month - 1].title()} {day.year}"


def _matches(text: str) -> list[tuple[str, re.Match[str]]]:
    if not 6 <= len(text) <= _LONGEST:
        return []
    text = re.sub("[\u2010-\u2015]", "-", text.strip().lower())
    return [(form, match) for form, pattern in _SPELLINGS if (match := pattern.fullmatch(text))]


def _readings(text: str, near: int) -> dict[str, datetime]:
    found = {}
    for form, match in _matches(text):
        with suppress(ValueError):
            found[form] = _moment(match.groupdict(), near)
    return found


def _formatted(text: str, date_format: str, near: int) -> dict[str, datetime]:
    # A spreadsheet may add the time of day to every date.
    for tried in (text, re.sub(r"[T ]0?0:00(:00)?$", "", text)):
        with suppress(ValueError, re.error):
            moment = as_moment(datetime.strptime(tried, date_format))
            year = _full_year(moment.year % 100, near) if "%y" in date_format else moment.year
            return {_CERTAIN: moment.replace(year=year)}
    return {}


def _moment(parts: dict[str, str], near: int) -> datetime:
    year = int(parts["y"]) if len(parts["y"]) == 4 else _full_year(int(parts["y"]), near)
    day = int(parts.get("d") or 1)
    if week := parts.get("week"):
        midnight = datetime.fromisocalendar(year, int(week), day)
    else:
        midnight = datetime(year, _MONTHS.get(parts["m"]) or int(parts["m"]), day)
    hour = int(parts["hour"] or 0)
    hour = hour % 12 + 12 * (parts["half"] == "pm") if parts["half"] else hour
    clock = midnight.replace(hour=hour, minute=int(parts["minute"] or 0))
    return clock + timedelta(seconds=float(parts["second"] or 0))


def _full_year(short: int, near: int) -> int:
    return near + (short - near + 50) % 100 - 50
