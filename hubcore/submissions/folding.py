"""One file's rows as a table with a row for each run, which is how the cache holds them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hubcore.submissions.runs import ID, VALUE
from hubcore.tables.buffers import as_arrow, as_numpy, in_one_piece
from hubcore.tables.formats.factored_csv import FactoredTable

_PLACES = b"places of the rows"


def folded_into_runs(table: pa.Table | FactoredTable) -> pa.Table:
    """A file's rows as a row for each run, whose ids and values are lists."""
    if isinstance(table, FactoredTable):
        keys, tails, bounds = table.heads, table.tails, table.bounds
        if not np.array_equal(table.head_of_run, np.arange(keys.num_rows)):
            keys = keys.take(as_arrow(table.head_of_run))
    else:
        keys, tails = table.drop_columns([ID, VALUE]).combine_chunks(), table.select([ID, VALUE])
        is_bound = np.zeros(table.num_rows + 1, dtype=bool)
        is_bound[[0, -1]] = True
        for column in map(in_one_piece, keys.columns):
            is_bound[1:-1] |= _changes(column.indices if pa.types.is_dictionary(column.type) else column)
        bounds = np.flatnonzero(is_bound)
        keys = keys.take(as_arrow(bounds[:-1]))
    lists = [pa.ListArray.from_arrays(as_arrow(bounds), in_one_piece(cells)) for cells in tails.columns]
    return pa.Table.from_arrays([*keys.columns, *lists], [*keys.column_names, ID, VALUE])


def folded_by_task(table: pa.Table | FactoredTable) -> pa.Table:
    """As ``folded_into_runs``, but where a file interleaves its forecasts, each is made one run."""
    if not isinstance(table, FactoredTable) or len(table.head_of_run) <= 2 * table.heads.num_rows:
        return folded_into_runs(table)
    gathered, places = table.gathered()
    return folded_into_runs(gathered).replace_schema_metadata({_PLACES: places.astype("<i4").tobytes()})


def in_file_order(folded: pa.Table) -> pa.Table:
    """The result of ``folded_by_task`` with the rows where the file has them."""
    if (places := (folded.schema.metadata or {}).get(_PLACES)) is None:
        return folded
    rows = folded.drop_columns([ID, VALUE]).take(pc.list_parent_indices(folded[VALUE]))
    for name in (ID, VALUE):
        rows = rows.append_column(name, pc.list_flatten(folded[name]))
    return folded_into_runs(rows.take(np.argsort(np.frombuffer(places, "<i4"))))


def _changes(cells: pa.Array) -> np.ndarray:
    """Whether each cell but the first differs from the one before. Null equals null."""
    if cells.null_count or cells.type not in (pa.int32(), pa.date32()) or not len(cells):
        cells = pc.dictionary_encode(cells, null_encoding="encode").indices
    codes = as_numpy(cells)
    return codes[1:] != codes[:-1]
