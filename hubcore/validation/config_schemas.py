"""The hubverse schemas of ``tasks.json``, ``admin.json`` and ``target-data.json``, as pydantic types."""

import json
import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    create_model,
)

from hubcore.errors import listing
from hubcore.hub.layout import ROUND_ID
from hubcore.submissions.table import clipped
from hubcore.tables.types import ColumnType
from hubcore.validation.wording import as_day

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:([-\w.~:/?#\[\]@!$&'()*+,;=]|%[0-9A-Fa-f]{2})*", re.ASCII)
_ATOM, _LABEL = r"[-\w!#$%&'*+/=?^`{|}~]+", r"[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?"
_EMAIL = re.compile(rf"{_ATOM}(\.{_ATOM})*@({_LABEL}\.)+{_LABEL}", re.ASCII)


def is_uri(text: str) -> bool:
    return bool(_URI.fullmatch(text))


def is_email(text: str) -> bool:
    return len(text) <= 320 and bool(_EMAIL.fullmatch(text))


Shape = Any


def scalar(wanted: str, test: Callable[[Any], object]) -> Shape:
    def validate(value: Any) -> Any:
        if not test(value):
            raise ValueError(f"must be {wanted}")
        return value

    return Annotated[Any, PlainValidator(validate)]


def is_number(value: Any) -> bool:
    return type(value) in (int, float)


def is_integer(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


def is_date(value: Any) -> bool:
    return isinstance(value, str) and not math.isnan(as_day(value))


def text(longest: int) -> Shape:
    return scalar(
        f"a text of at most {longest} characters", lambda v: isinstance(v, str) and len(v) <= longest
    )


def one_of(*choices: str) -> Shape:
    return scalar(
        f"one of {listing(choices)}" if len(choices) > 1 else repr(choices[0]), lambda v: v in choices
    )


def exactly(value: int) -> Shape:
    return scalar(str(value), lambda v: is_number(v) and v == value)


TEXT = scalar("a text", lambda v: isinstance(v, str))
BOOLEAN = scalar("true or false", lambda v: isinstance(v, bool))
NULL = scalar("null", lambda v: v is None)
NUMBER = scalar("a number", is_number)
INTEGER = scalar("a whole number", is_integer)
COUNT = scalar("a whole number from 1 up", lambda v: is_integer(v) and v >= 1)
DATE = scalar("a date, YYYY-MM-DD", is_date)
URI = scalar("a URL", lambda v: isinstance(v, str) and is_uri(v))
EMAIL = scalar("an email address", lambda v: isinstance(v, str) and is_email(v))
OBJECT = dict[str, Any]


def _no_repeats(items: list[Any]) -> list[Any]:
    seen = set()
    for item in items:
        key = json.dumps(item, sort_keys=True) if isinstance(item, bool | list | dict) else (item,)
        if key in seen:
            raise ValueError(f"must not list {clipped(json.dumps(item))} twice")
        seen.add(key)
    return items


def array(item: Shape, *, unique: bool = False, nullable: bool = False) -> Shape:
    shape: Shape = Annotated[list[item], AfterValidator(_no_repeats)] if unique else list[item]
    return shape | None if nullable else shape


def record(
    required: Mapping[str, Shape], optional: Mapping[str, Shape] | None = None, *, closed: bool
) -> Shape:
    """Return the shape of an object. One that is ``closed`` refuses other keys."""
    fields: dict[str, Any] = {
        f"field_{position}": (shape, Field(alias=key) if key in required else Field(None, alias=key))
        for position, (key, shape) in enumerate({**required, **(optional or {})}.items())
    }
    config = ConfigDict(strict=True, extra="forbid" if closed else "ignore", defer_build=True)
    return create_model("Object", __config__=config, **fields)


def provided(shape: Shape, rule: Callable[[dict[str, Any]], object], wanted: str) -> Shape:
    """Return the shape of an object whose keys must also meet a rule together."""

    def validate(value: Any) -> Any:
        if isinstance(value, dict) and not rule(value):
            raise ValueError(f"must {wanted}")
        return value

    return Annotated[shape, BeforeValidator(validate)]


def chosen(choose: Callable[[Any], Shape]) -> Shape:
    """Return a shape that depends on the value. pydantic keeps the places of the inner errors."""
    return Annotated[Any, PlainValidator(lambda value: adapter(choose(value)).validate_python(value))]


@cache
def adapter(shape: Shape) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


Version = tuple[int, ...]

COLUMN_TYPES = get_args(ColumnType)
FILE_FORMATS = array(one_of("csv", "parquet", "arrow"))
_CODE = scalar("a whole number or a text", lambda v: isinstance(v, str) or is_integer(v))
_LEVEL = scalar("a number from 0 to 1", lambda v: is_number(v) and 0 <= v <= 1)
_NA = array(one_of("NA"), nullable=True)


def when(condition: bool, **fields: Shape) -> dict[str, Shape]:
    return fields if condition else {}


@cache
def tasks_model(version: Version) -> Shape:
    derived = when(version >= (4,), derived_task_ids=array(TEXT, unique=True, nullable=True))
    return record(
        {"schema_version": URI, "rounds": array(_round(version, derived))},
        derived | when(version >= (3, 0, 1), output_type_id_datatype=one_of("auto", *COLUMN_TYPES)),
        closed=version >= (1,),
    )


def _round(version: Version, derived: dict[str, Shape]) -> Shape:
    strict = version >= (4,)
    task = {
        "task_ids": _task_ids(version),
        "output_type": _output_types(version),
        "target_metadata": array(_target(version)),
    }
    relative = record({"relative_to": TEXT, "start": INTEGER, "end": INTEGER}, closed=strict)
    fixed = record({"start": DATE, "end": DATE}, closed=strict)
    shape = record(
        {
            "round_id_from_variable": BOOLEAN,
            "round_id": TEXT,
            "model_tasks": array(record(task, closed=strict)),
            "submissions_due": chosen(
                lambda due: fixed if isinstance(due, dict) and isinstance(due.get("start"), str) else relative
            ),
        },
        {"round_name": TEXT, "last_data_date": DATE, "file_format": FILE_FORMATS}
        | derived
        | when(version >= (6,), additional_metadata=OBJECT),
        closed=(1,) <= version < (3,) or version >= (6,),
    )
    if version < (5,):
        return shape
    return provided(
        shape,
        lambda v: v.get("round_id_from_variable") is not False or ROUND_ID.fullmatch(str(v.get("round_id"))),
        "have a round_id that is a date, or a word of letters, digits and underscores",
    )


@cache
def _lists(item: Shape, version: Version) -> Shape:
    values = array(item, unique=version >= (2,), nullable=True)
    return record({"required": values, "optional": values}, closed=version >= (4,))


def _task_ids(version: Version) -> Shape:
    items = (
        {"origin_date": DATE, "target_date": DATE, "scenario_id": _CODE, "horizon": _CODE}
        | dict.fromkeys(["location", "target", "age_group"], TEXT)
        | when(version >= (2,), forecast_date=DATE, target_end_date=DATE)
        | when((2,) <= version < (5,), target_variable=TEXT, target_outcome=TEXT)
    )

    @cache
    def with_names(names: tuple[str, ...]) -> Shape:
        checked = [name for name in names if name in items or version >= (2,)]
        return record({name: _lists(items.get(name, Any), version) for name in checked}, closed=False)

    return chosen(lambda value: with_names(tuple(value)) if isinstance(value, dict) else OBJECT)


def _output_types(version: Version) -> Shape:
    first, strict = version < (1,), version >= (4,)
    id_key = "type_id" if version < (2,) else "output_type_id"
    flag = when(strict, is_required=BOOLEAN)

    def ids(item: Shape) -> Shape:
        return (
            record({"required": array(item, unique=True)}, closed=True) if strict else _lists(item, version)
        )

    def value(bound: Shape) -> Shape:
        number_type = one_of(*["numeric"] * first, "double", "integer")
        return record({"type": number_type}, {"minimum": bound, "maximum": bound}, closed=strict)

    def output_type(id_shape: Shape, value_shape: Shape, key: str = id_key) -> Shape:
        return record({key: id_shape, "value": value_shape} | flag, closed=strict)

    null_id = provided(
        record({"required": _NA, "optional": _NA}, closed=False),
        lambda v: (v.get("required") is None) != (v.get("optional") is None),
        'have ["NA"] in one of required and optional, and null in the other',
    )
    point = output_type(
        record({"required": NULL}, closed=True) if strict else null_id,
        value(INTEGER if first else NUMBER),
    )
    probability = record(
        {"type": one_of(*["numeric"] * first, "double"), "minimum": exactly(0), "maximum": exactly(1)},
        closed=strict,
    )
    if version >= (3,):
        sample = output_type(_sample_params(strict), value(NUMBER), "output_type_id_params")
    else:
        sample = output_type(ids(COUNT), value(Any))
    type_models = {
        "mean": point,
        "median": point,
        "quantile": output_type(ids(_LEVEL), value(NUMBER)),
        "cdf": output_type(ids(_threshold(version)), probability),
        "categorical" if first else "pmf": output_type(ids(TEXT), probability),
        "sample": sample,
    }
    return record({}, type_models, closed=not first)


def _threshold(version: Version) -> Shape:
    def allowed(value: Any) -> object:
        if isinstance(value, str):
            return version >= (3, 0, 1) or re.fullmatch("EW[0-9]{6}", value)
        return is_number(value) and (version >= (4,) or value >= 0)

    number = "a number" if version >= (4,) else "a number from 0 up"
    return scalar(f"{number}, or {'a text' if version >= (3, 0, 1) else 'a week such as EW202501'}", allowed)


def _sample_params(strict: bool) -> Shape:
    required = {
        "type": one_of("character", "integer"),
        "min_samples_per_task": COUNT,
        "max_samples_per_task": COUNT,
    }
    optional = {"max_length": COUNT, "compound_taskid_set": array(TEXT, unique=True)}
    return provided(
        record(required | when(not strict, is_required=BOOLEAN), optional, closed=strict),
        lambda v: v.get("type") != "character" or "max_length" in v,
        "have max_length, as the type is character",
    )


def _target(version: Version) -> Shape:
    first = version < (1,)
    keys: Shape = dict[str, TEXT if version >= (4,) else Any] | None  # type: ignore[misc]
    types = ["continuous", "discrete", "date", "binary", "categorical" if first else "nominal", "ordinal"]
    shape = record(
        {
            "target_id": text(20 if first else 30),
            "target_name": text(100),
            "target_units": text(100),
            "target_type": one_of(*types, "compositional"),
            "target_keys": provided(keys, lambda v: version < (5,) or len(v) == 1, "have exactly one entry"),
            "is_step_ahead": BOOLEAN,
        },
        {"description": TEXT, "time_unit": one_of("day", "week", "month")}
        | when(version >= (6,), additional_metadata=OBJECT),
        closed=not first and version != (5, 1, 0),
    )
    return provided(
        shape,
        lambda v: v.get("is_step_ahead") is not True or "time_unit" in v,
        "have time_unit, as is_step_ahead is true",
    )


def _is_time_zone(value: Any) -> bool:
    try:
        return bool(ZoneInfo(value))
    except (KeyError, ValueError, TypeError, OSError):
        return False


@cache
def admin_model(version: Version) -> Shape:
    strict = version >= (6,)
    repository = {"host": one_of("github"), "owner": TEXT, "name": TEXT}
    required = {
        "schema_version": URI,
        "name": TEXT,
        "maintainer": TEXT,
        "contact": record({}, {"name": TEXT, "email": EMAIL}, closed=strict),
        "file_format": FILE_FORMATS,
        "timezone": scalar("an IANA time zone such as America/New_York", _is_time_zone),
    }
    optional = {"zoltar_project_id": INTEGER, "citation": TEXT}
    optional |= {"additional_metadata": OBJECT} if strict else {"model_output_dir": TEXT}
    if version >= (3,):
        required["repository"] = record(repository if strict else {}, repository, closed=strict)
    else:
        required["repository_url"] = TEXT
        optional |= {"repository_host": one_of("GitHub"), "hub_models": array(_hub_model())}
    return record(
        required, optional | when(version >= (2, 0, 1), cloud=_cloud(strict)), closed=version >= (1,)
    )


def _hub_model() -> Shape:
    short = scalar(
        "up to 16 letters, digits, underscores and plus signs",
        lambda v: isinstance(v, str) and re.fullmatch("[A-Za-z0-9_+]{1,16}", v),
    )
    fields = {"team_abbr": short, "model_abbr": short, "model_type": one_of("baseline", "ensemble")}
    return record({}, fields, closed=False)


def _cloud(closed: bool) -> Shape:
    host = {"name": one_of("aws"), "storage_service": one_of("s3"), "storage_location": TEXT}
    return provided(
        record({}, {"enabled": BOOLEAN, "host": record(host, closed=closed)}, closed=closed),
        lambda v: v.get("enabled") is False or "host" in v,
        "have host, unless enabled is false",
    )


@cache
def target_data_model(version: Version) -> Shape:
    overrides = {"observable_unit": array(TEXT, unique=True, nullable=True), "versioned": BOOLEAN}
    column_type = one_of(*COLUMN_TYPES)
    extra_columns = {"non_task_id_schema": dict[str, column_type]}  # type: ignore[valid-type]
    return record(
        {"schema_version": URI, "observable_unit": array(TEXT, unique=True), "date_col": TEXT},
        {
            "versioned": BOOLEAN,
            "time-series": record({}, overrides | extra_columns, closed=True),
            "oracle-output": record({}, overrides | {"has_output_type_ids": BOOLEAN}, closed=True),
            "additional_metadata": OBJECT,
        },
        closed=True,
    )
