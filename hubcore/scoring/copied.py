"""Keep out of scores what a backtest copied from data without versions, where the report is the truth."""

from contextlib import suppress

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, NotApplicable, listing
from hubcore.forecasting.timing import is_backtest
from hubcore.hub.config.tasks import Target
from hubcore.hub.cutoffs import cutoff
from hubcore.hub.hub import Hub
from hubcore.hub.layout import STATE_DIR
from hubcore.hub.records import read_record
from hubcore.hub.windows import round_dates
from hubcore.observations.target_data import latest_series, target_series
from hubcore.observations.task_columns import TaskColumns


def without_copied(hub: Hub, target: Target, table: pd.DataFrame) -> pd.DataFrame:
    """A table of scores without the backtests' forecasts of dates that their data already held."""
    ours = [model for model in table["model_id"].unique() if hub.path(f"{STATE_DIR}/runs/{model}").is_dir()]
    if not ours or hub.roles.reference_date not in table:
        return table
    columns, copied = TaskColumns.of(hub, target), np.zeros(len(table), dtype=bool)
    task_ids = [name for name in hub.config.task_id_types if name in table]
    candidates = table.loc[table["model_id"].isin(ours), ["model_id", *task_ids]]
    if (ends := columns.end_dates(candidates)) is None:
        return table
    candidates = candidates[ends.notna()]  # a peak has no date to copy
    rounds = {pd.Timestamp(reference): round_id for round_id, (reference, _) in round_dates(hub).items()}
    files = {(file.model_id, file.round_id): file for file in hub.submissions() if file.model_id in ours}
    by_file = ends.dropna().groupby(
        [candidates["model_id"], candidates[hub.roles.reference_date]], observed=True
    )
    for (model, reference), earliest in by_file.min().items():
        file = files.get((model, rounds.get(reference, "")))
        if file is None or earliest.date() > cutoff(hub, file.round_id):
            continue
        if not _lacked_versions(hub, target, file.round_id) or not is_backtest(hub, file):
            continue
        record = read_record(hub, model, file.round_id) or {}
        if last := record.get("targets", {}).get(target.id, {}).get("data_until"):
            dates = by_file.get_group((model, reference))
            copied[table.index.get_indexer(dates.index[dates <= pd.Timestamp(last)])] = True
    if not copied.any():
        return table
    horizons = columns.horizons(table[copied])
    place = "" if horizons is None else f" at horizon {listing(sorted(horizons.unique()))}"
    message = (
        f"No score where a backtest copied the truth{place} from data without versions: "
        f"{copied.sum():,} forecast(s) of {listing(sorted(table['model_id'][copied].unique()))}."
    )
    if copied.all():
        raise NotApplicable(message)
    hub.warn_once(message)
    return table[~copied].reset_index(drop=True)


def _lacked_versions(hub: Hub, target: Target, round_id: str) -> bool:
    def find() -> bool:
        with suppress(HubcoreError):  # the oracle output may be all that scores need
            latest = latest_series(hub, target, round_id)
            series = (latest is None or latest.has_undated_rows) and target_series(hub, target, round_id)
            return bool(series and series.may_be_revised(cutoff(hub, round_id)))
        return False

    return hub.remember(("lacked versions", target.id, round_id), find)
