"""Where a target's observations are, by given settings, and their vintages before any lag is applied."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.config.settings import Settings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.datasets import find_dataset, partitions
from hubcore.observations.history import read_source
from hubcore.observations.oracle import NUMERIC_TYPES, ORACLE_OUTPUT, oracle_of, oracle_output
from hubcore.observations.sources import Source, round_column, source_columns, with_series_names
from hubcore.observations.vintages import Vintages
from hubcore.observations.weeks import weekly_vintages, without_stray_days
from hubcore.submissions.matrix import target_mask

TIME_SERIES = "target-data/time-series"


def numeric_targets(hub: Hub) -> list[Target]:
    """The targets that a time series can be about."""
    targets = list(hub.config.targets.values())
    return [t for t in targets if t.is_step_ahead and t.type in ("continuous", "discrete")] or targets


def shared_source(hub: Hub, settings: Settings) -> Source | None:
    """The time series of all targets."""
    return _with_file(hub, Source(settings.time_series.of(None), "time_series"))


def target_source(hub: Hub, settings: Settings, target: Target) -> Source | None:
    key = f"time_series.targets.{target.id}" if has_own_source(settings, target) else "time_series"
    return _with_file(hub, Source(settings.time_series.of(target.id), key))


def history_source(hub: Hub, settings: Settings, target: Target) -> Source | None:
    """The target's source, or else the oracle output, which is only ever read."""
    if (source := target_source(hub, settings, target)) is not None:
        return source
    with suppress(HubcoreError):  # scoring reports the oracle's defects
        return _oracle_source(hub, settings, target)
    return None


def _oracle_source(hub: Hub, settings: Settings, target: Target) -> Source | None:
    rows = oracle_output(hub) if target.is_step_ahead and target in numeric_targets(hub) else None
    if rows is None or round_column(hub, rows.columns) or oracle_of(hub, target, "quantile") is None:
        return None
    source = Source(settings.time_series.of(target.id), "time_series")
    source = source.with_settings(file=find_dataset(hub, ORACLE_OUTPUT), value="oracle_value")
    if "output_type" in rows:
        rows = rows[target_mask(rows, target)] if target.keys.keys() <= set(rows) else rows
        numeric = next(name for name in NUMERIC_TYPES if (rows["output_type"] == name).any())
        source = source.with_settings(where={"output_type": numeric})
    return source if source_columns(hub, source) else None  # which raises if its rows have no date


def _with_file(hub: Hub, source: Source) -> Source | None:
    if source.settings.file:
        return source
    if file := find_dataset(hub, TIME_SERIES):
        return source.with_settings(file=file)
    return source if source.settings.snapshots else None


def has_own_source(settings: Settings, target: Target) -> bool:
    entry = settings.time_series.targets.get(target.id, DataSource())
    return bool(entry.file or entry.value or entry.where or entry.snapshots)


def target_rows(hub: Hub, source: Source, target: Target) -> pd.DataFrame:
    rows = read_source(hub, source)
    keys = {column: value for column, value in target.keys.items() if column in rows}
    if not keys and "target" in rows and (rows["target"] == target.id).any():
        keys = {"target": target.id}
    if not keys and source.key == "time_series" and target not in numeric_targets(hub)[:1]:
        return rows[:0]
    for column, value in keys.items():
        if column not in source.settings.where:
            rows = rows[rows[column].astype(str).isin([value, target.id])]
    return rows


def source_rounds(hub: Hub, source: Source) -> list[str] | None:
    """The rounds of a source that gives each its own observations, in order; None for any other."""
    column = round_column(hub, source_columns(hub, source))
    if column is None:
        return None
    if (folders := _round_folders(hub, source, column)) is not None:
        return sorted(folders)
    return sorted(read_source(hub, source)[column].dropna().drop_duplicates().astype(str))


def _round_folders(hub: Hub, source: Source, column: str) -> set[str] | None:
    def find() -> set[str] | None:
        folders = partitions(hub, source.settings.file).values() if source.settings.file else [{}]
        return {keys[column] for keys in folders} if all(column in keys for keys in folders) else None

    return hub.remember(("round folders", source.name, column), find)


def target_vintages(hub: Hub, source: Source, target: Target, round_id: str | None = None) -> Vintages | None:
    """None if the source has no observations of the target.

    Of a source that gives each round its own, those of ``round_id`` (default: the last).
    """
    rounds = source_rounds(hub, source)
    round_id = None if rounds is None else round_id or max(rounds, default="")
    if rounds is not None and round_id not in rounds:
        return None

    def build() -> Vintages | None:
        column = round_column(hub, source_columns(hub, source))
        if column is None or round_id is None:
            rows = target_rows(hub, source, target)
        elif _round_folders(hub, source, column) is None:
            rows = target_rows(hub, source, target)
            rows = rows[rows[column].astype(str) == round_id]
        else:
            rows = target_rows(hub, replace(source, within={column: round_id}), target)
        if rows.empty:
            return None
        rows = with_series_names(hub, without_stray_days(hub, target, rows, source.name))
        return weekly_vintages(
            hub, target, Vintages(rows, source.name, hub.warn_once), source.settings.weekly
        )

    return hub.remember(("vintages", source.identity, target.id, round_id), build)
