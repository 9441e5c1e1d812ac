"""Derive the oracle output from the latest version of the time series."""

from collections.abc import Iterator

import pandas as pd

from hubcore.derived.derived_target import DerivedTarget
from hubcore.derived.targets import DerivedTruth, derived_targets
from hubcore.errors import HubcoreError, counted
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.tasks import ModelTask, Target
from hubcore.hub.hub import Hub
from hubcore.importing.dataset_editor import open_dataset
from hubcore.importing.series_rows import series_targets
from hubcore.importing.series_store import plain_columns
from hubcore.observations.oracle import ORACLE_OUTPUT, oracle_types
from hubcore.observations.snapshots import standing_rows
from hubcore.observations.sources import read_file, shared_source, with_series_names
from hubcore.submissions.matrix import target_mask
from hubcore.tables.cells import read_number


class NothingAskedFor(HubcoreError):
    """No round asks for a date that has been observed, as in a hub's first week."""


def plan_oracle(hub: Hub, series: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, bytes], str]:
    """Return the derived rows, the files to write and a line on what changes.

    ``series`` has the ``standing_rows``, with the withdrawn ones. One without a value takes its oracle
    rows with it; rows that are not derived from it are kept.
    """
    dataset = open_dataset(hub, ORACLE_OUTPUT, oracle_types(hub), DataSource())
    config = hub.config.target_data or {}
    oracle_config = config.get("oracle-output", {})
    date = config.get("date_col") or hub.roles.target_end_date or "target_end_date"
    observed = _by_task_ids(hub, series)
    latest = observed.rename(columns={"date": date, "location": hub.roles.location or "location"})
    if dataset.rows is not None:
        columns = list(dataset.rows)
    else:
        target_keys = [key for target in hub.config.targets.values() for key in target.keys]
        unit = oracle_config.get("observable_unit") or config.get("observable_unit")
        unit = unit or [name for name in hub.config.task_id_types if name in latest or name in target_keys]
        by_id = any({"cdf", "pmf"} & set(task.output_types) for task in hub.config.model_tasks)
        ids = ["output_type", "output_type_id"] * bool(
            oracle_config.get("has_output_type_ids") if config else by_id
        )
        versions = ["as_of"] * bool(oracle_config.get("versioned", config.get("versioned")))
        columns = list(dict.fromkeys([*versions, date, *unit, *ids, "oracle_value"]))
    parts = [
        part
        for task in hub.config.model_tasks
        for target in task.targets
        if target in series_targets(hub)
        for part in _rows(hub, task, target, latest, columns)
        if len(part)
    ]
    if not parts:
        raise NothingAskedFor(
            "The time series has no observation that a round asks for, so there is no oracle output. "
            "Import later data first."
        )
    keys = [name for name in columns if name not in ("as_of", "oracle_value")]
    new = pd.concat(parts).reindex(columns=columns).drop_duplicates(keys).sort_values(keys, kind="stable")
    version = {"as_of": series["as_of" if "as_of" in series else "date"].max()} if "as_of" in columns else {}
    new = new.assign(**version)
    withdrawn, new = new[new["oracle_value"].isna()], new.dropna(subset="oracle_value")
    gone = dataset.remove_values(withdrawn, keys, "oracle_value")
    added, updated = dataset.put(new, keys, "oracle_value")
    for rows in () if dataset.stored is None else _rederived_rows(hub, dataset.stored, observed):
        updated += dataset.put(rows.assign(**version), keys, "oracle_value")[1]
    note = f"{dataset.path}: {counted(added, 'new row')}, {updated:,} updated"
    return new, dataset.files(), note + (f", {gone:,} withdrawn." if gone else ".")


def _by_task_ids(hub: Hub, series: pd.DataFrame) -> pd.DataFrame:
    other = [
        name for name in hub.config.task_id_types if name in series and name != hub.roles.target_end_date
    ]
    keys = list(dict.fromkeys(name for name in ("date", "location", *other) if name in series))
    return series.drop_duplicates(keys, keep="last")[[*keys, "value"]]


def _rows(
    hub: Hub, task: ModelTask, target: Target, latest: pd.DataFrame, columns: list[str]
) -> Iterator[pd.DataFrame]:
    if any(key not in latest for key in target.keys) and target != series_targets(hub)[0]:
        return
    rows = latest.assign(**{key: value for key, value in target.keys.items() if key not in latest})
    for column, values in task.task_ids.items():
        listed = pd.Series([value for value in values.all if value is not None], dtype=str)
        column_type = hub.config.task_id_types[column]
        if column_type != "character" and (column not in rows or rows[column].dtype.kind != "O"):
            listed = pd.to_datetime(listed) if column_type == "Date" else pd.to_numeric(listed)
        if column in rows:
            rows = rows[rows[column].isin([target.keys[column]] if column in target.keys else listed)]
        elif column in columns and len(listed):
            if column != hub.roles.horizon:
                raise HubcoreError(
                    f"The oracle output has the column {column}, which the time series lacks. Add it."
                )
            rows = rows.merge(listed.rename(column), how="cross")
    if "output_type" not in columns:
        yield rows.assign(oracle_value=rows["value"])
        return
    for name, output_type in task.output_types.items():
        if name == "cdf":
            for threshold in (text for text in output_type.ids.all if text and read_number(text)):
                below = (rows["value"] <= float(threshold)).astype(float).where(rows["value"].notna())
                yield rows.assign(output_type=name, output_type_id=threshold, oracle_value=below)
        elif name != "pmf":  # the config does not say which values fall in which category
            yield rows.assign(output_type=name, output_type_id=None, oracle_value=rows["value"])


def _rederived_rows(hub: Hub, oracle: pd.DataFrame, latest: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the oracle's rows that ``latest``, a row for each observation, gives a value.

    None is added: scores derive the truth of a task that the oracle lacks.
    """
    stated = [
        target.id
        for target in hub.config.targets.values()
        if target not in series_targets(hub)
        and target.keys
        and set(target.keys) <= set(oracle)
        and target_mask(oracle, target).any()
    ]
    for derived in (derived_targets(hub)[name] for name in stated if name in derived_targets(hub)):
        if (truth := _truth(hub, derived, latest)) is None:
            continue
        rows, offered = oracle[target_mask(oracle, derived.target)], hub.config.output_types(derived.target)
        for name, tasks in rows.groupby("output_type") if "output_type" in rows else [("quantile", rows)]:
            if name in offered and derived.gives(offered[name]):
                values = truth.oracle_values(tasks.reset_index(drop=True), name)
                yield tasks.assign(oracle_value=values).dropna(subset="oracle_value")


def _truth(hub: Hub, derived: DerivedTarget, latest: pd.DataFrame) -> DerivedTruth | None:
    for column, value in derived.source.keys.items():
        latest = latest[latest[column] == value] if column in latest else latest
    rows = with_series_names(hub, latest.dropna(subset="value"))
    if rows.empty:
        return None
    observed = rows.pivot_table(index="date", columns="location", values="value")
    return DerivedTruth(derived, observed, observed.index[-1])


def standing_series(hub: Hub) -> pd.DataFrame:
    """Return the latest row of each observation in the time series, as ``plan_oracle`` takes them."""
    source = shared_source(hub)
    if source is None or (file := source.settings.file) is None:
        raise HubcoreError("The hub has no time series to derive oracle output from. Import one first.")
    rows = read_file(hub, source, file)
    columns = plain_columns(hub, (name for name in rows if name in ("location", *hub.config.task_id_types)))
    return standing_rows(rows, columns, file, with_withdrawn=True)
