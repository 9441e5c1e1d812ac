"""What an ensemble is told besides its members' forecasts: recent reports, and who made the members."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from hubcore.hub.hub import Hub
from hubcore.hub.records import read_record
from hubcore.plugin.kinds.ensemble import Members


def with_history(members: Members, labels: pd.Series, known: pd.DataFrame, days: int) -> Members:
    """The members with the last ``days`` of ``known`` (dates × series) for the series of their tasks."""
    if known.empty:
        return members
    series, names = pd.factorize(labels.astype(str), use_na_sentinel=False)
    recent = known[known.index > known.index[-1] - pd.Timedelta(days=days)]
    return replace(members, history=recent.reindex(columns=names), series=series)


def forecasters_of(hub: Hub, models: Iterable[str], round_id: str, target: str) -> dict[str, str]:
    """The forecaster plugin behind each model, where a run record of the round names one."""
    records = {model: read_record(hub, model, round_id) for model in models}
    return {
        model: plugin
        for model, record in records.items()
        if record and record.get("kind") == "forecaster"
        if (plugin := record["targets"].get(target, {}).get("plugin"))
    }
