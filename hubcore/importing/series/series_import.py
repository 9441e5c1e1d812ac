"""Plan the import of observations into the time series or a signal."""

from dataclasses import dataclass

import pandas as pd

from hubcore.hub.hub import Hub
from hubcore.importing.observed_rows import summary
from hubcore.importing.series.series_rows import SeriesOptions, understand
from hubcore.importing.series.series_store import Stores
from hubcore.importing.source import Source


@dataclass(frozen=True)
class SeriesPlan:
    rows: pd.DataFrame  # as they were understood
    latest: pd.DataFrame  # of each observation afterwards; both with the columns date, value and so on
    files: dict[str, bytes]


def plan_series(hub: Hub, source: Source, options: SeriesOptions) -> SeriesPlan:
    stores = Stores(hub, hub.settings)
    store = stores.open(options.signal, options.target)
    rows = understand(hub, source, options, store.dataset)
    a_row_each = not options.weekly and "value" in source.taken
    new = store.laid_out(rows, source if a_row_each else None)
    source.note_columns()
    source.sheet.note(summary(rows))
    source.sheet.note(store.add(new, force=options.force))
    latest = store.observations()
    if options.as_of is not None and (newest := latest["as_of"].max().date()) > options.as_of:
        source.sheet.note(f"The later versions, up to {newest}, stay as they are and overrule this one.")
    return SeriesPlan(rows, latest, stores.files())
