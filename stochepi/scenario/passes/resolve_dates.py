"""Dates and durations, wherever a time may stand, turned into elapsed time."""

import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from typing import Any

from stochepi.errors import InputError, Key, at
from stochepi.expressions.parser import QUOTED
from stochepi.formats.calendar import SECONDS, Calendar
from stochepi.formats.dates import DateError, as_moment, looks_like_a_date, read_dates, shortest
from stochepi.model.groups import base_name
from stochepi.scenario.schema import FileTable

_ISO = r"(?:1[5-9]|2[0-4])\d\d-(?:0[1-9]|1[0-2])-[0-3]\d(?:T\d\d:\d\d(?::\d\d)?)?"
_ANY = r"\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d{4}-W?\d\d(?:-[1-7])?|\d{8}"
# 1/7/2000 may well be a rate. So any spelling is a date beside t, and elsewhere only the ISO one.
_IN_AN_EXPRESSION = re.compile(
    rf"\[(?:{QUOTED}|[^\]'])*\]"
    rf"|(?P<test>\bt\s*[<>=!]=?\s*)'?(?P<tested>{_ISO}|{_ANY})'?(?![\w.])"
    rf"|(?<![\w.])'?(?P<iso>{_ISO})'?(?![\w.])"
    rf"|(?<![\w.])'?(?P<before>{_ANY.replace('mark', 'sign')})'?(?=\s*[<>=!]=?\s*t\b)"
)
_NO_YEAR = re.compile(r"0\d[-/]\d\d?|\d\d?[-/]0\d")
_LAST_YEAR = 9999


def read_calendar(document: Mapping[str, Any]) -> Calendar:
    run = document.get("run")
    run = run if isinstance(run, dict) else {}
    start, unit = run.get("start_date"), run.get("time_unit", "day")
    with at("run", "start_date"):
        if type(start) in (str, int) and looks_like_a_date(str(start)):
            start = _read([str(start)], Calendar())[0]
        if start is not None and not isinstance(start, date):
            raise InputError(f"{start!r:.40} is no date", "Write it as in 2026-01-05.")
    calendar = Calendar(as_moment(start) if start else None, str(unit), "time_unit" in run)
    if start and isinstance(unit, str):
        calendar.length(timedelta())  # refuses a unit in which dates cannot be counted
    return calendar


def check_end(calendar: Calendar, end: float | None) -> None:
    if (
        calendar.start
        and end
        and end * calendar.seconds / SECONDS["year"] > _LAST_YEAR - calendar.year
    ):
        raise InputError(
            f"the run would end after the year {_LAST_YEAR}",
            "Lower t_end, or remove start_date.",
            key=("run", "t_end"),
        )


def without_durations(value: Any, calendar: Calendar) -> Any:
    """A scenario file has no way to hold one, so Python's become numbers for good."""
    return _mapped(value, (), lambda v: calendar.length(v) if isinstance(v, timedelta) else v)


def without_dates(document: Mapping[str, Any], calendar: Calendar) -> dict[str, Any]:
    """A copy. What is no valid table is left for the schema to report."""
    resolver, timed = _Resolver(calendar), _names_of_times(document)
    found = dict(document)

    def replace(section: str, change: Callable[[str, Any], Any]) -> None:
        if isinstance(table := document.get(section), dict):
            found[section] = {key: change(key, value) for key, value in table.items()}

    def by_name(section: str) -> Callable[[str, Any], Any]:
        def change(name: str, value: Any) -> Any:
            if isinstance(value, dict) and "times" in value:
                return series_without_dates(value, calendar, (section, name))
            is_time = base_name(name) in timed
            return (resolver.times if is_time else resolver.values)(value, (section, name))

        return change

    def by_key(section: str) -> Callable[[str, Any], Any]:
        return lambda key, value: resolver.values(value, (section, key))

    def in_run(key: str, value: Any) -> Any:
        if key == "start_date" and calendar.start:
            return shortest(calendar.start)
        return resolver.horizon(value, ("run", key)) if key in ("t_end", "times") else value

    def in_data(name: str, stream: Any) -> Any:
        def change(key: str, value: Any) -> Any:
            if key == "read" or key in FileTable.model_fields:
                return value
            return (resolver.times if key == "times" else resolver.values)(
                value, ("data", name, key)
            )

        return {k: change(k, v) for k, v in stream.items()} if isinstance(stream, dict) else stream

    replace("run", in_run)
    replace("parameters", by_name("parameters"))
    replace("sweep", by_name("sweep"))
    for section in ("model", "outcomes", "uncertain", "bifurcation"):
        replace(section, by_key(section))
    replace("data", in_data)
    if isinstance(events := document.get("events"), list):
        found["events"] = [
            {
                key: (resolver.times if key == "at" else resolver.values)(v, ("events", k, key))
                for key, v in event.items()
            }
            if isinstance(event, dict)
            else event
            for k, event in enumerate(events)
        ]
    return found


def series_without_dates(series: Mapping[str, Any], calendar: Calendar, key: Key) -> dict[str, Any]:
    resolver = _Resolver(calendar)
    found = {**series, "times": resolver.times(series["times"], (*key, "times"))}
    if "values" in series:
        found["values"] = resolver.values(series["values"], (*key, "values"))
    return found


class _Resolver:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def values(self, value: Any, key: Key) -> Any:
        """Where a date is one of many things that could stand."""
        return _mapped(value, key, self._value)

    def times(self, value: Any, key: Key) -> Any:
        """Where a time is meant. The dates in one list share their order of day and month."""
        items = value if isinstance(value, list) else [value]
        for item in (item for item in items if isinstance(item, str) and _NO_YEAR.fullmatch(item)):
            raise InputError(f"{item!r} looks like a date without a year", "Add the year.", key=key)
        texts = [text for text in map(self._date_text, items) if text]
        with at(*key):
            days = dict(zip(texts, _read(texts, self._calendar), strict=True))
        items = [days.get(self._date_text(item), item) for item in items] if days else items
        return self.values(items if isinstance(value, list) else items[0], key)

    def horizon(self, value: Any, key: Key) -> Any:
        found = self.times(value, key)
        for given, time in zip(
            *(v if isinstance(v, list) else [v] for v in (value, found)), strict=True
        ):
            if (
                given is not time
                and isinstance(time, float)
                and (time < 0 or (key[1] == "t_end" and not time))
            ):
                raise InputError(
                    f"{given} is not after start_date", "Correct one of them.", key=key
                )
        return found

    def _date_text(self, item: Any) -> str:
        if type(item) is int and self._calendar.start and self._calendar.seconds >= SECONDS["day"]:
            item = str(item) if item > 10**7 else item  # so many days would outlast the calendar
        is_date = isinstance(item, str) and looks_like_a_date(item)
        return str(item) if is_date and (self._calendar.start or not item.isdecimal()) else ""

    def _value(self, item: Any) -> Any:
        if isinstance(item, str) and re.fullmatch(_ISO, item):
            item = _read([item], self._calendar)[0]
        if isinstance(item, date):
            return self._calendar.elapsed(item)
        return _IN_AN_EXPRESSION.sub(self._number, item) if isinstance(item, str) else item

    def _number(self, match: re.Match[str]) -> str:
        text = match["tested"] or match["iso"] or match["before"]
        if not text or not self._date_text(text):
            return match[0]
        return (
            f"{match['test'] or ''}({self._calendar.elapsed(_read([text], self._calendar)[0])!r})"
        )


def _read(texts: list[str], calendar: Calendar) -> list[Any]:
    try:
        return read_dates(texts, calendar.year)
    except DateError as error:
        error.culprit = texts[error.index]
        error.remedy += " If it is arithmetic, put spaces around its signs."
        raise


def _names_of_times(document: Mapping[str, Any]) -> set[str]:
    """The words in an event's `at`, in a series' `times`, and in a test of t."""
    texts: list[Any] = []
    for section, key in (("events", "at"), ("parameters", "times")):
        tables = document.get(section)
        for table in (
            tables.values()
            if isinstance(tables, dict)
            else tables
            if isinstance(tables, list)
            else ()
        ):
            given = table.get(key) if isinstance(table, dict) else None
            texts += given if isinstance(given, list) else [given]

    def note_tests(item: Any) -> None:
        if isinstance(item, str):
            texts.extend(re.findall(r"\bt\s*[<>=]=?\s*(\w+)", item))
            texts.extend(re.findall(r"(\w+)\s*[<>=]=?\s*t\b", item))

    _mapped(
        [document.get(section) for section in ("model", "parameters", "events")], (), note_tests
    )
    return {word for text in texts if isinstance(text, str) for word in re.findall(r"\w+", text)}


def _mapped(value: Any, key: Key, change: Callable[[Any], Any]) -> Any:
    """The keys beside a file are left as they are."""
    if isinstance(value, dict):
        if "file" in value or "rows" in value:
            return value
        return {name: _mapped(item, (*key, name), change) for name, item in value.items()}
    if isinstance(value, list):
        if set(map(type, value)) <= {int, float}:
            return value
        return [_mapped(item, key, change) for item in value]
    try:
        return change(value)
    except InputError as error:
        error.key = error.key or key
        raise
