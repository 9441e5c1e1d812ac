"""Spell a parsed submission as the hub's config does, for every use but validation. It needs no pandas."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from hubcore.cache import Bytes, CacheEntry, Codec, digest
from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, HubConfig
from hubcore.hub.layout import SubmissionFile
from hubcore.numerics.grouping import group_by_appearance
from hubcore.submissions.table import (
    ID,
    NULL_CELLS,
    VALUE,
    Column,
    SubmissionTable,
    as_float,
    coded,
    table_of,
)
from hubcore.tables.cells import match_codes, means_no_value
from hubcore.tables.types import ColumnType, cell_text

FIRST_YEAR, LAST_YEAR = 1700, 2249  # what pandas can hold
_DAY = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T]\d\d:\d\d.*)?", re.ASCII)
_LOGICALS = {"true": "TRUE", "1": "TRUE", "false": "FALSE", "0": "FALSE"}


@dataclass(frozen=True)
class Vocabulary:
    """The columns of a hub's submissions, and the cells that its config lists for them.

    It is small, so that it can go to a worker.
    """

    types: Mapping[str, ColumnType]  # of the task ids
    task_ids: Mapping[str, tuple[str, ...]]  # by round
    listed: Mapping[str, frozenset[str]]  # for each task id, and for output_type
    ids: Mapping[str, frozenset[str]]  # by output type
    sample_id_columns: tuple[str, ...] = ()

    @classmethod
    def of(cls, config: HubConfig, sample_id_columns: Sequence[str] = ()) -> "Vocabulary":
        listed: dict[str, set[Any]] = {name: set() for name in config.task_id_types}
        ids: dict[str, set[Any]] = {}
        for task in config.model_tasks:
            for name, values in task.task_ids.items():
                listed[name].update(values.all)
            for name, output_type in task.output_types.items():
                ids.setdefault(name, set()).update(output_type.ids.all)
        listed["output_type"] = set(ids)
        return cls(
            config.task_id_types,
            {round_id: spec.task_id_names for round_id, spec in config.round_by_id.items()},
            {name: frozenset(cells - {None}) for name, cells in listed.items()},
            {name: frozenset(cells - {None}) for name, cells in ids.items()},
            tuple(sample_id_columns),
        )

    @cached_property
    def column_types(self) -> dict[str, ColumnType]:
        """The types by which a submission is read."""
        return {**self.types, "output_type": "character", ID: "character", VALUE: "double"}

    @cached_property
    def all_ids(self) -> frozenset[str | None]:
        return frozenset[str | None]([None]).union(*self.ids.values())

    @cached_property
    def cache_key(self) -> str:
        """A digest of all that decides how cells are respelt. Listing more dates does not change it."""
        texts = {name: cells for name, cells in self.listed.items() if self.column_types[name] == "character"}
        return digest(self.types, texts, self.ids, self.sample_id_columns)


def respell(texts: Iterable[str | None], listed: Collection[str]) -> list[str | None]:
    """Spell cells as the config lists them, where just one listed value fits. Others are only trimmed.

    >>> respell(["6", " us", "0.15000000000000002", "nan", "Mars"], {"06", "US", "0.15"})
    ['06', 'US', '0.15', None, 'Mars']
    """
    bare = [text if text is None or text in listed else text.strip() for text in texts]
    if not (unlisted := [text for text in bare if text is not None and text not in listed]):
        return bare
    meant: dict[str | None, str | None] = {text: None for text in unlisted if _is_null(text)}
    meant.update(match_codes([text for text in unlisted if text not in NULL_CELLS], listed))
    return [meant.get(text, text) for text in bare]


def _is_null(text: str) -> bool:
    return not text or text.casefold() == "nan" or means_no_value(text)


def tolerate(table: SubmissionTable, vocabulary: Vocabulary, round_id: str = "") -> SubmissionTable:
    """Return the table with the hub's columns, and its cells spelt as the config spells them.

    Column names may differ in case and padding. Task ids that the round does not have may be absent, and
    other columns are dropped. The error for a table that cannot be used does not name the file.
    """
    if not len(table):
        raise HubcoreError("it has no rows.")
    headings = [name.strip().lower() for name in table.names]
    needed = (*vocabulary.task_ids.get(round_id, ()), *OUTPUT_COLUMNS)
    if wrong := [name for name in needed if headings.count(name.lower()) != 1]:
        raise HubcoreError(f"it needs exactly one column named {listing(wrong)}.")
    found = dict(zip(headings, table.names, strict=True))
    tasks = {
        name: _task_column(table[found[name.lower()]], name, vocabulary)
        for name in vocabulary.listed
        if name.lower() in found
    }
    task_of_row, tasks = _by_task(table, tasks)
    no_value = Column(np.zeros(len(tasks["output_type"].entries), np.intp), [None], task_of_row)
    columns = {name: tasks.get(name, no_value) for name in vocabulary.listed}
    columns[ID] = _ids(table[found[ID]], columns["output_type"], vocabulary)
    if naming := [name for name in vocabulary.sample_id_columns if name in table.names]:
        columns[ID] = _with_sample_ids(table, columns[ID], columns["output_type"], naming)
    tolerated = table_of(task_of_row, columns, _values(table, found[VALUE]))
    if table.csv is not None and _ends_midway(tolerated, whole_line=table.csv.endswith((b"\n", b"\r"))):
        raise HubcoreError("it ends in the middle of a forecast, so it was cut short.")
    return _compact(tolerated)


def _compact(table: SubmissionTable) -> SubmissionTable:
    """Return the table with the narrowest codes that fit, since a batch holds hundreds of tables."""
    dtype = np.uint16 if max(len(table["output_type"].entries), len(table[ID].texts)) < 2**16 else np.int32
    task_of_row = table.task_of_row.astype(dtype)
    columns = {
        name: Column(column.entries.astype(dtype), column.texts, None if name == ID else task_of_row)
        for name, column in table.columns.items()
    }
    return replace(table, task_of_row=task_of_row, columns=columns)


def _task_column(column: Column, name: str, vocabulary: Vocabulary) -> Column:
    column_type = vocabulary.column_types[name]
    if column_type == "character":
        return column.with_texts(respell(column.texts, vocabulary.listed[name]))
    return column.with_texts([_typed(text or "", name, column_type) for text in column.texts])


@lru_cache(maxsize=4096)  # all files have much the same dates and horizons
def _typed(text: str, name: str, column_type: str) -> str | None:
    """Return the one spelling of a date, a number or a truth value."""
    if _is_null(text := text.strip()):
        return None
    number, day = as_float(text), _DAY.fullmatch(text)
    if column_type == "Date" and day:
        with suppress(ValueError):
            if FIRST_YEAR <= dt.date.fromisoformat(day[1]).year <= LAST_YEAR:
                return day[1]
            raise HubcoreError("it has a date that lies centuries away.")
    elif column_type == "integer" and number.is_integer() and abs(number) < 2**31:
        return str(int(number))
    elif column_type == "double" and not np.isnan(number):
        return cell_text(number)
    elif column_type == "logical" and text.lower() in _LOGICALS:
        return _LOGICALS[text.lower()]
    raise HubcoreError(f"it has a cell in {name} that is not of the type {column_type}.")


def _by_task(table: SubmissionTable, columns: dict[str, Column]) -> tuple[np.ndarray, dict[str, Column]]:
    """Give each column one code for each task. The parser has done so unless a heading was misspelt."""
    if all(column.task_of_row is not None for column in columns.values()):
        return table.task_of_row, columns
    task_of_row, first = group_by_appearance((column.codes for column in columns.values()), len(table))
    return task_of_row, {name: Column(c.codes[first], c.texts, task_of_row) for name, c in columns.items()}


def _ids(ids: Column, output_types: Column, vocabulary: Vocabulary) -> Column:
    """Respell each id by its output type. A sample's id is free text, in which 01 is not 1."""
    if vocabulary.all_ids.issuperset(ids.texts):
        return ids
    trimmed = [text and text.strip() for text in ids.texts]
    if trimmed != ids.texts or "" in trimmed or "NA" in trimmed:
        ids = ids.with_texts([None if text in NULL_CELLS else text for text in trimmed])
    codes, texts = ids.codes, list(ids.texts)
    for number, name in enumerate(output_types.texts):
        if name == "sample":
            continue
        rows = output_types.codes == number if len(output_types.texts) > 1 else slice(None)
        used = np.flatnonzero(np.bincount(codes[rows]))
        cells = [texts[code] for code in used.tolist()]
        if (respelt := respell(cells, vocabulary.ids.get(name or "", ()))) != cells:
            new_codes = np.zeros(len(texts), np.intp)
            new_codes[used] = len(texts) + np.arange(len(used))
            codes = codes.copy()
            codes[rows], texts = new_codes[codes[rows]], texts + respelt
    return ids if codes is ids.codes else coded(codes, texts)


def _with_sample_ids(table: SubmissionTable, ids: Column, output_types: Column, naming: list[str]) -> Column:
    """Fill the empty ids of samples with the cells of the ``naming`` columns, joined by hyphens."""
    rows = np.flatnonzero(output_types.isin(["sample"]) & ids.isin([None]))
    samples, codes = table.group(naming, rows), ids.codes.copy()
    codes[rows] = len(ids.texts) + samples.labels
    names = ["-".join(_whole(table[name][row]) for name in naming) for row in rows[samples.first]]
    return coded(codes, [*ids.texts, *(name or None for name in names)])


def _whole(text: str | None) -> str:
    number = as_float(text)
    return str(int(number)) if number.is_integer() and abs(number) < 2**53 else (text or "").strip()


def _values(table: SubmissionTable, heading: str) -> np.ndarray:
    values = table.numbers(heading)
    if not table.holds_numbers(heading):
        for text in filter(None, table[heading].texts):
            if text.strip() not in NULL_CELLS and not _is_number(text):
                raise HubcoreError("it has a value that is not a number.")
    return values


def _is_number(text: str) -> bool:
    """Tell whether a cell is a plain number. ``float`` alone also takes 1_000 and other scripts' digits."""
    is_plain = text.isascii() and "_" not in text
    return is_plain and (not np.isnan(as_float(text)) or text.strip().casefold() == "nan")


def _ends_midway(table: SubmissionTable, *, whole_line: bool) -> bool:
    """Tell whether a CSV was cut where that leaves it readable: between two lines, or in the last number.

    Its last forecast then has only the first ids of the one before, or its top quantile has lost digits.
    """
    tasks, ids, output_types = table.task_of_row, table[ID], table["output_type"]
    starts = np.flatnonzero(tasks[1:] != tasks[:-1])[-2:] + 1
    if not len(starts):
        return False
    before_start, start = [0, *starts.tolist()][-2:]
    before, last = ids.codes[before_start:start], ids.codes[start:]
    if len(last) > len(before) or (len(last) == len(before) and whole_line):
        return False
    if (last != before[: len(last)]).any() or (tasks[:start] == tasks[-1]).any():  # or it is interleaved
        return False
    if len(last) < len(before):
        return output_types[-1] == output_types[start - 1]
    if len(last) < 2 or output_types[-1] != "quantile":
        return False
    lower, top = table.numbers(VALUE)[-2:]
    return bool(np.isnan(lower + top) or (top < lower and as_float(ids[-1]) > as_float(ids[-2])))


def cache_entry(file: SubmissionFile, content: str, vocabulary: Vocabulary) -> CacheEntry[SubmissionTable]:
    """Return the cache's entry for the tolerated table of a file whose bytes have the digest ``content``."""
    key = (file.path, content, vocabulary.cache_key, " ".join(vocabulary.task_ids.get(file.round_id, ())))
    return CacheEntry("submission", key, Codec(_encode, _decode))


def _encode(table: SubmissionTable) -> list[Bytes]:
    """Write the size of a header, the header's two lines of JSON with the texts, the values and the codes."""
    texts = {name: column.texts for name, column in table.columns.items() if name != ID}
    lines = [len(table), table.task_of_row.dtype.name, texts], table[ID].texts
    header = b"\n".join(map(to_json, lines))  # several times quicker than the json module
    header += b" " * (-len(header) % 8)  # keeps the arrays behind it aligned
    codes = np.concatenate([table.task_of_row, *(table[name].entries for name in (ID, *texts))])
    return [len(header).to_bytes(8), header, table.numbers(VALUE).data, codes.data]


def _decode(entry: memoryview) -> SubmissionTable:
    start = 8 + int.from_bytes(entry[:8])
    first_line, id_line = bytes(entry[8:start]).rstrip().split(b"\n")
    n_rows, dtype, texts = from_json(first_line)
    values = np.frombuffer(entry, np.float64, n_rows, start)
    codes = np.frombuffer(entry[start + values.nbytes :], dtype)
    task_of_row, ids = codes[:n_rows], Column(codes[n_rows : 2 * n_rows], _id_texts(id_line))
    entries = codes[2 * n_rows :].reshape(len(texts), -1)
    columns = {name: Column(of, texts[name], task_of_row) for name, of in zip(texts, entries, strict=True)}
    return table_of(task_of_row, columns | {ID: ids}, values)


@lru_cache(maxsize=32)  # a model names the same thousands of samples every week
def _id_texts(line: bytes) -> list[str | None]:
    texts: list[str | None] = from_json(line)
    return texts
