"""The shape of ``tasks.json`` in each schema version."""

import re
from functools import cache
from typing import Any

from hubcore.hub.layout import ROUND_ID
from hubcore.validation.config import shapes as s
from hubcore.validation.config.shapes import Shape

Version = tuple[int, ...]

COLUMN_TYPES = ("character", "double", "integer", "logical", "Date")
FILE_FORMATS = s.array(s.one_of("csv", "parquet", "arrow"))
_CODE = s.scalar("a whole number or a text", lambda v: isinstance(v, str) or s.is_integer(v))
_LEVEL = s.scalar("a number from 0 to 1", lambda v: s.is_number(v) and 0 <= v <= 1)
_NA = s.array(s.one_of("NA"), nullable=True)


def when(condition: bool, **fields: Shape) -> dict[str, Shape]:
    return fields if condition else {}


@cache
def tasks_model(version: Version) -> Shape:
    derived = when(version >= (4,), derived_task_ids=s.array(s.TEXT, unique=True, nullable=True))
    return s.record(
        {"schema_version": s.URI, "rounds": s.array(_round(version, derived))},
        derived | when(version >= (3, 0, 1), output_type_id_datatype=s.one_of("auto", *COLUMN_TYPES)),
        closed=version >= (1,),
    )


def _round(version: Version, derived: dict[str, Shape]) -> Shape:
    strict = version >= (4,)
    task = {
        "task_ids": _task_ids(version),
        "output_type": _output_types(version),
        "target_metadata": s.array(_target(version)),
    }
    relative = s.record({"relative_to": s.TEXT, "start": s.INTEGER, "end": s.INTEGER}, closed=strict)
    fixed = s.record({"start": s.DATE, "end": s.DATE}, closed=strict)
    shape = s.record(
        {
            "round_id_from_variable": s.BOOLEAN,
            "round_id": s.TEXT,
            "model_tasks": s.array(s.record(task, closed=strict)),
            "submissions_due": s.chosen(
                lambda due: fixed if isinstance(due, dict) and isinstance(due.get("start"), str) else relative
            ),
        },
        {"round_name": s.TEXT, "last_data_date": s.DATE, "file_format": FILE_FORMATS}
        | derived
        | when(version >= (6,), additional_metadata=s.OBJECT),
        closed=(1,) <= version < (3,) or version >= (6,),
    )
    if version < (5,):
        return shape
    return s.provided(
        shape,
        lambda v: v.get("round_id_from_variable") is not False or ROUND_ID.fullmatch(str(v.get("round_id"))),
        "have a round_id that is a date, or a word of letters, digits and underscores",
    )


@cache
def _lists(item: Shape, version: Version) -> Shape:
    values = s.array(item, unique=version >= (2,), nullable=True)
    return s.record({"required": values, "optional": values}, closed=version >= (4,))


def _task_ids(version: Version) -> Shape:
    items = (
        {"origin_date": s.DATE, "target_date": s.DATE, "scenario_id": _CODE, "horizon": _CODE}
        | dict.fromkeys(["location", "target", "age_group"], s.TEXT)
        | when(version >= (2,), forecast_date=s.DATE, target_end_date=s.DATE)
        | when((2,) <= version < (5,), target_variable=s.TEXT, target_outcome=s.TEXT)
    )

    @cache
    def with_names(names: tuple[str, ...]) -> Shape:
        checked = [name for name in names if name in items or version >= (2,)]
        return s.record({name: _lists(items.get(name, Any), version) for name in checked}, closed=False)

    return s.chosen(lambda value: with_names(tuple(value)) if isinstance(value, dict) else s.OBJECT)


def _output_types(version: Version) -> Shape:
    first, strict = version < (1,), version >= (4,)
    id_key = "type_id" if version < (2,) else "output_type_id"
    flag = when(strict, is_required=s.BOOLEAN)

    def ids(item: Shape) -> Shape:
        return (
            s.record({"required": s.array(item, unique=True)}, closed=True)
            if strict
            else _lists(item, version)
        )

    def value(bound: Shape) -> Shape:
        number_type = s.one_of(*["numeric"] * first, "double", "integer")
        return s.record({"type": number_type}, {"minimum": bound, "maximum": bound}, closed=strict)

    def output_type(id_shape: Shape, value_shape: Shape, key: str = id_key) -> Shape:
        return s.record({key: id_shape, "value": value_shape} | flag, closed=strict)

    null_id = s.provided(
        s.record({"required": _NA, "optional": _NA}, closed=False),
        lambda v: (v.get("required") is None) != (v.get("optional") is None),
        'have ["NA"] in one of required and optional, and null in the other',
    )
    point = output_type(
        s.record({"required": s.NULL}, closed=True) if strict else null_id,
        value(s.INTEGER if first else s.NUMBER),
    )
    probability = s.record(
        {"type": s.one_of(*["numeric"] * first, "double"), "minimum": s.exactly(0), "maximum": s.exactly(1)},
        closed=strict,
    )
    if version >= (3,):
        sample = output_type(_sample_params(strict), value(s.NUMBER), "output_type_id_params")
    else:
        sample = output_type(ids(s.COUNT), value(Any))
    type_models = {
        "mean": point,
        "median": point,
        "quantile": output_type(ids(_LEVEL), value(s.NUMBER)),
        "cdf": output_type(ids(_threshold(version)), probability),
        "categorical" if first else "pmf": output_type(ids(s.TEXT), probability),
        "sample": sample,
    }
    return s.record({}, type_models, closed=not first)


def _threshold(version: Version) -> Shape:
    def allowed(value: Any) -> object:
        if isinstance(value, str):
            return version >= (3, 0, 1) or re.fullmatch("EW[0-9]{6}", value)
        return s.is_number(value) and (version >= (4,) or value >= 0)

    number = "a number" if version >= (4,) else "a number from 0 up"
    return s.scalar(
        f"{number}, or {'a text' if version >= (3, 0, 1) else 'a week such as EW202501'}", allowed
    )


def _sample_params(strict: bool) -> Shape:
    required = {
        "type": s.one_of("character", "integer"),
        "min_samples_per_task": s.COUNT,
        "max_samples_per_task": s.COUNT,
    }
    optional = {"max_length": s.COUNT, "compound_taskid_set": s.array(s.TEXT, unique=True)}
    return s.provided(
        s.record(required | when(not strict, is_required=s.BOOLEAN), optional, closed=strict),
        lambda v: v.get("type") != "character" or "max_length" in v,
        "have max_length, as the type is character",
    )


def _target(version: Version) -> Shape:
    first = version < (1,)
    keys: Shape = dict[str, s.TEXT if version >= (4,) else Any] | None  # type: ignore[misc]
    types = ["continuous", "discrete", "date", "binary", "categorical" if first else "nominal", "ordinal"]
    shape = s.record(
        {
            "target_id": s.text(20 if first else 30),
            "target_name": s.text(100),
            "target_units": s.text(100),
            "target_type": s.one_of(*types, "compositional"),
            "target_keys": s.provided(
                keys, lambda v: version < (5,) or len(v) == 1, "have exactly one entry"
            ),
            "is_step_ahead": s.BOOLEAN,
        },
        {"description": s.TEXT, "time_unit": s.one_of("day", "week", "month")}
        | when(version >= (6,), additional_metadata=s.OBJECT),
        closed=not first and version != (5, 1, 0),
    )
    return s.provided(
        shape,
        lambda v: v.get("is_step_ahead") is not True or "time_unit" in v,
        "have time_unit, as is_step_ahead is true",
    )
