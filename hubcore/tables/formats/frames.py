"""Take a pandas table in place of a file."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from hubcore.errors import HubcoreError
from hubcore.tables.cells.types import cell_text
from hubcore.tables.limits import check_shape

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: object, name: str) -> pa.Table:
    """The columns of a DataFrame or Series, with its index unless that only numbers the rows."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise HubcoreError(
            f"The table is of type {type(frame).__name__}. Give a pandas DataFrame, or the path of a file."
        )
    check_shape(name, *frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    labels = [
        level.to_series()
        for level in levels
        if level.name not in frame.columns and (level.name is not None or level.dtype.kind not in "iu")
    ]
    return pa.table(
        [_cells(column) for column in (*labels, *(column for _, column in frame.items()))],
        names=[*(_heading(label.name) for label in labels), *_headings(frame.columns)],
    )


def _headings(columns: pd.Index) -> list[str]:
    """One line of headings. Of several lines, as a pivot leaves them, those that never vary are dropped."""
    lines = [columns.get_level_values(level) for level in range(columns.nlevels)]
    lines = [line for line in lines if line.nunique() > 1] or lines[-1:]
    return [" ".join(map(_heading, parts)).strip() for parts in zip(*lines, strict=True)]


def _heading(label: object) -> str:
    return (cell_text(label) or "").removesuffix(" 00:00:00").strip()


def _cells(column: pd.Series) -> pa.Array:
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.normalize()
    elif isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)  # the day where it was observed, not in UTC
    if column.dtype != object:
        return pa.array(column, from_pandas=True)
    # Cells of mixed types, such as 12 and "<11", are read as they would be from a file.
    texts = column.map(cell_text, na_action="ignore").astype(object)
    return pa.array(texts.where(column.notna(), None), pa.string())
