"""Build pydantic types that judge JSON as JSON Schema does: ``1.0`` is an integer, ``true`` is no number."""

import json
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any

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
from hubcore.validation.config.string_formats import is_email, is_uri
from hubcore.validation.findings.wording import as_day, clipped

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
    """An object. One that is ``closed`` refuses other keys."""
    fields: dict[str, Any] = {
        f"field_{position}": (shape, Field(alias=key) if key in required else Field(None, alias=key))
        for position, (key, shape) in enumerate({**required, **(optional or {})}.items())
    }
    config = ConfigDict(strict=True, extra="forbid" if closed else "ignore", defer_build=True)
    return create_model("Object", __config__=config, **fields)


def provided(shape: Shape, rule: Callable[[dict[str, Any]], object], wanted: str) -> Shape:
    """An object whose keys must also meet a rule together."""

    def validate(value: Any) -> Any:
        if isinstance(value, dict) and not rule(value):
            raise ValueError(f"must {wanted}")
        return value

    return Annotated[shape, BeforeValidator(validate)]


def chosen(choose: Callable[[Any], Shape]) -> Shape:
    """A value whose shape depends on the value. pydantic keeps the places of the inner errors."""
    return Annotated[Any, PlainValidator(lambda value: adapter(choose(value)).validate_python(value))]


@cache
def adapter(shape: Shape) -> TypeAdapter[Any]:
    return TypeAdapter(shape)
