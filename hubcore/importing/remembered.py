"""Keep the answers that ``init`` was given in ``hubcore.yml``, and use them for the next export."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

import yaml

from hubcore.errors import HubcoreError
from hubcore.hub.config.import_settings import ImportSettings
from hubcore.importing.forecasts.forecast_layouts import holds_forecasts
from hubcore.importing.source import USUAL_NAMES, Source, open_source
from hubcore.tables.files import read_bytes
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import Dialect


def answers_as_yaml(source: Source, target: str, weekly: bool) -> str:
    """The section ``imports``: what the user said of this table, and what the table itself proved."""
    sheet = source.sheet
    dialect = replace(sheet.dialect, date_order=sheet.date_order, weeks=sheet.week_system)
    answers = {
        "target": target,
        "columns": {part: name for part, name in source.taken.items() if part in USUAL_NAMES},
        "only": source.only,
        "weekly": weekly or None,
        **asdict(dialect),
    }
    given = {key: value for key, value in answers.items() if value not in (None, {})}
    text = yaml.safe_dump({"imports": given}, sort_keys=False, allow_unicode=True)
    return f"\n# How `hubcore import` reads a file that has these columns. A flag overrules.\n{text}"


def open_as_before(
    table: TableLike,
    before: ImportSettings,
    dialect: Dialect,
    columns: Mapping[str, str],
    only: Mapping[str, str],
) -> Source | None:
    """The table under the earlier answers and then those given now; None if it is another sort of table."""
    if not before.columns:
        return None
    stated = {key: value for key, value in asdict(dialect).items() if value is not None}
    earlier = before.model_dump(include=set(asdict(dialect)))
    if before.encoding and _is_utf8(table):
        earlier["encoding"] = None
    try:
        source = open_source(table, Dialect(**earlier | stated), before.columns | dict(columns), {})
    except HubcoreError:
        return None
    if holds_forecasts(replace(source, stated={}), recognise=list):
        return None
    earlier_only = {name: value for name, value in before.only.items() if name not in source.stated.values()}
    has_counts = before.layout == "line-list" and ("value" in columns or source.named(USUAL_NAMES["value"]))
    if has_counts or not all(map(source.column_named, earlier_only)):
        return None
    wanted = {source.find(name): value for name, value in (*earlier_only.items(), *only.items())}
    for name, value in wanted.items():
        source.keep_only(name, str(value))
    source.sheet.note("Used the answers under `imports` in hubcore.yml.")
    return source


def _is_utf8(table: TableLike) -> bool:
    try:
        return isinstance(table, str | os.PathLike) and bool(read_bytes(Path(table)).decode())
    except UnicodeDecodeError:
        return False
