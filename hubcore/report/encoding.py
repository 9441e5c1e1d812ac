"""Encode data as script files, which a page opened from disk may load although it may not fetch."""

import base64
import json
import math
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hubcore.numerics import day_numbers

ROWS_PER_FILE = 20_000


NO_DATE = np.iinfo(np.int32).min


def script(name: str, content: Mapping[str, Any]) -> bytes:
    """Return a call of ``receive`` in ``data.js``. NaN and Infinity are valid there, unlike in JSON."""
    return f"receive({json.dumps(name)},{json.dumps(content, separators=(',', ':'))});\n".encode()


def pack(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Deflate columns of numbers. Each column's first bytes go together, and so on, which compresses well."""
    types, planes, rows = {}, [], 0
    for name, column in columns.items():
        values = np.asarray(column)
        values = narrow(values) if values.dtype.kind == "f" else values.astype("<i4")
        types[name], rows = values.dtype.str[1:], len(values)
        with np.errstate(invalid="ignore"):
            small = values.astype(np.uint8)
        if (small == values).all():  # as most counts and codes are
            types[name], values = f"{types[name]} in u1", small
        planes += list(np.ascontiguousarray(values).view(np.uint8).reshape(rows, values.itemsize).T)
    return {"rows": rows, "types": types, "packed": base64.b64encode(_deflated(planes)).decode()}


def _deflated(planes: list[np.ndarray]) -> bytes:
    """Return the planes as one deflate stream.

    The last digits of scores are noise, which takes long and does not shrink, so it is stored as it is.
    """
    deflate, store = (zlib.compressobj(level, wbits=-15, strategy=zlib.Z_RLE) for level in (1, 0))
    parts = []
    for plane in planes:
        sample = plane[:: len(plane) // 200 + 1].tobytes()
        if len(set(sample)) > 120:  # of 200 random bytes, about 140 differ
            parts += [deflate.flush(zlib.Z_FULL_FLUSH), store.compress(plane.tobytes())]
            parts.append(store.flush(zlib.Z_FULL_FLUSH))
        else:
            parts.append(deflate.compress(plane.tobytes()))
    return b"".join([*parts, deflate.flush()])


def narrow(values: np.ndarray) -> np.ndarray:
    """Return the values in single precision, unless one is too large for it."""
    try:
        with np.errstate(over="raise"):
            return values.astype("<f4")
    except FloatingPointError:
        return values.astype("<f8")


def packed_days(dates: pd.Series | pd.Index | None, length: int) -> np.ndarray:
    """Return the days since 1970, and ``NO_DATE`` where there is no date."""
    days = np.full(length, np.nan) if dates is None else day_numbers(dates)
    return np.nan_to_num(days, nan=NO_DATE).astype(np.int32)


def places_per_file(places: int, rows: int) -> int:
    """Return how many locations share a file, so that thousands do not make thousands of files."""
    return max(1, math.floor(places * ROWS_PER_FILE / max(rows, 1)))


def split_rows(groups: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield the row numbers of group 0, 1, ... ``count - 1``. Rows of a negative group are left out."""
    codes = (groups.clip(-1, count) + 1).astype(np.min_scalar_type(count + 1))  # narrow codes sort quickest
    order, edges = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count + 1))
    return (order[edges[group] : edges[group + 1]] for group in range(count))
