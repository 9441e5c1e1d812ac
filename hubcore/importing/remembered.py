"""Keep the answers that ``init`` was given in ``hubcore.yml``, and use them for the next export."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

import yaml

from hubcore.errors import skipping_defects
from hubcore.hub.hub import Hub
from hubcore.observations.datasets import na_codes
from hubcore.observations.headings import USUAL_NAMES
from hubcore.observations.input_table import InputTable, open_table
from hubcore.observations.observed_rows import ObservedRows
from hubcore.submissions.layouts import holds_forecasts
from hubcore.tables.files import read_bytes
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import Dialect


def answers_as_yaml(observed: ObservedRows, target: str, weekly: bool) -> str:
    """Return the section ``imports``: what the user said of this table, and what the table itself proved."""
    sheet, layout = observed.sheet, observed.layout
    dialect = replace(sheet.dialect, date_order=sheet.date_order, weeks=sheet.week_system)
    if layout.counts == "increments":
        dialect = replace(dialect, layout="increments")
    answers = {
        "target": target,
        "columns": {part: name for part, name in layout.columns.items() if part in USUAL_NAMES},
        "only": dict(layout.where),
        "weekly": weekly or None,
        **asdict(dialect),
    }
    given = {key: value for key, value in answers.items() if value not in (None, {})}
    text = yaml.safe_dump({"imports": given}, sort_keys=False, allow_unicode=True)
    return f"\n# How `hubcore import` reads a file that has these columns. A flag overrules.\n{text}"


def open_as_before(
    hub: Hub,
    file: TableLike,
    dialect: Dialect,
    columns: Mapping[str, str],
    only: Mapping[str, str],
    data: bytes | None = None,
) -> InputTable | None:
    """The table under the earlier answers and then those given now; None if it is another sort of table."""
    if not (before := hub.stated.imports).columns:
        return None
    stated = {key: value for key, value in asdict(dialect).items() if value is not None}
    earlier = before.model_dump(include=set(asdict(dialect)))
    if before.encoding and _is_utf8(file, data):
        earlier["encoding"] = None
    table = None
    with skipping_defects():  # the caller then opens it without these answers, and reports what is wrong
        parts = before.columns | dict(columns)
        table = open_table(file, Dialect(**earlier | stated), parts, {}, na_codes(hub), data)
    if table is None or holds_forecasts(table.sheet, lambda headings: True):
        return None
    earlier_only = {name: value for name, value in before.only.items() if name not in table.stated.values()}
    has_counts = before.layout == "line-list" and ("value" in columns or table.named(USUAL_NAMES["value"]))
    if has_counts or not all(map(table.column_named, earlier_only)):
        return None
    wanted = {table.find(name): value for name, value in (*earlier_only.items(), *only.items())}
    for name, value in wanted.items():
        table = table.narrowed(name, [str(value)])
    table.sheet.note("Used the answers under `imports` in hubcore.yml.")
    return table


def _is_utf8(table: TableLike, data: bytes | None) -> bool:
    try:
        return isinstance(table, str | os.PathLike) and bool((data or read_bytes(Path(table))).decode())
    except UnicodeDecodeError:
        return False
