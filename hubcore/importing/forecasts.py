"""Turn a table of forecasts into submissions of a hub: all of them valid and free to write, or none."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, counted, listing, log, unknown
from hubcore.forecasting.model_metadata import has_metadata, metadata_file
from hubcore.hub.config.tasks import ModelTask, Target
from hubcore.hub.hub import Hub
from hubcore.hub.layout import check_model_id
from hubcore.hub.records import find_existing
from hubcore.importing.series_rows import series_targets, with_location_codes
from hubcore.observations.codes import listed_values, location_in_path
from hubcore.observations.targets import horizon_offset
from hubcore.submissions.forecast_files import model_in_path, without_round
from hubcore.submissions.in_memory import InMemorySubmission, as_frame, completed, read_for_hub, split
from hubcore.submissions.layouts import (
    END,
    MADE,
    MODEL,
    TYPE,
    UNIT,
    ForecastRows,
    is_hubverse,
    is_shorter_name,
    round_in_name,
)
from hubcore.submissions.parse import parse
from hubcore.submissions.table import ID
from hubcore.submissions.write import to_arrow, to_bytes
from hubcore.tables.cells import match_codes
from hubcore.tables.sheet import Sheet, match_names, name_key
from hubcore.tables.types import cell_text
from hubcore.validation.before_write import problems_in

MOST_PROBLEMS_SHOWN = 10


@dataclass(frozen=True)
class ForecastOptions:
    """The arguments of ``import_data`` that bear on forecasts. ``columns`` has the heading of some parts."""

    model_id: str | None = None
    round_id: str | None = None
    target: str | None = None
    location: str | None = None
    skip_unknown: bool = False
    force: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)


def plan_forecasts(hub: Hub, sheet: Sheet, options: ForecastOptions) -> tuple[pd.DataFrame, dict[str, bytes]]:
    """Return the submissions' rows, and the files to write.

    A hubverse table must fit the hub as it is. Another layout is cut down to what the hub asks for.
    """
    if options.model_id is not None:
        check_model_id(options.model_id)
    rows = _with_model(read_for_hub(hub, sheet, options.columns), sheet, options.model_id)
    fit = _as_given if is_hubverse(sheet) or TYPE in options.columns else _cut_to_fit
    submissions = split(hub, fit(hub, sheet, rows, options), sheet.name)
    return _plan_files(hub, sheet, submissions, force=options.force)


def _with_model(rows: ForecastRows, sheet: Sheet, stated: str | None) -> ForecastRows:
    """Give the rows their model. A stated id renames the table's one model."""
    if stated is None and MODEL not in rows.columns:
        stated = model_in_path(sheet.name)
        if not round_in_name(sheet.name) or stated.count("-") != 1:
            raise HubcoreError(
                f"{sheet.name}: holds forecasts, and names no model. Add a column model_id, or give "
                "--model TEAM-MODEL."
            )
    if stated is not None:
        fix = "Leave out --model, or choose one with --only model_id=NAME."
        rows = rows.of_model(stated, sheet.name, fix)
    for model_id in sorted(rows.texts(MODEL)):
        check_model_id(model_id)
    return rows


def _as_given(hub: Hub, sheet: Sheet, given: ForecastRows, options: ForecastOptions) -> pd.DataFrame:
    """Complete a hubverse table with what the flags say, which its own cells must not contradict."""
    location = hub.roles.location
    stated = {} if options.target is None else dict(hub.config.target(options.target).keys)
    if options.round_id is not None:
        stated[hub.config.round(options.round_id).id_column or "round_id"] = options.round_id
    if options.location is not None and location:
        stated[location] = options.location
    rows = completed(hub, given, stated)
    if location and location in rows:
        rows = _with_location_codes(hub, sheet, rows, location, options)
    for name, cell in stated.items():
        if name == location or not (others := set(rows[name].dropna()) - {cell}):
            continue
        if name in ("round_id", *(spec.id_column for spec in hub.config.rounds)) or cell not in {*rows[name]}:
            raise HubcoreError(
                f"{sheet.name}: has the {name} {listing(sorted(others))}, and you gave {cell}. "
                f"Leave that out, or choose rows with --only {name}=VALUE."
            )
        sheet.note(
            f"Left out {(rows[name] != cell).sum():,} rows of other targets: {listing(sorted(others))}."
        )
        rows = rows[rows[name] == cell]
    if options.location is not None and rows[location].nunique() > 1:
        raise HubcoreError(f"{sheet.name}: has its own locations. Leave out --location, or use --only.")
    return rows


def _with_location_codes(
    hub: Hub, sheet: Sheet, rows: pd.DataFrame, column: str, options: ForecastOptions
) -> pd.DataFrame:
    """Spell the locations as the hub does. With ``skip_unknown``, drop the rows of those that it lacks."""
    places = pd.DataFrame({"text": rows[column].dropna().unique().tolist()})
    if places.empty:
        return rows
    places = places.assign(location=places["text"])
    coded = with_location_codes(hub, places, sheet, skip_unknown=options.skip_unknown)
    codes = rows[column].map(dict(zip(coded["text"], coded["location"], strict=True))).astype("category")
    return rows.assign(**{column: codes})[codes.notna() | rows[column].isna()]


def _cut_to_fit(hub: Hub, sheet: Sheet, given: ForecastRows, options: ForecastOptions) -> pd.DataFrame:
    """Give rows of another layout the hub's rounds, targets and locations, and drop what it does not ask."""
    if not len(given):
        raise HubcoreError(
            f"{sheet.name}: has only rows {listing(given.left_out)}. Give a table of forecasts."
        )
    if given.when not in given.columns:
        raise HubcoreError(f"{sheet.name}: has no date or horizon. Name the column with --column date=NAME.")
    given.refuse_blanks(sheet.name)
    for what, count in given.left_out.items():
        sheet.note(f"Left out {counted(count, 'row')} {what}.")
    used = {found[0]: name for name, found in match_names(given.further, hub.roles.strata).items()}
    if unused := [name for name in given.further if name not in used]:
        sheet.note(f"Not used: {listing(unused)}.")
    if MADE not in given.columns:
        given = given.assign({MADE: cell_text(round_in_name(sheet.name))})
    if options.round_id is not None and len(dates := given.texts(MADE)) > 1:
        raise HubcoreError(
            f"{sheet.name}: has the forecast dates {listing(sorted(dates))}. Leave out --round, or choose "
            "one with --only."
        )
    rounds = given.derive(lambda made: _round(hub, sheet, made, options.round_id), MADE)
    rows = as_frame(given.assign({"round_id": rounds})).drop(columns=unused).rename(columns=used)
    if hub.roles.location and "location" not in rows:
        rows["location"] = options.location or _location_in_name(hub, sheet.name)
    elif options.location is not None:
        raise HubcoreError(f"{sheet.name}: has its own locations. Leave out --location, or use --only.")
    rows = _with_targets(hub, sheet, rows.astype({n: object for n in rows if n != "value"}), options.target)
    if hub.roles.location:
        rows = _with_location_codes(hub, sheet, rows, "location", options)
    parts = []
    for (round_id, target_id), part in rows.groupby(["round_id", "target"], sort=False):
        target = hub.config.target(str(target_id))
        if not (tasks := [task for task in hub.config.round(round_id).model_tasks if task.has(target)]):
            raise HubcoreError(f"The round {round_id} does not ask for {target.id!r}. Give another --round.")
        task = max(tasks, key=lambda one: "quantile" in one.output_types)
        parts.append(_asked(sheet, task, _as_cells(hub, sheet, part, round_id, task, target)))
    if (cells := pd.concat(parts)).empty:
        raise HubcoreError(f"{sheet.name}: has no row that the round asks for. {sheet.notes[-1]}")
    return cells.astype({name: "category" for name in cells if name != "value"})


def _round(hub: Hub, sheet: Sheet, made: str | None, stated: str | None) -> str:
    """Return the stated round, or else the first whose deadline the forecast met."""
    day = dt.date.fromisoformat(made) if made else None
    if stated is not None:
        if day is not None and day > hub.rounds[stated].deadline.date() and made != stated:
            log.warning(
                f"{sheet.name} is dated {made}, after the deadline of the round {stated}, "
                "which may flatter it."
            )
        return stated
    if day is None:
        raise HubcoreError(f"{sheet.name}: does not say when it was made. Give its round with --round.")
    if made in hub.config.round_by_id:
        return made
    deadlines = {round_.id: round_.deadline.date() for round_ in hub.rounds}
    if not (met := [key for key, deadline in deadlines.items() if day <= deadline < day + dt.timedelta(7)]):
        raise HubcoreError(
            f"{sheet.name}: was made on {made}, and no round's deadline falls in the week after. "
            "Give its round with --round, or add one with `hubcore rounds add`."
        )
    round_id = min(met, key=deadlines.__getitem__)
    sheet.note(f"It was made on {made}, so it belongs to the round {round_id}.")
    return round_id


def _location_in_name(hub: Hub, name: str) -> str:
    # Short words and numbers, such as `in` or `2`, would match a location by chance.
    found = location_in_path(hub, without_round(Path(name).stem) + ".csv", shortest=4)
    candidates = [found[0]] if found else list(listed_values(hub, hub.roles.location or ""))
    if len(candidates) != 1:
        raise HubcoreError(f"{name}: names no location. Give --location, or --column location=NAME.")
    return candidates[0]


def _with_targets(hub: Hub, sheet: Sheet, rows: pd.DataFrame, stated: str | None) -> pd.DataFrame:
    """Return the rows that are about a target of the hub, with its id. None is taken for another."""
    targets = [hub.config.target(stated)] if stated else series_targets(hub)
    if "target" not in rows:
        if len(targets) != 1:
            raise HubcoreError(
                f"{sheet.name}: could be about {listing(t.id for t in targets)}. Say which with --target."
            )
        return rows.assign(target=targets[0].id)
    described = (rows[UNIT].fillna("") if UNIT in rows else "") + " " + rows["target"]
    exact, near = {}, {}
    for text in described.unique():
        unit, quantity = text.split(" ", 1)
        for target in (t for t in targets if unit.replace("wk", "week") in ("", hub.time_unit(t))):
            if name_key(target.id) in (name_key(quantity), name_key(text)):
                exact[text] = target.id
            elif stated and is_shorter_name(quantity, target.id):
                near[text] = target.id
    if not (matched := exact or (near if len(near) == 1 else {})):
        raise HubcoreError(
            f"{sheet.name}: forecasts {listing(repr(text.strip()) for text in described.unique())}, and "
            f"{'--target' if stated else 'the hub'} asks for {listing(repr(t.id) for t in targets)}. If one "
            "of these is the same quantity, give it the hub's name in the file."
        )
    if not exact:
        sheet.note(f"Took {min(near).strip()!r} for {targets[0].id!r}.")
    if others := [text.strip() for text in described.unique() if text not in matched]:
        sheet.note(f"Left out {(~described.isin(matched)).sum():,} rows of other targets: {listing(others)}.")
    return rows.assign(target=described.map(matched)).dropna(subset="target")


def _as_cells(
    hub: Hub, sheet: Sheet, rows: pd.DataFrame, round_id: str, task: ModelTask, target: Target
) -> pd.DataFrame:
    """Return the rows under the hub's columns, with task ids as text. Horizons count from the round."""
    roles, spec = hub.roles, hub.config.round(round_id)
    step, offset = hub.step_days(target), horizon_offset(hub)
    reference = pd.Timestamp(spec.reference_date(roles.reference_date, round_id))
    if END in rows:
        ends = pd.to_datetime(rows[END])
    else:
        ends = reference + pd.to_timedelta(rows["horizon"].astype(int).clip(-9999, 9999) * step + offset, "D")
    listed = task.output_types["quantile"].ids.all if "quantile" in task.output_types else ()
    levels = match_codes(rows[ID][rows[TYPE] == "quantile"].unique(), filter(None, listed))
    columns: dict[Any, Any] = {
        **{name: values.all[0] for name, values in task.task_ids.items() if len(values.all) == 1},
        **{name: rows[name] for name in (*roles.strata, MODEL, "round_id", TYPE, "value") if name in rows},
        **target.keys,
        roles.reference_date: f"{reference:%Y-%m-%d}",
        spec.id_column: round_id,
        roles.location: rows.get("location"),
        roles.horizon: (((ends - reference).dt.days - offset) / step).map(cell_text),
        roles.target_end_date: ends.dt.strftime("%Y-%m-%d"),
        ID: rows[ID].map(levels).where(rows[TYPE] == "quantile").fillna(rows[ID]),
    }
    if missing := [name for name in task.task_ids if name not in columns]:
        raise HubcoreError(f"{sheet.name}: lacks the hub's task id {listing(missing)}. Add that column.")
    return pd.DataFrame({name: cells for name, cells in columns.items() if name}, index=rows.index)


def _asked(sheet: Sheet, task: ModelTask, cells: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that the model task allows, with a note for each kind that it does not."""
    allowed = {TYPE: set(task.output_types)}
    allowed[ID] = {key for output_type in task.output_types.values() for key in output_type.ids.all if key}
    allowed |= {name: set(filter(None, values.all)) for name, values in task.task_ids.items()}
    for column, values in allowed.items():
        strange = cells[column].notna() & ~cells[column].isin(values)
        if (strange := strange & (cells[TYPE] != "sample") if column == ID else strange).any():
            which = listing(cells[column][strange].unique())
            sheet.note(f"Left out {strange.sum():,} rows whose {column} the hub does not ask for: {which}.")
            cells = cells[~strange]
    return cells


def _plan_files(
    hub: Hub, sheet: Sheet, submissions: Sequence[InMemorySubmission], *, force: bool
) -> tuple[pd.DataFrame, dict[str, bytes]]:
    """Return the rows, and the files that change, with metadata for each model that has none."""
    for round_id in sorted({one.round_id for one in submissions} - hub.config.round_by_id.keys()):
        raise HubcoreError(
            f"{sheet.name}: nothing was written. {unknown('round', round_id, hub.config.round_by_id)}"
        )
    files, problems, taken = {}, [], []
    for one in submissions:
        existing = find_existing(hub, one.model_id, one.round_id)
        path = existing.path or one.path_in(hub)
        data = to_bytes(one.table, hub.config.column_types, path.rpartition(".")[2])
        for line, at_fault in problems_in(hub, path, data):
            rows = one.row_numbers[at_fault] if len(one.row_numbers) else ()
            place = f", from row {min(rows)}" if len(rows) else ""
            problems.append(f"{one.model_id}, round {one.round_id}{place}: {line}")
        if not _has_same_rows(hub, path, existing.data, data):
            files[path] = data
            taken += [path] if existing.path else []
    if problems:
        lines = "".join(f"\n  {line}" for line in problems[:MOST_PROBLEMS_SHOWN])
        lines += f"\n  and {rest:,} more" if (rest := len(problems) - MOST_PROBLEMS_SHOWN) > 0 else ""
        raise HubcoreError(f"{sheet.name}: would not be a valid submission, so nothing was written:{lines}")
    if taken and not force:
        raise HubcoreError(
            f"{listing(taken, 3)}: exists with other content, so nothing was written. "
            "Replace it with --force, or give another --model."
        )
    models, rounds = sorted({d.model_id for d in submissions}), sorted({d.round_id for d in submissions})
    span = f"{len(rounds)} rounds, {rounds[0]} to {rounds[-1]}" if rounds[1:] else f"the round {rounds[0]}"
    n_rows = sum(len(one.table) for one in submissions)
    sheet.note(f"{n_rows:,} rows of {listing(models)} for {span}; they pass validation.")
    metadata = dict(metadata_file(hub, model, {}, {}) for model in models if not has_metadata(hub, model))
    return _rows(hub, submissions, with_model=len(models) > 1), metadata | files


def _has_same_rows(hub: Hub, path: str, stored: bytes | None, new: bytes) -> bool:
    """Tell whether a stored file has these rows already. Another writer may have given them other bytes."""
    if stored is None or stored == new:
        return stored == new
    types = hub.config.column_types
    try:
        first, second = (to_arrow(parse(data, path, types), types) for data in (stored, new))
    except HubcoreError:  # the caller reports that the file has other content
        return False
    order = [(name, "ascending") for name in second.column_names]
    return first.column_names == second.column_names and first.sort_by(order).equals(second.sort_by(order))


def _rows(hub: Hub, submissions: Sequence[InMemorySubmission], *, with_model: bool) -> pd.DataFrame:
    tables = [to_arrow(one.table, hub.config.column_types) for one in submissions]
    if with_model:
        tables = [
            table.add_column(0, "model_id", pa.repeat(one.model_id, table.num_rows))
            for one, table in zip(submissions, tables, strict=True)
        ]
    return pa.concat_tables(tables, promote_options="permissive").to_pandas()
