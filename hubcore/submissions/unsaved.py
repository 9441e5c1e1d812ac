"""A hub with a caller's table of forecasts among its submissions, which nothing writes to disk."""

from collections.abc import Sequence

import pandas as pd

from hubcore.errors import listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.submissions.batches import read_runs, reader
from hubcore.submissions.drafts import Draft, drafts_of
from hubcore.submissions.matrix import target_mask
from hubcore.tables.files import MAX_FILE_BYTES
from hubcore.tables.write import encode


class _HubWithDrafts(Hub):
    """A model of the drafts hides all files of the same id, so that two versions of it are never mixed."""

    def __init__(self, saved: Hub, drafts: Sequence[Draft]) -> None:
        super().__init__(saved.root, saved.at)
        self._saved, self.shown = saved, saved.shown
        self.config, self.settings = saved.config, saved.settings
        paths = [f"(forecasts)/{draft.round_id}-{draft.model_id}.parquet" for draft in drafts]
        self._contents = {path: encode(d.table, "parquet") for path, d in zip(paths, drafts, strict=True)}
        self.unsaved = frozenset(
            SubmissionFile(d.round_id, d.model_id, path) for path, d in zip(paths, drafts, strict=True)
        )

    @property
    def saved(self) -> Hub:
        return self._saved

    def read(self, relative: str, limit: int = MAX_FILE_BYTES) -> bytes:
        return self._contents.get(relative) or super().read(relative, limit)

    def submissions(self) -> list[SubmissionFile]:
        hidden = unsaved_models(self)
        return sorted(
            [*(file for file in super().submissions() if file.model_id not in hidden), *self.unsaved]
        )


def with_forecasts(hub: Hub, forecasts: pd.DataFrame | None) -> Hub:
    """The hub as if the table's models had submitted its rows."""
    if forecasts is None:
        return hub
    drafts = drafts_of(hub, forecasts)
    extended = _HubWithDrafts(hub, drafts)
    if hidden := sorted(unsaved_models(extended) & {file.model_id for file in hub.submissions()}):
        hub.warn_once(
            f"The table's {listing(hidden)} stands in for the hub's own files of that model. "
            "To have both, give the table another model_id."
        )
    for name in hub.config.task_id_types:
        columns = [draft.table[name] for draft in drafts if name in draft.table.column_names]
        cells = {cell for column in columns for cell in column.unique().drop_null().to_pylist()}
        if strange := sorted(cells - set(reader(hub).listed[name])):
            hub.warn_once(f"The table has the {name} {listing(strange)}, which the hub does not list.")
    return extended


def unsaved_models(hub: Hub) -> set[str]:
    return {file.model_id for file in hub.unsaved}


def unsaved_targets(hub: Hub) -> list[Target]:
    tasks = [runs.keys for runs in read_runs(hub, sorted(hub.unsaved))]
    return [
        target for target in hub.config.targets.values() if any(target_mask(t, target).any() for t in tasks)
    ]
