"""Group and match rows by several columns, with integer codes. Null equals null."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hubcore.numerics.grouping import group_by_appearance


def column_codes(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Return each cell's position among the column's distinct values (-1 for null), and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, column.array.categories
    if column.dtype == "datetime64[ns]":  # pandas would make room for as many dates as rows
        codes, distinct = pd.factorize(column.to_numpy().view(np.int64), size_hint=64)
        is_date = ~np.isnat(dates := distinct.view("datetime64[ns]"))
        codes = codes if is_date.all() else np.where(is_date, np.cumsum(is_date) - 1, -1)[codes]
        return codes, pd.DatetimeIndex(dates[is_date])
    return pd.factorize(column)


def group_codes(rows: pd.DataFrame, columns: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's group, numbered in order of appearance, and the first row of each group."""
    return group_by_appearance((column_codes(rows[column])[0] + np.int32(1) for column in columns), len(rows))


def match_rows(rows: pd.DataFrame, table: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Find for each row the last row of ``table`` with the same values in ``columns``, or -1."""
    row_keys, other = np.zeros(len(rows), dtype=np.int64), np.zeros(len(table), dtype=np.int64)
    for column in columns:
        codes, distinct = column_codes(rows[column])
        table_codes, table_distinct = column_codes(table[column])
        found = table_distinct.get_indexer(distinct)
        translated = np.append(np.where(found < 0, len(table_distinct), found), -1)
        width = len(table_distinct) + 2
        both = pd.factorize(
            np.concatenate([row_keys * width + translated[codes], other * width + table_codes])
        )[0]
        row_keys, other = both[: len(rows)], both[len(rows) :]
    last = np.full(len(rows) + len(table) + 1, -1)
    np.maximum.at(last, other, np.arange(len(table)))
    return last[row_keys]


def stack_rows(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate frames, keeping categorical columns categorical, their categories sorted."""
    shared = {}
    for name in frames[0].select_dtypes("category"):
        values = {value for frame in frames for value in frame[name].array.categories.tolist()}
        shared[name] = pd.Index(sorted(values), dtype=str)
    aligned = [
        frame.assign(**{name: frame[name].array.set_categories(values) for name, values in shared.items()})
        for frame in frames
    ]
    return pd.concat(aligned, ignore_index=True)


def without_categoricals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with text in place of categoricals, as the API hands it out."""
    rows = rows.reset_index(drop=True)
    for name, dtype in rows.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            rows[name] = dtype.categories.array.take(rows[name].array.codes.astype(np.intp), allow_fill=True)
    return rows
