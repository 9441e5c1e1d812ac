"""Write a corrected copy of a submission, where the repair is certain."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from hubcore.errors import HubcoreError, counted, listing
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, Round
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import SCRATCH_DIR, SUBMISSION_FORMATS, parse_file_name
from hubcore.observations.codes import listed_values, location_codes
from hubcore.submissions.tolerate import respell
from hubcore.tables.cells import distinct_texts, translate
from hubcore.tables.dates import date_readings, read_date
from hubcore.tables.files import read_bytes, write_atomic
from hubcore.tables.read import load
from hubcore.tables.sheet import Dialect, Sheet
from hubcore.tables.typed_columns import ARROW_TYPES, as_text, plain_numbers, typed
from hubcore.tables.types import ColumnType
from hubcore.tables.write import encode
from hubcore.validation.before_write import problems_in


@dataclass(frozen=True)
class Fixed:
    """The corrected copy (None if there was nothing to correct), what changed, and what is still wrong."""

    path: Path | None
    changes: tuple[str, ...]
    problems: tuple[str, ...]


def fix(
    hub: HubLike,
    file: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] = "fixed",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    force: bool = False,
) -> Fixed:
    """Correct how a submission is saved and spelt. Neither the original nor any forecast value changes.

    Parameters
    ----------
    file
        Named ``<round_id>-<team>-<model>``; relative to the current folder, or else to the hub.
    out
        The folder for the copy, which keeps the name.
    date_order, decimal, encoding, sheet
        As for ``import_data``.
    force
        Replace a different file of that name in ``out``.

    Returns
    -------
    Fixed
        With ``path`` (None if no copy was needed), ``changes`` and the ``problems`` that remain.
    """
    hub, original = open_hub(hub), Path(file)
    if not original.exists() and (hub.root / original).exists():
        original = hub.path(original)
    before = read_bytes(original)
    name = parse_file_name(original.name)
    spec = hub.config.round(name.round_id)
    extension = next(e for e in (name.extension.lower(), "csv", *spec.file_formats) if e in spec.file_formats)
    own_name = (
        original.name if extension == name.extension else f"{name.round_id}-{name.model_id}.{extension}"
    )
    place = f"{hub.config.model_output_dir}/{name.model_id}/{own_name}"
    readable = own_name == original.name and extension in SUBMISSION_FORMATS
    at_first = tuple(line for line, _ in problems_in(hub, place, before)) if readable else None
    if at_first == ():
        return Fixed(None, (), ())

    types = {column: hub.config.column_types[column] for column in (*spec.task_id_names, *OUTPUT_COLUMNS)}
    hints = dict.fromkeys([*types, "model_id"], pa.string())
    found = load(original, Dialect(date_order, decimal, encoding, sheet), hints)
    found.may_assume = False
    if found.form != extension or not readable:
        found.note(f"Saved it as {extension.upper()}.")
    data = encode(_corrected(hub, found, spec, name.round_id, name.model_id, types, extension), extension)
    problems = tuple(line for line, _ in problems_in(hub, place, data))
    if at_first is not None and not found.notes and problems == at_first:
        return Fixed(None, (), problems)
    path = Path(out, own_name)
    if path.exists() and path.samefile(original):
        raise HubcoreError(
            f"{path}: is the original, which fix never changes. Give another folder with --out."
        )
    if path.exists() and not force and read_bytes(path) != data:
        raise HubcoreError(
            f"{path}: exists with other content. Replace it with --force, or give another --out."
        )
    submitted = path.resolve().is_relative_to(hub.root / hub.config.model_output_dir)
    write_atomic(path, data, scratch=hub.path(SCRATCH_DIR) if submitted else None)
    return Fixed(path, tuple(found.notes or ["Wrote the same cells as a plain file."]), problems)


def _corrected(
    hub: Hub,
    sheet: Sheet,
    spec: Round,
    round_id: str,
    model_id: str,
    types: Mapping[str, ColumnType],
    extension: str,
) -> pa.Table:
    names = sheet.table.column_names
    if "model_id" in names and distinct_texts(as_text(sheet, "model_id")) == [model_id]:
        sheet.table, names = sheet.table.drop_columns("model_id"), [n for n in names if n != "model_id"]
        sheet.note("Dropped the column model_id, which the file's name gives.")
    # The round in the file's name, or else the dates that the hub lists, show how the file writes dates.
    for name in sorted((n for n in names if types.get(n) == "Date"), key=lambda n: n != spec.id_column):
        if sheet.dialect.date_order is None:
            allowed = {round_id} if name == spec.id_column else listed_values(hub, name)
            readings = date_readings(distinct_texts(as_text(sheet, name)))
            fitting = [order for order, days in readings.items() if {str(d) for d in days if d} <= allowed]
            if len(fitting) == 1:
                sheet.dialect = replace(sheet.dialect, date_order=fitting[0])
    columns = {}
    for name in names:
        column = sheet.table[name]
        if name in types:
            cells = (
                _values(sheet, types[name])
                if name == "value"
                else _listed_cells(hub, sheet, name, types[name])
            )
            wanted = ARROW_TYPES[types[name]]
            # A cell that cannot have the type stays as it is, for validation to name.
            with suppress(pa.ArrowException):
                cells = cells if extension == "csv" else cells.cast(wanted)
            if sheet.form == extension != "csv" and column.type != cells.type == wanted:
                sheet.note(f"Stored {name} as {types[name]} in place of {column.type}.")
            column = cells
        columns[name] = column
    return pa.table(columns)


def _values(sheet: Sheet, column_type: ColumnType) -> pa.ChunkedArray:
    """Return the forecast values as text, with the same digits."""
    column = sheet.table["value"]
    if pa.types.is_floating(column.type):
        cells = column.cast(pa.float64()).cast(pa.string())
    else:
        cells = plain_numbers(sheet, "value")
    if column_type == "integer":
        with suppress(pa.ArrowInvalid):
            whole = cells.cast(pa.float64()).cast(pa.int32()).cast(pa.string())
            if pc.any(pc.not_equal(whole, cells)).as_py():
                sheet.note("Wrote whole values without decimals.")
            return whole
    return cells


def _listed_cells(hub: Hub, sheet: Sheet, name: str, column_type: ColumnType) -> pa.ChunkedArray:
    """Return a task id or output type column as text, spelt as the config lists it."""
    if column_type == "Date":
        dates = typed(sheet, name, column_type).cast(pa.string())
        if sheet.form == "csv" and not dates.equals(sheet.table[name]):
            sheet.note(f"Wrote {name} as YYYY-MM-DD.")
        return dates
    cells, listed = as_text(sheet, name), listed_values(hub, name)
    texts = distinct_texts(cells)
    # A repair knows more than a reader may assume: the names of locations, and other ways to write a date.
    codes = location_codes(hub, texts) if name == hub.roles.location else {}
    codes = _dates_as_ids(sheet, texts, listed) if name == "output_type_id" else codes
    new = [codes.get(text, cell) for text, cell in zip(texts, respell(texts, listed), strict=True)]
    fixed = translate(cells, texts, new, pa.string())
    if name == "output_type_id" and (samples := _sample_rows(sheet)) is not None:
        # Sample ids are free text: 01 and 1 are two samples.
        fixed = pc.if_else(samples, cells, fixed)
    changed = pc.and_(pc.not_equal(cells, fixed).fill_null(True), pc.is_valid(cells))
    if count := pc.sum(changed).as_py():
        spelt = dict(zip(texts, new, strict=True))
        examples = (f"{text} → {spelt[text] or 'NA'}" for text in distinct_texts(cells.filter(changed)))
        sheet.note(f"Respelt {counted(count, 'cell')} of {name}: {listing(examples, 4)}.")
    return fixed


def _sample_rows(sheet: Sheet) -> pa.ChunkedArray | None:
    if "output_type" not in sheet.table.column_names:
        return None
    return pc.equal(pc.utf8_lower(as_text(sheet, "output_type")), "sample").fill_null(False)


def _dates_as_ids(sheet: Sheet, texts: list[str], listed: set[str]) -> dict[str, str]:
    """Match the dates that a pmf has for ids to the listed ones, if they can be read in just one way."""
    dated = [text for text in texts if text not in listed and read_date(text, serials=False)]
    readings = {
        order: tuple(map(str, days))
        for order, days in date_readings(dated).items()
        if sheet.dialect.date_order in (None, order) and listed.issuperset(map(str, days))
    }
    certain = set(readings.values())
    return dict(zip(dated, certain.pop(), strict=True)) if len(certain) == 1 else {}
