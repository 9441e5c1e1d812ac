"""Bring outside observations, signals and forecasts into a hub."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure, describe, log
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.hub.records import write_lock
from hubcore.importing.forecasts import ForecastOptions, plan_forecasts
from hubcore.importing.oracle_output import plan_oracle, standing_series
from hubcore.importing.remembered import open_as_before
from hubcore.importing.series_rows import SeriesOptions, understand
from hubcore.importing.series_store import Stores
from hubcore.observations.codes import location_codes
from hubcore.observations.datasets import find_dataset, na_codes
from hubcore.observations.headings import USUAL_NAMES
from hubcore.observations.input_table import InputTable, open_table
from hubcore.observations.oracle import ORACLE_OUTPUT
from hubcore.observations.targets import as_of_day
from hubcore.submissions.forecast_files import table_paths
from hubcore.submissions.forecast_rows import part_named
from hubcore.submissions.layouts import holds_forecasts
from hubcore.tables.files import write_together
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import Dialect


@dataclass(frozen=True)
class Imported:
    """What an import understood, the rows it made of that, and the hub's files that change."""

    notes: tuple[str, ...]
    rows: pd.DataFrame
    files: tuple[str, ...]
    skipped: tuple[str, ...] = ()


def import_data(
    hub: HubLike,
    file: TableLike | None = None,
    *,
    signal: str | None = None,
    model_id: str | None = None,
    target: str | None = None,
    location: str | None = None,
    round_id: str | None = None,
    as_of: dt.date | str | None = None,
    weekly: bool | None = None,
    oracle: bool = False,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str] | None = None,
    skip_unknown: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    weeks: str | None = None,
    suppressed: float | None = None,
    layout: str | None = None,
    force: bool = False,
    dry_run: bool = False,
    preview: Callable[[Imported], None] | None = None,
) -> Imported:
    """Add a table to the time series, a signal or the model output.

    Forecasts of many rounds and models become a submission for each: all of them or, if one is
    not valid or would replace a file, none.

    A table like the one that ``init`` was given is read with the same answers, unless others are given.

    Parameters
    ----------
    file
        A DataFrame, or a CSV, TSV, xlsx, parquet or Arrow file, or a folder of them.
    signal
        Import observations as this signal, not into the time series.
    model_id, round_id
        A forecast's model and round, where the file and its name do not give them.
    target, location
        What the file is about, where it does not say. Of several targets in a forecast, the one to take.
    as_of
        The day on which these observations were known. Earlier versions are kept.
    weekly
        Sum days into the hub's weeks, or from Sunday to Saturday where it does not say.
    oracle
        Derive the oracle output from the time series; this needs no ``file``.
    columns
        The file's column for any of ``date``, ``location``, ``value``, ``as_of`` and the ``year`` of weeks.
        In a line list or a table of new reports, ``as_of`` is the report date. Forecasts also have
        the parts ``model``, ``forecast_date``, ``target``, ``horizon``, ``quantile`` and ``sample``.
    only
        Take only the rows with these values in these columns of the file.
    skip_unknown
        Leave out locations that the hub does not have, in place of stopping.
    date_order, decimal, encoding, sheet
        Settle what the file leaves open: ``dmy``, ``mdy`` or ``ymd``; ``.`` or ``,``; a code page;
        a worksheet.
    weeks
        How weeks are numbered, ``mmwr`` or ``iso``, if the headings do not say.
    suppressed
        What a suppressed cell counts as (default: half its limit, or missing if that is unknown).
    layout
        ``wide`` if each column of numbers is a location; ``line-list`` if each row is one event;
        ``increments`` or ``totals`` if each report of a date gives its new cases, or its count so far.
    force
        Replace observations or a submission that the hub already has.
    dry_run
        Write nothing.
    preview
        Called with the result before anything is written.

    Returns
    -------
    Imported
        With ``notes`` (what was understood), ``rows`` (a DataFrame) and ``files`` (those that change).
        Of a folder, ``skipped`` says which files could not be imported, and why.
    """
    if isinstance(file, str | os.PathLike) and Path(file).is_dir():
        arguments = {name: value for name, value in locals().items() if name != "file"}
        return _import_folder(Path(file), arguments)
    opened = open_hub(hub).reopened()
    if file is None and not oracle:
        raise HubcoreError("There is nothing to import. Give a file, or --oracle.")
    dialect = Dialect(date_order, decimal, encoding, sheet, weeks, suppressed, layout)
    before, familiar, table = opened.stated.imports, None, None
    columns = columns or {}
    # A part that only forecasts have, such as the quantile, says that these are forecasts.
    is_forecast = bool([part_named(part) for part in columns if part not in USUAL_NAMES]) or bool(model_id)
    if file is not None:
        if signal is None and not is_forecast and target in (None, before.target):
            familiar = open_as_before(opened, file, dialect, columns, only or {})
        usual = {} if is_forecast else columns
        table = familiar or open_table(file, dialect, usual, only or {}, na_codes(opened))
        is_forecast |= "value" not in table.stated and holds_forecasts(
            table.sheet, partial(location_codes, opened)
        )
    if table is not None and is_forecast:
        _refuse("a forecast", signal=signal, as_of=as_of, weekly=weekly, oracle=oracle)
    else:
        _refuse("observations; a forecast needs --model", round=round_id, model=model_id)
    if signal is not None:
        _refuse("a signal", target=target, oracle=oracle)
    with nullcontext() if dry_run else write_lock(opened):
        current = opened.reopened()  # as it is now that no one else can write
        if table is not None and is_forecast:
            headings = {part_named(part): table.find(name) for part, name in columns.items()}
            options = ForecastOptions(model_id, round_id, target, location, skip_unknown, force, headings)
            rows, files = plan_forecasts(current, table.sheet, options)
            notes = table.sheet.notes
        else:
            if weekly is None:
                weekly = familiar is not None and before.weekly
            wanted = SeriesOptions(signal, target, location, as_of_day(as_of), weekly, skip_unknown, force)
            rows, files, notes = _plan_observations(current, table, wanted, oracle)
        result = Imported(tuple(notes), rows.reset_index(drop=True), tuple(files))
        if preview is not None:
            preview(result)
        if not dry_run:
            write_together({current.path(p): data for p, data in files.items()}, current.path(SCRATCH_DIR))
    return result


def import_each(
    paths: Sequence[Path], import_file: Callable[[Path], Imported]
) -> tuple[list[Imported], dict[Path, str]]:
    """Import one file after another. Return the results, and why each other file was skipped."""
    done, skipped = [], {}
    for path in paths:
        try:
            done.append(import_file(path))
        except ReadFailure:
            raise
        except HubcoreError as error:
            skipped[path] = f"Skipped {path}. {describe(error)}"
            log.warning(skipped[path])
    return done, skipped


def _import_folder(folder: Path, arguments: Mapping[str, Any]) -> Imported:
    done, skipped = import_each(table_paths(folder), lambda path: import_data(file=path, **arguments))
    if not done:
        raise HubcoreError(f"No file in {folder} can be imported. {next(iter(skipped.values()))}")
    return Imported(
        tuple(dict.fromkeys(note for one in done for note in one.notes)),
        pd.concat([one.rows for one in done], ignore_index=True),
        tuple(dict.fromkeys(path for one in done for path in one.files)),
        tuple(skipped.values()),
    )


def _refuse(what: str, **flags: object) -> None:
    for name, value in flags.items():
        if value:
            raise HubcoreError(f"--{name.replace('_', '-')} does not apply to {what}. Leave it out.")


def _plan_observations(
    hub: Hub, table: InputTable | None, options: SeriesOptions, oracle: bool
) -> tuple[pd.DataFrame, dict[str, bytes], list[str]]:
    """Return the rows that were understood, the files to write, and the notes."""
    if table is None:
        rows, files, note = plan_oracle(hub, standing_series(hub))
        return rows, files, [note]
    stores, notes = Stores(hub, hub.stated), table.sheet.notes
    store = stores.open(options.signal, options.target)
    observed = understand(hub, table, options, store)
    new = store.laid_out(observed, summed=options.weekly)
    notes.append(store.add(new, force=options.force, as_changes=observed.has_delays))
    if options.as_of is not None and store.dataset.rows is not None:
        newest = store.dataset.rows[store.names["as_of"]].max().date()
        if newest > options.as_of:
            notes.append(f"The later versions, up to {newest}, stay as they are and overrule this one.")
    files = stores.files()
    if oracle:
        _, oracle_files, note = plan_oracle(hub, store.observations(with_withdrawn=True))
        return observed.rows, files | oracle_files, [*notes, note]
    if files and options.signal is None and (stale := find_dataset(hub, ORACLE_OUTPUT)):
        notes.append(f"Scores use {stale} where it has a value. Bring it up to date with --oracle.")
    return observed.rows, files, notes
