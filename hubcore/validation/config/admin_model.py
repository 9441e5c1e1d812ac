"""The shapes of ``admin.json`` and ``target-data.json`` in each schema version."""

import re
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from hubcore.validation.config import shapes as s
from hubcore.validation.config.shapes import Shape
from hubcore.validation.config.tasks_model import COLUMN_TYPES, FILE_FORMATS, Version, when


def _is_time_zone(value: Any) -> bool:
    try:
        return bool(ZoneInfo(value))
    except (KeyError, ValueError, TypeError, OSError):
        return False


@cache
def admin_model(version: Version) -> Shape:
    strict = version >= (6,)
    repository = {"host": s.one_of("github"), "owner": s.TEXT, "name": s.TEXT}
    required = {
        "schema_version": s.URI,
        "name": s.TEXT,
        "maintainer": s.TEXT,
        "contact": s.record({}, {"name": s.TEXT, "email": s.EMAIL}, closed=strict),
        "file_format": FILE_FORMATS,
        "timezone": s.scalar("an IANA time zone such as America/New_York", _is_time_zone),
    }
    optional = {"zoltar_project_id": s.INTEGER, "citation": s.TEXT}
    optional |= {"additional_metadata": s.OBJECT} if strict else {"model_output_dir": s.TEXT}
    if version >= (3,):
        required["repository"] = s.record(repository if strict else {}, repository, closed=strict)
    else:
        required["repository_url"] = s.TEXT
        optional |= {"repository_host": s.one_of("GitHub"), "hub_models": s.array(_hub_model())}
    return s.record(
        required, optional | when(version >= (2, 0, 1), cloud=_cloud(strict)), closed=version >= (1,)
    )


def _hub_model() -> Shape:
    short = s.scalar(
        "up to 16 letters, digits, underscores and plus signs",
        lambda v: isinstance(v, str) and re.fullmatch("[A-Za-z0-9_+]{1,16}", v),
    )
    fields = {"team_abbr": short, "model_abbr": short, "model_type": s.one_of("baseline", "ensemble")}
    return s.record({}, fields, closed=False)


def _cloud(closed: bool) -> Shape:
    host = {"name": s.one_of("aws"), "storage_service": s.one_of("s3"), "storage_location": s.TEXT}
    return s.provided(
        s.record({}, {"enabled": s.BOOLEAN, "host": s.record(host, closed=closed)}, closed=closed),
        lambda v: v.get("enabled") is False or "host" in v,
        "have host, unless enabled is false",
    )


@cache
def target_data_model() -> Shape:
    overrides = {"observable_unit": s.array(s.TEXT, unique=True, nullable=True), "versioned": s.BOOLEAN}
    column_type = s.one_of(*COLUMN_TYPES)
    extra_columns = {"non_task_id_schema": dict[str, column_type]}  # type: ignore[valid-type]
    return s.record(
        {"schema_version": s.URI, "observable_unit": s.array(s.TEXT, unique=True), "date_col": s.TEXT},
        {
            "versioned": s.BOOLEAN,
            "time-series": s.record({}, overrides | extra_columns, closed=True),
            "oracle-output": s.record({}, overrides | {"has_output_type_ids": s.BOOLEAN}, closed=True),
            "additional_metadata": s.OBJECT,
        },
        closed=True,
    )
