"""``hubcore.plot``: choose which forecasts to draw, read them, and give each location a panel."""

import html
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from hubcore.errors import listing, unknown
from hubcore.hub.config.tasks import NUMERIC_TYPES, OutputType, Target
from hubcore.hub.hub import Hub, HubLike, SubmissionFile, open_hub
from hubcore.hub.where import Condition, Where, allows, matches, nothing_matches, parse_where
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns, share_column
from hubcore.report.charts import (
    MOST_CATEGORIES,
    TO_COME_NAME,
    Subplot,
    bar_panel,
    colours_of,
    curve_panel,
    fan_panel,
    figure_spec,
    gets_fan,
    interval_note,
    interval_panel,
)
from hubcore.report.forecasts import DAYS_OF_CONTEXT, PREFERENCE, bands_of, still_to_come
from hubcore.report.series import place_names
from hubcore.scoring.choices import submitted_outputs
from hubcore.scoring.truth import Truth, truth_for
from hubcore.submissions.batches import choose_files, matrix_of, read_batches
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.in_memory import unsaved_models, with_forecasts
from hubcore.submissions.matrix import ForecastMatrix, target_mask
from hubcore.submissions.reader import SubmittedRows
from hubcore.tables.files import write_atomic
from hubcore.tables.keys import without_categoricals

MOST_PANELS = 60
UNNAMED_MODELS = 3  # how many are drawn where the caller names none and the hub has no ensemble

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>{title}</title>
<body style="font-family: system-ui, sans-serif; margin: 1.5rem">
<h1>{title}</h1>
{figures}
</body>
</html>
"""


@dataclass(frozen=True)
class _Drawn:
    """The forecasts to draw: a matrix for each model and batch of files, whose keys have ``round_id``."""

    target: Target
    forecasts: list[tuple[OutputType, ForecastMatrix]]
    notes: list[str]


@dataclass(frozen=True)
class _Submitted:
    """One model's rows, and the targets and output types among those that meet the conditions."""

    runs: list[SubmittedRows]
    offers: list[tuple[Target, str]]


def plot(
    hub: HubLike = ".",
    *,
    forecasts: pd.DataFrame | None = None,
    target: str | None = None,
    output_type: str | None = None,
    where: Where = None,
) -> go.Figure:
    """Draw forecasts of one target against what was observed, with a panel for each location.

    Numbers are fan charts over the latest data, with a red bar for the part of a report that is still to
    come. A peak's size has an interval for each round. Categories are stacked bars, and dates or thresholds
    are curves, both for the last round. The subtitle says what is left out.
    Nothing is written: use the figure's ``show`` or ``write_html``.

    Parameters
    ----------
    forecasts
        Hubverse rows, as for ``score``. Default: the hub's ensemble, or else its most active models.
    target, output_type
        Default: the first that the forecasts have, and numbers before probabilities.
    where
        Filters on task ids. ``model_id=A,B`` picks models, which are drawn beside those of ``forecasts``.
        Where fans would overlap, some rounds get only a thin line, unless they are picked with ``=``.

    Returns
    -------
    plotly.graph_objects.Figure
    """
    hub = with_forecasts(open_hub(hub), forecasts)
    conditions = parse_where(where, hub.config.task_id_types)
    choice = _choose(hub, target, output_type, conditions)
    notes: list[str] = []
    if choice.forecasts[0][0].name in NUMERIC_TYPES:
        every_fan = any(hub.rounds.is_picked_by(one) and one.operator == "=" for one in conditions)
        panels = _number_panels(hub, choice, notes, every_fan=every_fan)
    else:
        panels = _probability_panels(hub, choice, notes)
    return go.Figure(figure_spec(choice.target.name, [*notes, *choice.notes], panels))


def write_submission_page(hub: HubLike, file: SubmissionFile, out: Path) -> None:
    """Write an offline page with a plot of each target of a submission, to check before sending."""
    hub = open_hub(hub)
    where, spec = [f"model_id={file.model_id}"], hub.config.round(file.round_id)
    if column := spec.id_column or hub.roles.reference_date:
        round_value = file.round_id if spec.id_column else spec.reference_date(column, file.round_id)
        where.append(f"{column}={round_value}")
    submitted = {target for target, _ in submitted_outputs(hub, [file])}
    targets = [name for name in hub.config.targets if name in submitted]
    figures = [
        plot(hub, target=name, where=where).to_html(
            full_html=False, include_plotlyjs=number == 0, div_id=f"target-{number}"
        )
        for number, name in enumerate(targets)
    ]
    title = html.escape(f"{file.model_id}, round {file.round_id}")
    write_atomic(out, _PAGE.format(title=title, figures="\n".join(figures)).encode())


def _choose(hub: Hub, target: str | None, output_type: str | None, conditions: Sequence[Condition]) -> _Drawn:
    """Pick the models, the target and the output type, and read their forecasts."""
    offered = {name for task in hub.config.model_tasks for name in task.output_types}
    if output_type not in (None, *offered):
        raise unknown("output type", output_type, offered)
    targets = list(hub.config.targets.values()) if target is None else [hub.config.target(target)]
    wanted = [
        (one, name)
        for one in sorted(targets, key=lambda one: not one.is_step_ahead)
        for name in PREFERENCE
        if output_type in (None, name) and name in hub.config.output_types(one)
    ]
    wanted.sort(key=lambda pair: pair[1] not in NUMERIC_TYPES)
    on_tasks = [condition for condition in conditions if condition.column != "model_id"]
    files = choose_files(hub, on_tasks)
    submitted, notes = _read_models(hub, files, wanted, conditions)
    offers = [pair for pair in wanted if any(pair in model.offers for model in submitted.values())]
    if not offers:
        raise nothing_matches(
            conditions, " ".join(filter(None, [output_type, "forecast", target and f"of {target!r}"]))
        )
    given = [
        model.offers[0] for name, model in submitted.items() if name in unsaved_models(hub) and model.offers
    ]
    chosen, chosen_type = (given or offers)[0]
    alike = NUMERIC_TYPES if chosen_type in NUMERIC_TYPES else (chosen_type,)
    round_of = {file.path: file.round_id for file in files}
    forecasts, lacking = [], []
    for name, model in submitted.items():
        types = [type_name for one, type_name in model.offers if one == chosen and type_name in alike]
        lacking += [] if types else [name]
        for runs in model.runs if types else ():
            type_spec = hub.config.output_types(chosen)[types[0]]
            matrix = matrix_of(hub, runs, chosen, type_spec, on_tasks)
            matrix.keys["round_id"] = matrix.keys["file"].astype(str).map(round_of)
            forecasts += [(type_spec, matrix)] if len(matrix.keys) else []
    if not forecasts:
        raise nothing_matches(conditions, f"readable forecast of {chosen.id!r}")
    if lacking:
        notes.append(f"No such forecast from {listing(lacking)}.")
    if others := [one.id for one, _ in offers if one != chosen]:
        notes.append(f"Also there, with target=: {listing(dict.fromkeys(others), 4)}.")
    return _Drawn(chosen, forecasts, notes)


def _read_models(
    hub: Hub,
    files: Sequence[SubmissionFile],
    wanted: Sequence[tuple[Target, str]],
    conditions: Sequence[Condition],
) -> tuple[dict[str, _Submitted], list[str]]:
    """Read the table's models and the named ones, or else the hub's ensemble, or else the most active."""
    on_tasks = [condition for condition in conditions if condition.column != "model_id"]

    def read(model: str) -> _Submitted:
        runs = list(read_batches(hub, [file for file in files if file.model_id == model]))
        keys = [part.keys[matches(on_tasks, part.keys)] for part in runs]
        return _Submitted(runs, [pair for pair in wanted if any(_has(part, *pair) for part in keys)])

    if asked := _asked_for(hub, conditions):
        return {model: read(model) for model in asked}, []
    counts = Counter(file.model_id for file in files if allows(conditions, "model_id", file.model_id))
    ensembles = [model for model in find_hub_models(hub).ensembles if model in counts]
    ensembles += [model for model in counts if model.endswith("-ensemble") and model.startswith("hub")]
    found: dict[str, _Submitted] = {}
    for model in dict.fromkeys([*ensembles, *(name for name, _ in counts.most_common())]):
        if (submitted := read(model)).offers:
            found[model] = submitted
            if model in ensembles or len(found) == UNNAMED_MODELS:
                break
    hint = f'{len(found)} of {len(counts)} models; where="model_id=..." picks others.'
    return found, [hint] if len(found) < len(counts) else []


def _asked_for(hub: Hub, conditions: Sequence[Condition]) -> list[str]:
    """Return the table's models and the named ones. Naming one of the table's drops its others."""
    named = [name for c in conditions if c.column == "model_id" and c.operator == "=" for name in c.values]
    known, given = {file.model_id for file in hub.submissions()}, unsaved_models(hub)
    for model in sorted(set(named) - known):
        raise unknown("model", model, known)
    refusals = [condition for condition in conditions if condition.operator != "="]
    models = named if given & set(named) else [*sorted(given), *named]
    return [model for model in dict.fromkeys(models) if allows(refusals, "model_id", model)]


def _has(keys: pd.DataFrame, target: Target, output_type: str) -> bool:
    return bool((target_mask(keys, target) & (keys["output_type"] == output_type).to_numpy()).any())


def _tasks(hub: Hub, choice: _Drawn) -> pd.DataFrame:
    keys = pd.concat([without_categoricals(matrix.keys) for _, matrix in choice.forecasts], ignore_index=True)
    columns = TaskColumns.of(hub, choice.target)
    tasks, implied = columns.standard(keys), columns.implied_end_dates(keys)
    return tasks if implied is None else tasks.fillna({"target_end_date": implied})


def _number_panels(hub: Hub, choice: _Drawn, notes: list[str], *, every_fan: bool) -> dict[str, Subplot]:
    target, columns = choice.target, TaskColumns.of(hub, choice.target)
    are_shares = share_column(hub, target) is not None
    bands = [
        pd.DataFrame(bands_of(output_type, matrix, centre_on_mean=are_shares), dtype=float)
        for output_type, matrix in choice.forecasts
    ]
    rows = _tasks(hub, choice).join(pd.concat(bands, ignore_index=True))
    colours, truth = colours_of(rows["model_id"].unique()), _truth(hub, target, choice.forecasts[0][0].name)
    rows["observed"] = truth.values(rows) if truth else np.nan
    notes.append(interval_note(rows))
    if "target_end_date" not in rows or rows["target_end_date"].isna().any():
        notes.append("An interval for each round.")
        return _each_panel(
            hub, target, rows, notes, partial(interval_panel, colours=colours), by_horizon=True
        )
    rows["has_fan"] = every_fan or gets_fan(rows)
    if not rows["has_fan"].all():
        notes.append("Thin lines are the rounds in between.")
    series = None if are_shares else observations_of(hub, target, versions="available")
    data, expected = pd.DataFrame() if series is None else series.known_by(), pd.DataFrame()
    is_recent = len(data) and (data.index[-1] - rows["target_end_date"].max()).days < DAYS_OF_CONTEXT
    if series and is_recent and (found := still_to_come(hub, series, None)):
        plugin, expected = found

    def draw(part: pd.DataFrame) -> Subplot:
        label = columns.labels(part.head(1)).iloc[0]
        observed = data.get(label, part.groupby("target_end_date")["observed"].first().dropna())
        finals = expected.get(label, pd.Series(dtype=float))
        return fan_panel(part, observed, finals, colours, columns.step_days or 7)

    panels = _each_panel(hub, target, rows, notes, draw)
    if any(trace["name"] == TO_COME_NAME for panel in panels.values() for trace in panel.traces):
        notes.append(f"Red bars lead from each report to the final value that the plugin {plugin} expects.")
    return panels


def _probability_panels(hub: Hub, choice: _Drawn, notes: list[str]) -> dict[str, Subplot]:
    target, output_type, tasks = choice.target, choice.forecasts[0][0], _tasks(hub, choice)
    chances = pd.concat(
        [pd.DataFrame(m.values, columns=m.ids) for _, m in choice.forecasts], ignore_index=True
    )
    colours, n_tasks = colours_of(tasks["model_id"].unique()), len(tasks)
    tasks = _in_last_round(tasks)
    has_others = len(tasks) < n_tasks
    rounds = " and ".join(sorted(tasks["round_id"].unique()))
    what = "The chance of each outcome" if output_type.name == "pmf" else "The chance of at most each value"
    notes.append(f"{what}, in the round {rounds}{'; where= picks another' if has_others else ''}.")
    outcomes, ids = pd.Series(None, tasks.index, object), chances.columns.to_numpy()
    if truth := _truth(hub, target, output_type.name):
        is_outcome = truth.outcomes(tasks, ids) == 1
        outcomes = pd.Series(ids[is_outcome.argmax(axis=1)], tasks.index).where(is_outcome.any(axis=1))
    as_bars = output_type.name == "pmf" and target.type != "date" and len(ids) <= MOST_CATEGORIES
    if as_bars and len(colours) == 1:
        notes.insert(0, f"{min(colours)}.")

    def draw(part: pd.DataFrame) -> Subplot:
        given = part, chances.loc[part.index], outcomes[part.index]
        if as_bars:
            return bar_panel(*given, is_ordered=target.type != "nominal")
        return curve_panel(*given, colours)

    return _each_panel(hub, target, tasks, notes, draw)


def _in_last_round(tasks: pd.DataFrame) -> pd.DataFrame:
    """Keep the last round that all models share, or else each one's last, and label each forecast."""
    is_shared = tasks.groupby("round_id")["model_id"].transform("nunique") == tasks["model_id"].nunique()
    tasks = tasks[is_shared] if is_shared.any() else tasks
    tasks = tasks[tasks["round_id"] == tasks.groupby("model_id")["round_id"].transform("max")]
    if "horizon" in tasks and tasks["horizon"].notna().all():
        return tasks.assign(label="h " + tasks["horizon"].astype(str)).sort_values("horizon", kind="stable")
    if "target_end_date" in tasks and tasks["target_end_date"].notna().all():
        return tasks.assign(label=tasks["target_end_date"].astype(str)).sort_values("label", kind="stable")
    return tasks.assign(label=tasks["round_id"])


def _each_panel(
    hub: Hub,
    target: Target,
    rows: pd.DataFrame,
    notes: list[str],
    draw: Callable[[pd.DataFrame], Subplot],
    *,
    by_horizon: bool = False,
) -> dict[str, Subplot]:
    parts = list(_by_series(hub, target, rows, by_horizon))
    if len(parts) > MOST_PANELS:
        notes.append(f"The first {MOST_PANELS} of {len(parts)} panels; where= picks others.")
    return {heading: draw(part) for heading, part in parts[:MOST_PANELS]}


def _by_series(
    hub: Hub, target: Target, rows: pd.DataFrame, by_horizon: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the heading and rows of each location, and of each value of task ids that no axis shows."""
    roles, types = hub.roles, hub.config.task_id_types
    shown = {roles.location, roles.reference_date, roles.target_end_date, *target.keys}
    shown |= {None if by_horizon else roles.horizon, *(spec.id_column for spec in hub.config.rounds)}
    names = [
        name for name in types if name not in shown and types[name] != "Date" and rows[name].nunique() > 1
    ]
    places = {}
    if roles.location and rows[roles.location].notna().any():
        names.insert(0, roles.location)
        places = place_names(hub, rows[roles.location].dropna().astype(str).unique())
    for cells, part in rows.groupby(names, dropna=False) if names else [(("",), rows)]:
        first, *others = map(str, cells)
        yield ", ".join([places.get(first, first), *others]), part


def _truth(hub: Hub, target: Target, output_type: str) -> Truth | None:
    """Return the truth to draw, if any. That of shares is counts, which do not fit their axis."""
    truth = truth_for(hub, target, output_type)
    return truth if isinstance(truth, Truth) and truth.exists else None
