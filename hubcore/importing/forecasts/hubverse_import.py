"""Plan the import of a hubverse table, which may hold many rounds and models."""

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.hub import Hub
from hubcore.hub.layout import check_model_id
from hubcore.importing.forecasts.forecast_import import ForecastOptions, model_in_name
from hubcore.importing.forecasts.submissions import plan_submissions
from hubcore.importing.series_rows import with_location_codes
from hubcore.submissions.in_memory import read_long_table, split
from hubcore.tables.sheet import Sheet


def plan_hubverse_table(
    hub: Hub, sheet: Sheet, options: ForecastOptions
) -> tuple[pd.DataFrame, dict[str, bytes]]:
    """The submissions' rows, and the files to write."""
    stated = _stated_cells(hub, options)
    named = options.model_id or model_in_name(sheet.name)
    rows = read_long_table(hub, sheet, stated | ({"model_id": named} if named else {}))
    rows = _with_model(rows, sheet, options.model_id)
    if (location := hub.roles.location) in rows:
        rows = _with_locations(hub, rows, str(location), sheet, options.skip_unknown)
    for name, cell in stated.items():
        if name != location and (others := set(rows[name].dropna()) - {cell}):
            raise HubcoreError(
                f"{sheet.name}: has the {name} {listing(sorted(others))}, and you gave {cell}. "
                f"Leave that out, or choose rows with --only {name}=VALUE."
            )
    if options.location is not None and rows[location].nunique() > 1:
        raise HubcoreError(f"{sheet.name}: has its own locations. Leave out --location, or use --only.")
    return plan_submissions(hub, sheet, split(hub, rows, sheet.name), force=options.force)


def _stated_cells(hub: Hub, options: ForecastOptions) -> dict[str, str]:
    stated = {} if options.target is None else dict(hub.config.target(options.target).keys)
    if options.round_id is not None:
        stated[hub.config.round(options.round_id).id_column or "round_id"] = options.round_id
    if options.location is not None and hub.roles.location:
        stated[hub.roles.location] = options.location
    return stated


def _with_model(rows: pd.DataFrame, sheet: Sheet, stated: str | None) -> pd.DataFrame:
    """A stated id renames the table's one model."""
    if "model_id" not in rows:
        raise HubcoreError(
            f"{sheet.name}: holds forecasts, and names no model. Add a column model_id, or give "
            '--model TEAM-MODEL (in Python, model_id="team-model").'
        )
    models = sorted(rows["model_id"].dropna().unique())
    if stated is not None and len(models) > 1:
        raise HubcoreError(
            f"{sheet.name}: holds {listing(models)}, which cannot all be {stated}. "
            "Leave out --model, or choose one with --only model_id=NAME."
        )
    for model_id in models if stated is None else [stated]:
        check_model_id(model_id)
    return rows if stated is None else rows.assign(model_id=pd.Series(stated, rows.index, "category"))


def _with_locations(hub: Hub, rows: pd.DataFrame, column: str, sheet: Sheet, skip: bool) -> pd.DataFrame:
    places = pd.DataFrame({"text": rows[column].dropna().unique().tolist()})
    if places.empty:
        return rows
    coded = with_location_codes(hub, places.assign(location=places["text"]), sheet, skip_unknown=skip)
    codes = rows[column].map(dict(zip(coded["text"], coded["location"], strict=True))).astype("category")
    return rows.assign(**{column: codes})[codes.notna() | rows[column].isna()]
