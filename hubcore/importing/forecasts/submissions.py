"""Turn drafts into files of the hub: all of them valid and free to write, or none."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.forecasting.model_metadata import has_metadata, metadata_file
from hubcore.hub.hub import Hub
from hubcore.hub.records import find_existing
from hubcore.submissions.in_memory import InMemorySubmission
from hubcore.submissions.write import to_arrow, to_bytes
from hubcore.tables.sheet import Sheet
from hubcore.validation.before_write import problems_in

MOST_PROBLEMS_SHOWN = 10


def plan_submissions(
    hub: Hub, sheet: Sheet, drafts: Sequence[InMemorySubmission], *, force: bool
) -> tuple[pd.DataFrame, dict[str, bytes]]:
    """The drafts' rows, and the files that change, with metadata for each model that has none."""
    for round_id in sorted({draft.round_id for draft in drafts} - hub.config.round_by_id.keys()):
        raise HubcoreError(
            f"{sheet.name}: nothing was written. {unknown('round', round_id, hub.config.round_by_id)}"
        )
    files, problems, taken = {}, [], []
    for draft in drafts:
        existing = find_existing(hub, draft.model_id, draft.round_id)
        path = existing.path or draft.path_in(hub)
        data = to_bytes(draft.table, hub.config.column_types, path.rpartition(".")[2])
        for line, at_fault in problems_in(hub, path, data):
            rows = draft.row_numbers[at_fault] if len(draft.row_numbers) else ()
            place = f", from row {min(rows)}" if len(rows) else ""
            problems.append(f"{draft.model_id}, round {draft.round_id}{place}: {line}")
        if existing.data != data:
            files[path] = data
            taken += [path] if existing.path else []
    if problems:
        lines = "".join(f"\n  {line}" for line in problems[:MOST_PROBLEMS_SHOWN])
        more = f"\n  and {rest:,} more" if (rest := len(problems) - MOST_PROBLEMS_SHOWN) > 0 else ""
        raise HubcoreError(
            f"{sheet.name}: would not be a valid submission, so nothing was written:{lines}{more}"
        )
    if taken and not force:
        raise HubcoreError(
            f"{listing(taken, 3)}: exists with other content, so nothing was written. "
            "Replace it with --force, or give another --model."
        )
    models, rounds = sorted({d.model_id for d in drafts}), sorted({d.round_id for d in drafts})
    span = (
        f"the round {rounds[0]}" if len(rounds) == 1 else f"{len(rounds)} rounds, {rounds[0]} to {rounds[-1]}"
    )
    n_rows = sum(len(draft.table) for draft in drafts)
    sheet.note(f"{n_rows:,} rows of {listing(models)} for {span}; they pass validation.")
    metadata = dict(metadata_file(hub, model, {}, {}) for model in models if not has_metadata(hub, model))
    return _rows(hub, drafts, with_model=len(models) > 1), metadata | files


def _rows(hub: Hub, drafts: Sequence[InMemorySubmission], *, with_model: bool) -> pd.DataFrame:
    tables = [to_arrow(draft.table, hub.config.column_types) for draft in drafts]
    if with_model:
        tables = [
            table.add_column(0, "model_id", pa.repeat(draft.model_id, table.num_rows))
            for draft, table in zip(drafts, tables, strict=True)
        ]
    return pa.concat_tables(tables, promote_options="permissive").to_pandas()
