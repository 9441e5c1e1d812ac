"""``hubcore.compare``: a leaderboard for forecasts that are in no hub."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hubcore.api.scoring import score
from hubcore.comparing.hub_writer import HubWriter
from hubcore.comparing.survey import Choices, Survey
from hubcore.comparing.timing import likely_step, stated_step, timing_of
from hubcore.comparing.truth import (
    TRUTH_PARTS,
    at_pace,
    choose_step,
    open_truth,
    read_truth,
    with_task_headings,
)
from hubcore.errors import HubcoreError, listing, log, unknown
from hubcore.hub.hub import Hub
from hubcore.hub.where import Where, as_list
from hubcore.plugin.registry import PluginLike
from hubcore.submissions.forecast_files import table_paths
from hubcore.submissions.forecast_rows import part_named
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import Dialect, match_names

MOST_SKIPPED_SHOWN = 20


def compare(
    forecasts: TableLike | Mapping[str, TableLike] | Iterable[TableLike],
    truth: TableLike | None = None,
    *,
    target: str | None = None,
    weekly: bool | None = None,
    baseline: str | None = None,
    out: str | os.PathLike[str] | None = None,
    keep_hub: str | os.PathLike[str] | None = None,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str] | None = None,
    output_type: str | None = None,
    metrics: PluginLike | Iterable[PluginLike] | None = None,
    relative: PluginLike | Iterable[PluginLike] | None = None,
    by: str | Iterable[str] | None = None,
    where: Where = None,
    scale: str = "natural",
    levels: str = "own",
    from_samples: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Score forecasts that are in no hub: a row for each model, the best first, as ``score`` gives.

    The logger ``hubcore`` says how the tables were read. One that cannot be used is skipped, with a warning.

    Parameters
    ----------
    forecasts
        A DataFrame, a file or a folder; a list of those; or a mapping from model names to them.
    truth
        A DataFrame or file of observations. It may be left out if a column of the forecasts has the outcome.
    target
        The one to score, if the forecasts name several.
    weekly
        For daily truth and weekly forecasts: whether to sum each week's days, or to take its last day.
    out, keep_hub
        A folder for the report, and a new folder for a hubverse hub with these forecasts and observations.
    columns
        Your own names for the columns: ``model``, ``forecast_date``, ``target``, ``horizon``,
        ``date``, ``location``, ``type``, ``quantile``, ``sample``, ``value`` or ``observed``, and
        ``truth_date``, ``truth_location`` or ``truth_value``.
    only
        Take only the rows with these values, in each table that has the column. ``truth_NAME`` is the
        column ``NAME`` of the truth alone.
    baseline, output_type, metrics, relative, by, where, scale, levels, from_samples
        As for ``score``.
    date_order, decimal, encoding, sheet
        As for ``import_data``.

    Returns
    -------
    pandas.DataFrame
        ``attrs["skipped"]`` says what was skipped and why. ``attrs["report"]`` is the path of ``index.html``.
    """
    kept = None if keep_hub is None else Path(keep_hub).resolve()
    if kept is not None and kept.exists() and (not kept.is_dir() or any(kept.iterdir())):
        raise HubcoreError(f"{keep_hub}: is not an empty folder. Give a new one for --keep-hub.")
    stated = {part_named(part): name for part, name in (columns or {}).items() if part not in TRUTH_PARTS}
    wanted = {name: str(value) for name, value in (only or {}).items()}
    choices = Choices(target, weekly, stated, wanted, Dialect(date_order, decimal, encoding, sheet))
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as waiting:
        survey, root = Survey(choices, waiting), Path(scratch, "hub")
        survey.read(_tables(forecasts, truth))
        writer = _lay_out(root, survey, truth, columns or {}, baseline, kept)
        ids = writer.ids
        survey.warn_of_mixtures([*as_list(by), *(re.split("[!<>= ]", text)[0] for text in as_list(where))])
        rules: dict[str, Any] = {
            "baseline": ids[baseline] if baseline else None,
            "where": [_with_hub_ids(text, ids) for text in as_list(where)],
            "scale": scale,
            "levels": levels,
            "from_samples": from_samples,
        }
        table = score(root, output_type=output_type, metrics=metrics, relative=relative, by=by, **rules)
        table["model_id"] = table["model_id"].map({hub_id: model for model, hub_id in ids.items()})
        table.attrs |= {"skipped": survey.skipped, "report": None, "failed_analyses": []}
        if kept is not None or out is not None:
            writer.write_rules(rules)
            writer.write_metadata()
        if kept is not None:
            writer.keep(kept)
            log.info(f"Kept the hub in {keep_hub}.")
        if out is not None:
            from hubcore.api.reporting import write_report  # which takes long to import

            table.attrs["report"], table.attrs["failed_analyses"] = write_report(Hub(kept or root), out)
            log.info(f"Wrote the report: {table.attrs['report']}")
    return table


def _tables(forecasts: object, truth: TableLike | None) -> list[tuple[str | None, TableLike]]:
    """List each DataFrame and file once, with its model's name if the caller gave one."""
    given: Iterable[tuple[str | None, TableLike]]
    if isinstance(forecasts, Mapping):
        given = [(str(model), table) for model, table in forecasts.items()]
    else:
        given = [(None, table) for table in (forecasts if isinstance(forecasts, list) else [forecasts])]
    truth_file = Path(truth).resolve() if isinstance(truth, str | os.PathLike) else None
    tables: dict[object, tuple[str | None, TableLike]] = {}
    for model, table in given:
        if not isinstance(table, str | os.PathLike):
            tables[len(tables)] = model, table
            continue
        for path in table_paths(Path(table)):
            if path == Path(table) or path.resolve() != truth_file:
                tables[model, path.resolve()] = model, path
    return list(tables.values())


def _lay_out(
    root: Path,
    survey: Survey,
    truth: TableLike | None,
    columns: Mapping[str, str],
    baseline: str | None,
    kept: Path | None,
) -> HubWriter:
    """Write the surveyed forecasts and their truth as a hub, and say how they were read."""
    choices = survey.choices
    table = None if truth is None else open_truth(truth, choices, columns)
    headings = [] if table is None else [*table.names, *(f"truth_{name}" for name in table.names)]
    for name in (*choices.columns.values(), *choices.only):
        if survey.headings and not match_names([*survey.headings, *headings], [name]):
            raise unknown("column", name, [*survey.headings, *headings])
    _require_forecasts(survey, bool(survey.sets))
    if table is None and not survey.has_outcomes:
        raise HubcoreError(
            "The forecasts do not hold their outcomes. Give the observations with --truth FILE, "
            "or name the column that has them with --column observed=NAME."
        )
    survey.tell()
    if table is not None and survey.has_outcomes:
        log.info(f"The outcomes in the forecasts' tables are not used, as {table.sheet.name} has the truth.")
    table = table and with_task_headings(table, survey)
    task_ids = survey.task_ids(table.names if table else [])
    if unused := sorted(survey.cells.keys() - {"location", *task_ids}):
        log.info(f"Not used: {listing(unused)}.")
    observed = None if table is None else read_truth(table, survey, task_ids)
    step = stated_step(survey.sets)
    step = choose_step(observed, step, choices.weekly) if observed else step or likely_step(survey.sets)
    timing = timing_of(survey.sets, step)
    series = observed and at_pace(observed, timing, survey.target, choices.weekly)
    writer = HubWriter(root, survey, timing, task_ids, observed.codes if observed else {})
    writer.write_submissions(with_outcomes=observed is None, to_keep=kept is not None)
    _require_forecasts(survey, bool(writer.sources))
    for problem in survey.skipped:
        log.warning(f"Skipped {problem}")
    if baseline is not None and baseline not in writer.sources:
        raise unknown("baseline model", baseline, writer.sources)
    if renamed := [f"{model} → {one}" for model, one in writer.ids.items() if model != one]:
        log.info(f"In warnings, a report and a kept hub, models have hubverse ids: {listing(renamed, 3)}.")
    writer.write_config_and_truth(
        kept.name if kept else f"Forecasts of {survey.target}",
        writer.own_truth() if series is None else series,
        observed.facts if observed else pd.DataFrame(),
    )
    return writer


def _require_forecasts(survey: Survey, found: bool) -> None:
    if found:
        return
    if len(problems := survey.skipped) == 1:
        raise HubcoreError(problems[0])
    lines = "".join(f"\n  {problem}" for problem in problems[:MOST_SKIPPED_SHOWN])
    raise HubcoreError(f"There is no forecast to compare.{lines or ' Check the files, and --only.'}")


def _with_hub_ids(condition: str, ids: Mapping[str, str]) -> str:
    """Translate the model names in a filter such as ``model_id!=ARIMA``."""
    column, equals, values = condition.partition("=")
    if column.strip("! ") != "model_id":
        return condition
    return column + equals + (ids.get(values) or ",".join(ids.get(v.strip(), v) for v in values.split(",")))
