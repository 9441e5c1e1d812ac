"""Tidy text cells, working on each distinct text once."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_UNTIDY = r"^[ =]|[^ -~]| $"
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u200b\u200e\u200f\ufeff")) | {0xA0: " ", 0x202F: " "}
_QUOTED = re.compile(r'(?:=|\s+)"([^"]*)"\s*')  # a quote after a space, or Excel's ="06"
_NO_VALUE = frozenset({"na", "n/a", "#n/a", "n.a.", "null", "none", "<na>", "nat", "-", "–", "\u2014", "."})


def tidy(text: str) -> str:
    quoted = _QUOTED.fullmatch(text)
    return unicodedata.normalize("NFC", quoted[1] if quoted else text).translate(_INVISIBLE).strip()


def tidy_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column without padding and invisible characters; the same object if it has none."""
    distinct = pc.unique(column)
    if not pc.any(pc.match_substring_regex(distinct, _UNTIDY)).as_py():
        return column
    texts = distinct.drop_null().to_pylist()
    tidied = [None if (cell := tidy(text)) in ("", "NA") else cell for text in texts]
    return column if tidied == texts else translate(column, texts, tidied, pa.string())


def distinct_texts(column: pa.ChunkedArray) -> list[str]:
    return pc.unique(column).drop_null().to_pylist()


def translate(
    column: pa.ChunkedArray, old: Sequence[str], new: Sequence[Any], arrow_type: pa.DataType
) -> Any:
    """The column with each of ``old`` replaced by its partner in ``new``, and all else by null."""
    return pc.take(pa.array(new, arrow_type), pc.index_in(column, pa.array(old, pa.string())))


def means_no_value(text: str) -> bool:
    """Whether a cell of a column of numbers or dates is one of the usual marks for a gap."""
    return text.casefold() in _NO_VALUE
