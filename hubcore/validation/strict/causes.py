"""Name the cause when a file is not what the format asks for."""

import codecs
import re
from collections.abc import Collection, Iterator
from itertools import islice

from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.delimited import SEPARATORS, marked_encoding
from hubcore.tables.files import MAX_COLUMNS
from hubcore.validation.findings.checklist import Unusable
from hubcore.validation.findings.wording import REPAIR, clipped, counted, quoted

Records = Iterator[tuple[int, list[str]]]

_SIGNATURES = {
    b"PK\x03\x04": ("a spreadsheet (xlsx) or zip archive", f"Renaming is not enough: save as CSV. {REPAIR}"),
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook (xls)", "Renaming is not enough: save as CSV."),
    b"\x1f\x8b": ("compressed with gzip", "Unpack it."),
    b"PAR1": ("parquet", "Give it the extension .parquet."),
    b"ARROW1": ("arrow", "Give it the extension .arrow."),
    b"version https://git-lfs": ("a Git LFS pointer", "Commit the file itself, or run `git lfs pull`."),
    b"<!DOCTYPE": ("a web page", "Download the raw file."),
}  # fmt: skip
_SEPARATORS = {mark: name for mark, name in SEPARATORS.items() if mark != ","} | {" ": "spaces"}
_NULL_SPELLINGS = {"na", "n/a", "#n/a", "nan", "null", "none", "nat", "<na>", "-", ".", ""}
_TYPE_NAMES = {"integer": "an integer", "double": "a number", "Date": "a date", "logical": "TRUE or FALSE"}


def refuse_other_format(data: bytes, extension: str) -> None:
    if data in (b"", codecs.BOM_UTF8) or data.isspace():
        raise Unusable(Finding("The file is empty.", "Write it again."))
    for signature, (what, fix) in _SIGNATURES.items():
        if data.startswith(signature) and what != extension:
            raise Unusable(Finding(f"The file is {what}, not {extension}.", fix))
    if extension != "csv" and b"\0" not in data[:200] and b"," in data[:200].partition(b"\n")[0]:
        raise Unusable(Finding(f"The file is text, not {extension}.", "Give it the extension .csv."))


def refuse_other_encoding(data: bytes) -> None:
    fix = f"Save it as UTF-8 (in Excel: CSV UTF-8). {REPAIR}"
    if (encoding := marked_encoding(data)[:6].upper()) in ("UTF-16", "UTF-32"):
        raise Unusable(Finding(f"The file is in {encoding}, not UTF-8.", fix, line=1))
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise Unusable(Finding("The file holds a zero byte, so it is damaged.", "Write it again.", line=line))
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        problem = f"The byte {data[error.start]:#x} is not UTF-8; the file may be in a Windows code page."
        raise Unusable(Finding(problem, fix, line=data.count(b"\n", 0, error.start) + 1)) from None


def header_of(records: Records, known: Collection[str]) -> list[str]:
    """The first record, unless it has another separator or the real header comes later."""
    names = {name.casefold() for name in known}

    def count_known(cells: list[str]) -> int:
        return sum(cell.strip(' "').casefold() in names for cell in cells)

    first_line, header = next(records, (1, []))
    if not header:
        raise Unusable(Finding("The first line is not a CSV header.", "Write the file again.", line=1))
    if len(header) > MAX_COLUMNS:
        raise Unusable(
            Finding(f"The file has over {MAX_COLUMNS:,} columns, which is the limit.", line=first_line)
        )
    if count_known(header) > 1:
        return header
    for line, cells in [(first_line, header), *islice(records, 20)]:
        if count_known(cells) > 1:
            problem = f"The header is on line {line}, below a title row, {quoted(','.join(header))}."
            raise Unusable(Finding(problem, f"Delete what is above the header. {REPAIR}", line=first_line))
        if len(cells) == 1 and count_known(cells[0].split(",")) > 2:
            problem = "Each line is one quoted cell, as when a spreadsheet has all of it in its first column."
            raise Unusable(Finding(problem, "Remove the quotes around the lines.", line=line))
        for separator, name in _SEPARATORS.items():
            if count_known(",".join(cells).split(separator)) > 2:
                problem = f"Cells are separated by {name}, not commas."
                raise Unusable(Finding(problem, f"Save with commas and decimal points. {REPAIR}", line=line))
    return header


def ragged_record(records: Records, parser_error: str) -> Finding:
    _, header = next(records)
    for line, cells in records:
        if len(cells) == len(header):
            continue
        problem = (
            f"The row {quoted(','.join(cells))} has {counted(len(cells), 'cell')}, the header {len(header)}."
        )
        if len(cells) > len(header) and not any(cells[len(header) :]):
            fix = f"Delete the commas at the end of the row. {REPAIR}"
        elif len(cells) > len(header):
            fix = (
                "Look for a decimal comma or thousands separator outside quotes, "
                "or an index column with no name."
            )
        elif not "".join(cells).strip():
            fix = "Delete the row: a blank line may not hold spaces or commas."
        elif next(records, None) is None:
            fix = "It is the last row: the file may be cut short, or end in a note. Write it again."
        else:
            fix = "Give every row a cell for each column, and close every quote."
        return Finding(problem, fix, line=line)
    return Finding(
        f"The file is not valid CSV ({clipped(parser_error, 120)}).", "Look for an unclosed quote."
    )


def unparsable(column: str, cell: str, column_type: str) -> tuple[str, str]:
    """The problem and the fix for a cell that is not of its column's type."""
    bare = cell.strip()
    if bare == column:
        fix = "The header is repeated here, as when files are joined. Delete the row."
    elif bare.casefold() in _NULL_SPELLINGS:
        fix = "A null is an empty cell or NA, in no other spelling."
    elif column_type == "Date" and not re.search(r"\d", bare):
        fix = "Write a date as YYYY-MM-DD. If this is a row of totals or notes, delete it."
    elif column_type == "Date":
        fix = f"This is another date spelling, or no real day. Write YYYY-MM-DD, with no time. {REPAIR}"
    elif column_type == "integer" and re.fullmatch(r"-?\d+\.0*", bare):
        fix = f"Write {clipped(bare.partition('.')[0])}: an integer has no decimal point. {REPAIR}"
    elif re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", bare):
        fix = f"This is a decimal comma or a thousands separator. Write as in 1234.5. {REPAIR}"
    elif column_type == "double" and re.fullmatch(r"[-+]?\d{1,3}([,.'\s]\d{3})+([,.]\d+)?", bare):
        fix = f"Leave out the thousands separators, as in 1234.5. {REPAIR}"
    elif column_type == "integer":
        fix = "Write a whole number of at most 32 bits, in digits."
    else:
        fix = "Write a plain number, as in 1234.5." if column_type == "double" else "Write TRUE or FALSE."
    return f"{column} {quoted(cell)} is not {_TYPE_NAMES[column_type]}.", fix
