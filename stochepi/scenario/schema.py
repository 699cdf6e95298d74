"""The keys of a scenario file and the type of each, with pydantic's errors put in our words."""

import difflib
import math
import typing
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError
from pydantic_core import ErrorDetails

from stochepi import limits
from stochepi.errors import InputError, Key, unknown
from stochepi.formats.tables.sources.objects import is_labelled
from stochepi.model.data import DISTRIBUTIONS
from stochepi.model.outcome import Kind


def number_or_expression(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("should be a number, or an expression in quotes")
    if abs(value) > 1e308 or math.isnan(value):
        raise ValueError("should be a finite number")
    return value


def _whole(value: Any) -> Any:
    """Accept 1e4 for 10000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _seed(value: Any) -> Any:
    """Accept the decimal string that an archive records."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _value_or_values(value: Any) -> Any:
    """Arrays, series and files are checked once their groups are known."""
    is_several = isinstance(value, dict | list) or is_labelled(value)
    return value if is_several else number_or_expression(value)


def _members(value: Any) -> Any:
    value = _whole(value)
    if (type(value) is int and value > 0) or (isinstance(value, dict) and "file" in value):
        return value
    if isinstance(value, list) and value and all(type(item) in (str, int) for item in value):
        return value
    raise ValueError("should be a list of labels, a count above 0, or { file = ... }")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _source(value: Any) -> Any:
    if isinstance(value, str) or is_labelled(value):
        return value
    raise ValueError("should be a path in quotes")


def _column(value: Any) -> Any:
    if isinstance(value, str) or (type(value) is int and value > 0):
        return value
    raise ValueError("should be a title in quotes, or a number from 1")


def _columns(value: Any) -> Any:
    return list(map(_column, value)) if isinstance(value, list) else _column(value)


def _filter(value: Any) -> Any:
    if value == [] or not all(isinstance(v, str | int | float | date) for v in _listed(value)):
        raise ValueError("should be a text, a number or a date, or a list of them")
    return value


def _missing(value: Any) -> Any:
    if value == "skip" or (type(value) in (int, float) and abs(value) < 1e308):
        return value
    raise ValueError('should be a number, or "skip"')


Value = Annotated[float | str, PlainValidator(number_or_expression)]
Values = Annotated[Any, PlainValidator(_value_or_values)]
Positive = Annotated[float, Field(gt=0)]
PositiveWhole = Annotated[int, BeforeValidator(_whole), Field(ge=1)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class ModelTable(Table):
    compartments: Annotated[list[str], Field(min_length=1)]
    infected: list[str] = []
    infections: list[str] | None = None
    importations: list[str] = []
    definitions: dict[str, Value] = {}
    transitions: Annotated[dict[str, str], Field(min_length=1)]
    stages: dict[str, Annotated[PositiveWhole, Field(le=1000)]] = {}
    ode_only: list[str] = []
    empty_source: Literal["wait", "error"] = "wait"


class RunTable(Table):
    start_date: datetime | date | None = None
    t_end: Positive | None = None
    output_step: Positive | None = None
    times: Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=1)] | None = None
    realizations: Annotated[PositiveWhole, Field(le=limits.REALIZATIONS)] = 1000
    method: Literal["gillespie", "tau-leap", "split-step", "ode"] = "gillespie"
    leap_tolerance: Annotated[float, Field(gt=0, le=0.2)] = 0.03
    step: Positive | None = None
    period: Positive | None = None
    seed: Annotated[int, BeforeValidator(_seed), Field(ge=0, lt=2**128)] | None = None
    system_size: Positive = 1
    outbreak_threshold: Annotated[PositiveWhole, Field(le=limits.COUNT)] | None = None
    interval_width: Annotated[float, Field(ge=1e-4, lt=1)] | None = None
    stop_at_threshold: bool = False
    record: Literal["trajectories", "summary"] = "trajectories"
    count: list[str] = []
    observe: list[str] = []
    time_unit: Annotated[str, Field(min_length=1)] = "day"


# A scenario that has a parameter or a compartment of such a name means that by it.
KEYS_THAT_YIELD = frozenset({"period", "start_date", "step"})


class SeriesTable(Table):
    times: Annotated[list[Value], Field(min_length=1, max_length=limits.EVENT_TIMES)]
    values: list[Values]
    interpolation: Literal["step", "linear"] = "step"
    read: str = ""  # from which table, and how


class FileTable(Table):
    file: Annotated[Any, PlainValidator(_source)]
    column: Annotated[Any, PlainValidator(_columns)] = None
    time: Annotated[Any, PlainValidator(_column)] = None
    labels: Annotated[Any, PlainValidator(lambda value: _columns(_listed(value)))] = None
    where: dict[str, Annotated[Any, PlainValidator(_filter)]] = {}
    missing: Annotated[Any, PlainValidator(_missing)] = None
    aggregate: Literal["sum"] | None = None
    transpose: bool = False
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Annotated[Any, PlainValidator(_column)] = None
    interpolation: Literal["step", "linear"] | None = None


class EventTable(Table):
    at: Annotated[list[Value], BeforeValidator(_listed), Field(min_length=1)] | None = None
    every: Value | None = None
    when: str | None = None
    once: bool = False
    fire_at_start: bool = True
    set: dict[str, Value] = {}
    move: Annotated[list[str], BeforeValidator(_listed)] = []


class OutcomeTable(Table):
    max: Value | None = None
    min: Value | None = None
    final: Value | None = None
    ever: str | None = None
    first: str | None = None
    duration: str | None = None
    spells: str | None = None
    at_least: Annotated[float, Field(ge=0)] | None = None

    @property
    def kind(self) -> Kind:
        kinds: list[Kind] = [k for k in typing.get_args(Kind) if getattr(self, k) is not None]
        if len(kinds) != 1:
            raise InputError(
                f"an outcome is of one kind, and this has {' and '.join(kinds) or 'none'}",
                f'Give one of {", ".join(typing.get_args(Kind))}, as in {{ max = "I" }}.',
            )
        return kinds[0]


class DistributionTable(Table):
    distribution: Literal[
        "uniform", "log_uniform", "normal", "lognormal", "gamma", "beta", "exponential"
    ]
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sd: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None


class DataTable(FileTable):
    file: Annotated[Any, PlainValidator(_source)] = None
    times: Annotated[list[float], Field(min_length=1)] | None = None
    values: list[Any] | None = None
    read: str = ""  # from which table, and how
    distribution: Literal["poisson", "negative_binomial", "binomial", "normal", "exact"]
    mean: Value | None = None
    size: Value | None = None
    trials: Value | None = None
    probability: Value | None = None
    sd: Value | None = None
    value: Value | None = None

    @property
    def arguments(self) -> dict[str, float | str]:
        wanted = DISTRIBUTIONS[self.distribution].keys
        every = {key for each in DISTRIBUTIONS.values() for key in each.keys}
        for key in sorted((every & self.model_fields_set).symmetric_difference(wanted)):
            cause = f"`{key}` is missing" if key in wanted else f"`{key}` has no meaning here"
            raise InputError(cause, f"{self.distribution!r} takes {' and '.join(wanted)}.")
        return {key: getattr(self, key) for key in wanted}


class PolicyTable(Table):
    """Its contents are checked as part of the scenario that it makes."""

    events: list[dict[str, Any]] = []
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}


class SweepRange(Table):
    start: float = Field(alias="from")
    to: float
    count: Annotated[PositiveWhole, Field(ge=2, le=limits.SWEEP_POINTS)]
    log: bool = False


class SweepList(Table):
    values: Annotated[list[float], Field(min_length=1)]


class PlotTable(Table):
    phase_plane: list[str] = []
    overlay: list[str] = []


class BifurcationTable(Table):
    parameter: str
    start: float = Field(alias="from")
    to: float
    compartment: str | None = None


class Document(Table):
    title: str = ""
    model: ModelTable
    groups: dict[str, Annotated[Any, PlainValidator(_members)]] = {}
    parameters: dict[str, Values] = {}
    initial: dict[str, Values] = {}
    run: RunTable = RunTable()
    sweep: dict[str, Any] = {}
    events: list[EventTable] = []
    outcomes: dict[str, OutcomeTable] = {}
    data: dict[str, DataTable] = {}
    uncertain: dict[str, dict[str, Any]] = {}
    policies: dict[str, PolicyTable] = {}
    plot: PlotTable = PlotTable()
    bifurcation: BifurcationTable | None = None


_EXPECTED = {
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "list_type": "should be a list in [ ]",
    "string_type": "should be text in quotes",
    "float_type": "should be a number, without quotes",
    "int_type": "should be a whole number, without quotes",
    "bool_type": "should be true or false",
    "too_short": "should not be empty",
}

TableType = typing.TypeVar("TableType", bound=Table)


def validate(table: type[TableType], content: Any, *key: str | int) -> TableType:
    """Check `content`, which stands at `key` in the scenario."""
    try:
        return table.model_validate(content)
    except ValidationError as failure:
        # A misspelt key also makes the right one go missing; the misspelling is the cause.
        first = min(failure.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise _explain(table, first, key) from None


def _explain(table: type[Table], details: ErrorDetails, prefix: Key) -> InputError:
    key, kind, given = (*prefix, *details["loc"]), details["type"], details["input"]
    if key == ("events",):
        return InputError("events are a list of tables", "Start each with [[events]].", key=key)
    if kind == "extra_forbidden":
        return _unknown_key(table, details["loc"], key)
    if kind == "too_long":
        count, limit = details["ctx"]["actual_length"], details["ctx"]["max_length"]
        return InputError(f"{count:,} times, but the limit is {limit:,}", "List fewer.", key=key)
    if kind == "missing":
        return InputError("this key is missing", "Add it; `stochepi new sir` shows how.", key=key)
    if kind == "literal_error" and isinstance(given, str):
        return unknown("choice", given, details["ctx"]["expected"].split("'")[1::2], key=key)
    expected = _EXPECTED.get(kind) or "should" + details["msg"].partition("should")[2]
    return InputError(f"{given!r:.60} cannot be used here", f"It {expected}.", key=key)


def _unknown_key(table: type[Table], location: Key, key: Key) -> InputError:
    parts = iter(location[:-1])
    for part in parts:
        annotation: Any = table.model_fields[str(part)].annotation
        if typing.get_origin(annotation) in (dict, list):
            next(parts)  # the name or the number of one of its tables
        table = next((t for t in typing.get_args(annotation) if t is not str), annotation)
    valid = [field.alias or name for name, field in table.model_fields.items()]
    valid += ["use", "sbml"] if table is ModelTable else []
    error = unknown("key", str(key[-1]), valid, key=key)
    for section, other in (("run", RunTable), ("model", ModelTable)):
        if key[-1] in other.model_fields and key[0] not in ("sweep", "policies"):
            error.remedy = f"Move it under [{section}]."
    if key[0] == "run" and (
        meant := difflib.get_close_matches(str(key[-1]), Document.model_fields, 1, 0.85)
    ):
        error.remedy = f"Did you mean {meant[0]!r}, which stands outside [run]?"
    if key[0] == "run" and error.remedy.startswith("Choose"):
        error.remedy += " A parameter goes under `parameters`."
    if key[0] == "policies" and error.remedy.startswith("Choose"):
        error.remedy += " Write it as in parameters = { beta = 0.2 }."
    if key[-1] == "title":
        error.remedy = "Move it to the top of the file, before any [table]."
    return error
