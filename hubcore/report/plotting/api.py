"""``hubcore.plot``."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from hubcore.forecasting.planned_rounds import picks_rounds
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Where, parse_where
from hubcore.observations.shares import share_column
from hubcore.observations.target_data import latest_series
from hubcore.observations.task_columns import TaskColumns
from hubcore.report.bands import bands_of
from hubcore.report.places import place_names
from hubcore.report.plotting.choice import NUMBER_TYPES, Choice, choose
from hubcore.report.plotting.grid import Panel, colours_of, figure_spec
from hubcore.report.plotting.numbers import apart, fan_panel, interval_note, interval_panel
from hubcore.report.plotting.probabilities import MOST_CATEGORIES, bar_panel, curve_panel
from hubcore.scoring.metrics import truth_for
from hubcore.scoring.truth import Truth
from hubcore.submissions.unsaved import with_forecasts
from hubcore.tables.keys import plain

MOST_PANELS = 60


def plot(
    hub: HubLike = ".",
    *,
    forecasts: pd.DataFrame | None = None,
    target: str | None = None,
    output_type: str | None = None,
    where: Where = None,
) -> go.Figure:
    """Draw forecasts of one target against what was observed, with a panel for each location.

    Numbers are fan charts over the latest data; a peak's size has an interval for each round. Categories
    are stacked bars, and dates or thresholds are curves, both for the last round. The subtitle says what
    is left out. Nothing is written: use the figure's ``show`` or ``write_html``.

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
    choice = choose(hub, target, output_type, conditions)
    notes: list[str] = []
    if choice.forecasts[0][0].name in NUMBER_TYPES:
        every_fan = any(picks_rounds(hub, one) and one.operator == "=" for one in conditions)
        panels = _number_panels(hub, choice, notes, every_fan=every_fan)
    else:
        panels = _probability_panels(hub, choice, notes)
    return go.Figure(figure_spec(choice.target.name, [*notes, *choice.notes], panels))


def _tasks(hub: Hub, choice: Choice) -> pd.DataFrame:
    keys = pd.concat([plain(matrix.keys) for _, matrix in choice.forecasts], ignore_index=True)
    columns = TaskColumns.of(hub, choice.target)
    tasks, implied = columns.standard(keys), columns.implied_end_dates(keys)
    return tasks if implied is None else tasks.fillna({"target_end_date": implied})


def _number_panels(hub: Hub, choice: Choice, notes: list[str], *, every_fan: bool) -> dict[str, Panel]:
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
    rows["has_fan"] = every_fan or apart(rows)
    if not rows["has_fan"].all():
        notes.append("Thin lines are the rounds in between.")
    series = None if are_shares else latest_series(hub, target)
    data = pd.DataFrame() if series is None else series.known_by()

    def draw(part: pd.DataFrame) -> Panel:
        label = columns.labels(part.head(1)).iloc[0]
        observed = data.get(label, part.groupby("target_end_date")["observed"].first().dropna())
        return fan_panel(part, observed, colours, columns.step_days or 7)

    return _each_panel(hub, target, rows, notes, draw)


def _probability_panels(hub: Hub, choice: Choice, notes: list[str]) -> dict[str, Panel]:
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

    def draw(part: pd.DataFrame) -> Panel:
        given = part, chances.loc[part.index], outcomes[part.index]
        return (
            bar_panel(*given, is_ordered=target.type != "nominal")
            if as_bars
            else curve_panel(*given, colours)
        )

    return _each_panel(hub, target, tasks, notes, draw)


def _in_last_round(tasks: pd.DataFrame) -> pd.DataFrame:
    """The last round that all models share, or else each one's last; with a ``label`` for each forecast."""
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
    draw: Callable[[pd.DataFrame], Panel],
    *,
    by_horizon: bool = False,
) -> dict[str, Panel]:
    parts = list(_by_series(hub, target, rows, by_horizon))
    if len(parts) > MOST_PANELS:
        notes.append(f"The first {MOST_PANELS} of {len(parts)} panels; where= picks others.")
    return {heading: draw(part) for heading, part in parts[:MOST_PANELS]}


def _by_series(
    hub: Hub, target: Target, rows: pd.DataFrame, by_horizon: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each location, and of each value of the other task ids that no axis shows."""
    roles, types = hub.roles, hub.config.task_id_types
    shown = {
        roles.location,
        roles.reference_date,
        roles.target_end_date,
        None if by_horizon else roles.horizon,
    }
    shown |= {*target.keys, *(spec.id_column for spec in hub.config.rounds)}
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
    """The truth of shares is counts, which do not go on their axis."""
    truth = truth_for(hub, target, output_type)
    return truth if isinstance(truth, Truth) and truth.exists else None
