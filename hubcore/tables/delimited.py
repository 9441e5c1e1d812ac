"""Read delimited text: find its encoding, its separator and its header, and split it into columns."""

import codecs
import csv
import itertools
import json
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hubcore.errors import HubcoreError, counted
from hubcore.tables.cells import tidy
from hubcore.tables.documents import AS_CP1252
from hubcore.tables.files import check_shape
from hubcore.tables.sheet import Sheet, match_names, name_key, settle, shorten

SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "vertical bars",
    ",": "commas",
}  # on a tie, the first wins
_HEAD_BYTES = 2 << 20
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_DECIMAL_COMMA = re.compile(rb'"-?\d[\d.]{0,20},(?:\d\d?|\d{4,20})"')
_ROW_NAME = re.compile(rb'"[1-9]\d*"[\t;|,]')
_FOOTNOTE = re.compile(r"[*†‡§#^]+ ?[a-z=]|(?:notes?|sources?|data sources?) ?:", re.I)
_DECLARED = re.compile(rb'"?sep=([\t;|,])"?\s*')
ROWS_SEARCHED = 100
TextRows = Sequence[Sequence[str]]
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
# Western languages hardly ever put three accented letters in a row; other scripts always do.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|[\x80-\x9f][\x40-\x7e][\x80-\x9f]")


@dataclass(frozen=True)
class _Head:
    """The first rows under one separator, with the byte at which each ends."""

    separator: str
    rows: list[list[str]]
    ends: list[int]

    def regularity(self) -> tuple[int, int]:
        """Return how many rows have the most common number of cells above one, and that number."""
        widths = Counter(len(row) for row in self.rows if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 1))


def read_delimited(data: bytes, sheet: Sheet, types: Mapping[str, pa.DataType]) -> None:
    """Fill the sheet from UTF-8 text. Columns that are plainly of their type get it at once."""
    lines = [found[0] for found in itertools.islice(_LINE.finditer(data, 0, _HEAD_BYTES), ROWS_SEARCHED)]
    if sum(line.count(0) for line in lines) > len(lines):
        raise HubcoreError(f"{sheet.name}: is not text. Give a CSV, TSV, xlsx, parquet or Arrow file.")
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    marks = [mark for mark in SEPARATORS if mark == "," or mark.encode() in b"".join(lines)]
    heads = [_split_head(lines, mark) for mark in ([declared[1].decode()] if declared else marks)]
    head = max(
        heads,
        key=lambda candidate: (
            candidate.regularity(),
            candidate.separator == "," and not candidate.regularity()[0],
        ),
    )
    if lines and not head.rows:
        raise HubcoreError(f"{sheet.name}:1: is too long to be a header. Give a table with a header row.")
    sheet.separator = head.separator
    if head.separator != ",":
        sheet.note(f"Columns are separated by {SEPARATORS[head.separator]}.")
    position, _ = find_header(head.rows, types)
    names = column_names(head.rows, position, sheet)
    below = lines[bisect_right(list(itertools.accumulate(map(len, lines))), head.ends[position]) :]
    if head.regularity()[1] == len(names) + 1 and all(_ROW_NAME.match(line) for line in below):
        names.insert(0, "")  # R's write.table quotes its row numbers, and gives them no heading
    headed = len(names)
    named = max((place + 1 for place, name in enumerate(names) if name), default=0)
    width = max(named, head.regularity()[1])
    names = (names + [""] * width)[:width]
    check_shape(sheet.name, _count_lines(data), width)

    sheet.doubtful_points = head.separator != "," or bool(_DECIMAL_COMMA.search(b"".join(lines)))
    plain = not sheet.doubtful_points and sheet.dialect.decimal != ","
    arrow_types = {headings[0]: types[name] for name, headings in match_names(names, types).items() if plain}
    body = pa.py_buffer(data).slice(head.ends[position])
    try:
        _parse(body, [arrow_types.get(name, pa.string()) for name in names], position + 1, sheet)
    except pa.ArrowInvalid:
        _parse(body, [pa.string()] * width, position + 1, sheet)
    if any(column.null_count < len(column) for column in sheet.table.columns[headed:]):
        raise HubcoreError(
            f"{sheet.name}:{position + 1}: the header has {headed} cells and the rows have {width}. "
            "Name every column, and quote any cell that holds the separator, such as a decimal comma."
        )
    _refuse_open_quote(data, sheet)
    sheet.table = sheet.table.rename_columns(names)


def _count_lines(data: bytes) -> int:
    feeds = data.count(b"\n")
    return feeds + data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else feeds


def _split_head(lines: list[bytes], separator: str) -> _Head:
    ends = [0, *itertools.accumulate(map(len, lines))]
    texts = (line.decode(errors="replace") for line in lines)
    reader, head = csv.reader(texts, delimiter=separator), _Head(separator, [], [])
    try:
        for row in reader:
            head.rows.append(row)
            head.ends.append(ends[reader.line_num])
    except csv.Error:
        pass  # an overlong cell: judge this separator by the rows before it
    return head


def _parse(body: pa.Buffer, arrow_types: list[pa.DataType], header_row: int, sheet: Sheet) -> None:
    schema = pa.schema([(str(place), arrow_type) for place, arrow_type in enumerate(arrow_types)])
    odd: list[pyarrow.csv.InvalidRow] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd.append(row)
        return "skip" if len(odd) < 10_000 else "error"

    options = (
        pyarrow.csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=2 * _HEAD_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=sheet.separator,
            newlines_in_values=True,
            ignore_empty_lines=False,  # so that rows keep their numbers
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=schema, null_values=list(sheet.gaps), strings_can_be_null=True, check_utf8=False
        ),
    )
    try:
        sheet.table = (
            pyarrow.csv.read_csv(pa.BufferReader(body), *options) if body.size else schema.empty_table()
        )
    except pa.ArrowInvalid:
        if len(odd) < 10_000:
            raise
        raise _ragged(next((row for row in odd if row.text.strip()), odd[0]), header_row, sheet) from None
    rows = np.arange(header_row + 1, header_row + 1 + sheet.table.num_rows + len(odd))
    sheet.row_numbers = np.delete(rows, [row.number - 1 for row in odd]) if odd else rows
    ruled_off = False
    for row in odd:
        if text := row.text.strip(f' \t\0\x1a"`{sheet.separator}'):
            below = sheet.table.slice(np.searchsorted(sheet.row_numbers, header_row + row.number))
            last = all(column.null_count == len(column) for column in below.columns)
            ruled_off |= not text.strip("-_=")
            if not (last and (ruled_off or _is_remark(text, row.actual_columns))):
                raise _ragged(row, header_row, sheet)
            sheet.skip_footnote(text)
        else:
            sheet.note("Skipped empty rows.")


def _is_remark(text: str, cells: int) -> bool:
    """Tell whether a short row is a remark: one cell of several words, or a footnote's start."""
    return bool(_FOOTNOTE.match(text)) or (cells == 1 and not text[0].isdigit() and " " in text)


def _ragged(row: pyarrow.csv.InvalidRow, header_row: int, sheet: Sheet) -> HubcoreError:
    return HubcoreError(
        f"{sheet.name}:{header_row + row.number}: has {counted(row.actual_columns, 'cell')} where the "
        f"table has {row.expected_columns} ({shorten(row.text)!r}). "
        "Complete the row, and quote any cell that holds "
        "the separator."
    )


def _refuse_open_quote(data: bytes, sheet: Sheet) -> None:
    """Refuse a quote that never closes, which would swallow all later rows into the last cell."""
    last = sheet.table.columns[-1][-1:]
    if (
        last.type == pa.string()
        and pc.any(pc.match_substring_regex(last, "[\r\n]")).as_py()
        and data.count(b'"') % 2
    ):
        raise HubcoreError(
            f"{sheet.name}:{sheet.row_numbers[-1]}: a quote is never closed. Close or remove it."
        )


def find_header(rows: TextRows, expected: Collection[str]) -> tuple[int, int]:
    """Return the position of the header among the first rows, and how many expected names it holds.

    It is the first row with the most expected names that is about as wide as the table.
    """
    filled = [[place for place, cell in enumerate(row) if cell.strip()] for row in rows[:ROWS_SEARCHED]]
    body = [places for places in filled if places]
    if not body:
        return 0, 0
    body = body[len(body) // 2 :]
    counts = Counter(place for places in body for place in places)
    used = [place for place, count in counts.items() if 2 * count >= len(body)] or [0]
    keys = set(map(name_key, expected))

    def fitness(position: int) -> tuple[bool, int, bool]:
        places = filled[position]
        words = {name_key(rows[position][place]) for place in places if not rows[position][place].isdigit()}
        wide = 2 * len(places) >= len(used) and len(places) >= min(2, len(used))
        return wide, len(words & keys), bool(places) and places[-1] >= max(used)

    # The search ends with the first row of data, so that no data are ever skipped as a title.
    last = next(
        (i for i, places in enumerate(filled) if _is_data(rows[i], places, len(used))), len(filled) - 1
    )
    # Below a row that is as full, that row is data even if a cell of it says "County".
    is_headed = _is_data(rows[last], filled[last], len(used)) and any(
        len(places) >= len(filled[last]) for places in filled[:last]
    )
    best = max(range(last if is_headed else last + 1), key=fitness)
    return best, fitness(best)[1]


def _is_data(row: Sequence[str], places: list[int], width: int) -> bool:
    return len(places) >= max(width, 3) and any(row[place].strip(' "')[:1].isdigit() for place in places)


def column_names(rows: TextRows, position: int, sheet: Sheet) -> list[str]:
    """Return the header's cells, with a note of what stood above them."""
    if not rows or not any(cell.strip() for cell in rows[position]):
        raise HubcoreError(f"{sheet.name}: is empty. Give a table with a header row.")
    if position:
        titles = [cell for row in rows[:position] for cell in row if cell.strip()]
        sheet.remarks += titles
        title = next(iter(titles), "")
        sheet.note(
            f"Skipped {counted(position, 'row')} above the header"
            + (f" ({shorten(title)!r})." if title else ".")
        )
    names = [tidy(cell) for cell in rows[position]]
    if names != list(rows[position]):
        sheet.note("Trimmed spaces from column names.")
    return names


def marked_encoding(data: bytes) -> str:
    """Return the Unicode encoding that a byte-order mark or the place of the zero bytes shows; else utf-8."""
    return json.detect_encoding(data[:4])


def to_utf8(data: bytes, sheet: Sheet) -> bytes:
    """Return the text as UTF-8, from the stated or marked encoding, or else from Windows-1252."""
    marked = marked_encoding(data)
    if marked == "utf-8-sig":
        sheet.note("Dropped a byte-order mark.")
        data = data.removeprefix(codecs.BOM_UTF8)
    elif marked != "utf-8":
        return _recode(data, marked, sheet)
    elif sheet.dialect.encoding:
        return _recode(data, sheet.dialect.encoding, sheet)
    if data.isascii():
        return data
    text = data.decode("utf-8", "surrogateescape")
    stray = _NOT_UTF8.search(text)
    if stray is None:
        return data
    line = text.count("\n", 0, stray.start()) + 1
    if _is_other_script(text):
        raise HubcoreError(
            f"{sheet.name}:{line}: is not UTF-8, and its code page cannot be told. "
            f"Save it as UTF-8, or {settle('encoding NAME')}, such as cp1251 or shift_jis."
        )
    text = text.translate(AS_CP1252)
    near = re.split(r"[,;\t\r\n]", text[max(stray.start() - 20, 0) : stray.start()])[-1]
    word = near + re.split(r"[,;\t\r\n]", text[stray.start() : stray.start() + 20])[0]
    sheet.assume(f"Read as Windows-1252, which gives {shorten(word)!r} in line {line}.", "encoding NAME")
    return text.encode()


def _is_other_script(text: str) -> bool:
    words = {word for word in re.split(r"[\s,;]", text[:1_000_000]) if _NOT_UTF8.search(word)}
    return any(_OTHER_SCRIPT.search(word.encode("utf-8", "surrogateescape")) for word in words)


def _recode(data: bytes, encoding: str, sheet: Sheet) -> bytes:
    try:
        recoded = data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise HubcoreError(f"Unknown encoding {encoding!r}. Give one such as cp1252 or utf-8.") from None
    except ValueError as error:
        raise HubcoreError(
            f"{sheet.name}: is not {encoding} text ({error}). Save it again as CSV in UTF-8."
        ) from error
    if recoded != data:
        sheet.note(f"Read as {encoding.upper()}.")
    return recoded
