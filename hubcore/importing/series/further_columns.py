"""Fill the columns of a time series that are neither keys nor its value, such as a name or a rate."""

import pandas as pd

from hubcore.importing.series.snapshots import SeriesColumns
from hubcore.importing.source import Source
from hubcore.tables.cells.types import ColumnType


def fill_further_columns(
    new: pd.DataFrame,
    names: list[str],
    standing: pd.DataFrame | None,
    columns: SeriesColumns,
    source: Source | None,
    row_numbers: pd.Index,
) -> pd.DataFrame:
    """From the source's column of the same name, or else from the stored rows where they still apply."""
    for name in names:
        if source is not None and (column := source.take(name, source.named([name]))):
            stored = None if standing is None else standing[name].dtype.kind
            column_type: ColumnType = (
                "Date" if stored == "M" else "double" if stored in ("f", "i") else "character"
            )
            new = new.assign(**{name: source.values(column, column_type)[row_numbers].to_numpy()})
        elif standing is not None and name not in columns.series:
            new = new.assign(**{name: _carried_over(new, standing, name, columns)})
    return new


def _carried_over(new: pd.DataFrame, standing: pd.DataFrame, name: str, columns: SeriesColumns) -> pd.Series:
    """A name holds for its series, and a week's number for its date; a rate holds while its count does."""
    known = standing.dropna(subset=name)

    def is_fact_of(keys: list[str]) -> bool:
        return bool(keys) and known.duplicated(keys).any() and known.groupby(keys)[name].nunique().max() == 1

    keys = next(
        filter(is_fact_of, [list(columns.series), [columns.date]]), [*columns.observation, columns.value]
    )
    lookup = known.drop_duplicates(keys)[[*keys, name]]
    return new[keys].astype(lookup[keys].dtypes).merge(lookup, how="left", on=keys)[name]
