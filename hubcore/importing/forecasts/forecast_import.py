"""Plan the import of a forecast in the COVID-19 Forecast Hub's format, or with a column for each quantile."""

import datetime as dt
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.config.tasks import OUTPUT_COLUMNS, ModelTask, Target
from hubcore.hub.hub import Hub
from hubcore.hub.layout import check_model_id
from hubcore.importing.forecasts.forecast_layouts import DATE_IN_NAME, read_forecast_rows
from hubcore.importing.forecasts.submissions import plan_submissions
from hubcore.importing.series_rows import series_targets, with_location_codes
from hubcore.observations.codes import listed_values, location_in_path
from hubcore.observations.input_table import ColumnPicker
from hubcore.observations.targets import horizon_offset
from hubcore.submissions.in_memory import InMemorySubmission
from hubcore.tables.cells import match_codes
from hubcore.tables.sheet import name_key
from hubcore.tables.typed_columns import ARROW_TYPES
from hubcore.tables.types import cell_text


@dataclass(frozen=True)
class ForecastOptions:
    model_id: str | None = None
    round_id: str | None = None
    target: str | None = None
    location: str | None = None
    skip_unknown: bool = False
    force: bool = False


def plan_forecast(
    hub: Hub, source: ColumnPicker, options: ForecastOptions
) -> tuple[pd.DataFrame, dict[str, bytes]]:
    """The submission's rows, and the files to write."""
    sheet, stem = source.sheet, Path(source.sheet.name).stem
    if options.model_id is not None:
        check_model_id(options.model_id)
    rows = read_forecast_rows(source, hub.roles.location)
    model_id = options.model_id or model_in_name(sheet.name)
    if model_id is None:
        raise HubcoreError(
            f"{sheet.name}: holds forecasts, but its name gives no model. Give --model TEAM-MODEL."
        )
    round_id = _round(hub, source, rows, options.round_id)
    if hub.roles.location:
        if "location" not in rows:
            rows["location"] = options.location or _location_in_name(hub, stem, sheet.name)
        elif options.location is not None:
            raise HubcoreError(
                f"{sheet.name}: has its own locations. Leave out --location, or choose with --only."
            )
    rows = _with_targets(hub, source, rows, options.target)
    if hub.roles.location:
        rows = with_location_codes(hub, rows, sheet, skip_unknown=options.skip_unknown)
    table = _submission(hub, source, rows, round_id)
    draft = InMemorySubmission.of(hub, round_id, model_id, table, row_numbers=np.empty(0, int))
    return plan_submissions(hub, sheet, [draft], force=options.force)


def model_in_name(path: str) -> str | None:
    named = re.fullmatch(rf"{DATE_IN_NAME.pattern}-(\w+-\w+)", Path(path).stem, re.ASCII)
    return named[1] if named else None


def _round(hub: Hub, source: ColumnPicker, rows: pd.DataFrame, stated: str | None) -> str:
    """The stated round, or else the first whose deadline the forecast met."""
    name, forecast_date = source.sheet.name, None
    if "forecast_date" in rows:
        if len(dates := rows["forecast_date"].dt.date.unique()) > 1:
            raise HubcoreError(
                f"{name}: has the forecast dates {listing(sorted(dates))}. Import one at a time with --only."
            )
        forecast_date = dates[0]
    elif in_name := DATE_IN_NAME.search(Path(name).name):
        forecast_date = pd.to_datetime(in_name[0], errors="coerce")
        forecast_date = None if pd.isna(forecast_date) else forecast_date.date()
    if stated is not None:
        deadline = hub.rounds[stated].deadline.date()
        if forecast_date is not None and forecast_date > deadline and str(forecast_date) != stated:
            log.warning(
                f"{name} is dated {forecast_date}, after the deadline of the round {stated}, "
                "which may flatter it."
            )
        return stated
    if forecast_date is None:
        raise HubcoreError(f"{name}: does not say when it was made. Give its round with --round.")
    if str(forecast_date) in hub.config.round_by_id:
        return str(forecast_date)
    deadlines = {round_.id: round_.deadline.date() for round_ in hub.rounds}
    met = [
        key
        for key, deadline in deadlines.items()
        if forecast_date <= deadline < forecast_date + dt.timedelta(7)
    ]
    if not met:
        raise HubcoreError(
            f"{name}: was made on {forecast_date}, and no round's deadline falls in the week after. "
            "Give its round with --round, or add one with `hubcore rounds add`."
        )
    round_id = min(met, key=deadlines.__getitem__)
    source.sheet.note(f"It was made on {forecast_date}, so it belongs to the round {round_id}.")
    return round_id


def _location_in_name(hub: Hub, stem: str, name: str) -> str:
    # Short words and numbers, such as `in` or `2`, would match a location by chance.
    found = location_in_path(hub, DATE_IN_NAME.sub("", stem) + ".csv", shortest=4)
    candidates = [found[0]] if found else list(listed_values(hub, hub.roles.location or ""))
    if len(candidates) != 1:
        raise HubcoreError(f"{name}: names no location. Give --location, or --column location=NAME.")
    return candidates[0]


def _with_targets(hub: Hub, source: ColumnPicker, rows: pd.DataFrame, stated: str | None) -> pd.DataFrame:
    """The rows that are about a target of the hub, with its id in ``target``."""
    targets, name = [hub.config.target(stated)] if stated else series_targets(hub), source.sheet.name
    if "quantity" not in rows:
        if len(targets) != 1:
            raise HubcoreError(
                f"{name}: could be about {listing(t.id for t in targets)}. Say which with --target."
            )
        return rows.assign(target=targets[0].id)
    matched, quantities = {}, list(dict.fromkeys(rows["unit"] + " " + rows["quantity"]))
    for described in quantities:
        unit, quantity = described.split(" ", 1)
        pace = {"wk": "week"}.get(unit, unit)
        paced = [t for t in targets if pace in ("", hub.settings.time_unit or t.time_unit)]
        fits = [t for t in paced if name_key(t.id) in (name_key(quantity), name_key(described))]
        if fits := fits or (paced if stated and len(quantities) == 1 else []):
            matched[described] = fits[0].id
    if not matched:
        raise HubcoreError(
            f"{name}: forecasts {listing(repr(text.strip()) for text in quantities)}, and the hub asks for "
            f"{listing(repr(t.id) for t in targets)}. If the file holds one quantity at the hub's pace, "
            "name it with --target."
        )
    rows = rows.assign(target=(rows["unit"] + " " + rows["quantity"]).map(matched))
    if others := [quantity.strip() for quantity in quantities if quantity not in matched]:
        source.sheet.note(
            f"Left out {rows['target'].isna().sum():,} rows of other targets: {listing(others)}."
        )
    return rows.dropna(subset="target")


def _submission(hub: Hub, source: ColumnPicker, rows: pd.DataFrame, round_id: str) -> pa.Table:
    spec, types = hub.config.round(round_id), hub.config.column_types
    parts = []
    for target_id, target_rows in rows.groupby("target", sort=False):
        target = hub.config.target(str(target_id))
        tasks = [task for task in spec.model_tasks if task.has(target)]
        if not tasks:
            raise HubcoreError(f"The round {round_id} does not ask for {target.id!r}. Give another --round.")
        task = max(tasks, key=lambda own_task: "quantile" in own_task.output_types)
        parts.append(_asked(source, task, _as_cells(hub, target_rows, round_id, task, target)))
    cells = pd.concat(parts)
    if cells.empty:
        raise HubcoreError(
            f"{source.sheet.name}: has no row that the round asks for. {source.sheet.notes[-1]}"
        )
    table = pa.Table.from_pandas(cells.reindex(columns=[*spec.task_id_names, *OUTPUT_COLUMNS]))
    try:
        return pa.table(
            {n: table[n].cast(ARROW_TYPES[types[n]]) for n in (*spec.task_id_names, *OUTPUT_COLUMNS)}
        )
    except pa.ArrowInvalid as error:
        raise HubcoreError(
            f"{source.sheet.name}: the hub takes whole numbers ({error}). Round the values."
        ) from error


def _as_cells(hub: Hub, rows: pd.DataFrame, round_id: str, task: ModelTask, target: Target) -> pd.DataFrame:
    """The rows under the hub's columns, with task ids as text. Horizons count from the round's date."""
    roles, spec = hub.roles, hub.config.round(round_id)
    step, offset = hub.step_days(target), horizon_offset(hub)
    reference = pd.Timestamp(spec.reference_date(roles.reference_date, round_id))
    ends = (
        rows["date"] if "date" in rows else reference + pd.to_timedelta(rows["horizon"] * step + offset, "D")
    )
    levels = rows["level"].map(cell_text, na_action="ignore")
    listed = task.output_types["quantile"].ids.all if "quantile" in task.output_types else ()
    columns: dict[Any, Any] = {
        **{name: values.all[0] for name, values in task.task_ids.items() if len(values.all) == 1},
        **target.keys,
        roles.reference_date: f"{reference:%Y-%m-%d}",
        spec.id_column: round_id,
        roles.location: rows.get("location"),
        roles.horizon: (((ends - reference).dt.days - offset) / step).map(cell_text),
        roles.target_end_date: ends.dt.strftime("%Y-%m-%d"),
        "output_type": rows["type"],
        "output_type_id": levels.map(match_codes(levels.dropna().unique(), filter(None, listed))).fillna(
            levels
        ),
        "value": rows["value"],
    }
    if missing := [name for name in task.task_ids if name not in columns]:
        raise HubcoreError(f"The hub has the task id {listing(missing)}, which import cannot fill in.")
    return pd.DataFrame({name: cells for name, cells in columns.items() if name}, index=rows.index)


def _asked(source: ColumnPicker, task: ModelTask, cells: pd.DataFrame) -> pd.DataFrame:
    """The rows that the model task allows, with a note for each kind that it does not."""
    allowed = {"output_type": set(task.output_types)}
    allowed["output_type_id"] = {
        key for output_type in task.output_types.values() for key in output_type.ids.all if key
    }
    allowed |= {name: set(filter(None, values.all)) for name, values in task.task_ids.items()}
    for column, values in allowed.items():
        if (strange := cells[column].notna() & ~cells[column].isin(values)).any():
            which = listing(cells[column][strange].unique())
            source.sheet.note(
                f"Left out {strange.sum():,} rows whose {column} the hub does not ask for: {which}."
            )
            cells = cells[~strange]
    return cells
