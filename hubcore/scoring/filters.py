"""Narrow and group the scores of single forecasts: by backtest, period, location and participation."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, counted, listing, log, unknown
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.config.settings import SETTINGS_FILE, ScoreSettings
from hubcore.hub.hub import SubmissionFile
from hubcore.hub.where import as_list, typed
from hubcore.observations.signals import per_location, read_locations
from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.collector import NoTruthYet, Scores
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.in_memory import unsaved_models
from hubcore.tables.keys import group_codes, match_rows

USUAL_RANKING_SHARE = 0.75  # as in the CDC's evaluations


def is_backtest_row(scores: Scores, backtests: Iterable[SubmissionFile] | None = None) -> np.ndarray:
    """Return, for each row of ``scores.table``, whether its file was made after its round had closed.

    ``backtests`` are those files, where the caller knows them already.
    """
    table, files = scores.table, defaultdict(list)
    for file in backtest_files(scores.hub) if backtests is None else backtests:
        if file.round_id in scores.hub.config.round_by_id:
            column, cell = _round_cell(scores, file.round_id)
            files[column].append({"model_id": file.model_id, column: cell})
    marked = table["model_id"].isin(unsaved_models(scores.hub)).to_numpy(copy=True)
    for column, cells in files.items():
        listed = pd.DataFrame(cells)
        rows = np.flatnonzero(table["model_id"].isin(listed["model_id"]))
        names = ["model_id", *filter(None, [column])]
        marked[rows] |= match_rows(table[names].iloc[rows], listed, names) >= 0
    return marked


def _round_cell(scores: Scores, round_id: str) -> tuple[str, object]:
    """Return the column that tells a round's rows from others, if there is one, and their value in it."""
    config, table = scores.hub.config, scores.table
    spec, reference = config.round(round_id), scores.hub.roles.reference_date
    if spec.id_column is not None and spec.id_column in table:
        return spec.id_column, typed(round_id, config.task_id_types[spec.id_column])
    if reference is not None and reference in table:
        return reference, pd.Timestamp(spec.reference_date(reference, round_id))
    return "", None


def without_backtests(scores: Scores, baseline: str | None) -> Scores:
    """Keep the real-time forecasts, and say how many backtests that leaves out."""
    marked = is_backtest_row(scores)
    if marked.all():
        raise NoTruthYet("Every forecast with an observed value is a backtest. Leave out --no-backtests.")
    kept = scores.only(~marked)
    if marked.any():
        models = sorted(scores.table["model_id"][marked].unique())
        log.info(f"Left out {counted(marked.sum(), 'backtested forecast')} of {listing(models)}.")
        if baseline in models and baseline not in kept.table["model_id"].unique():
            raise HubcoreError(
                f"The baseline {baseline} has only backtests. Choose another, or leave out --no-backtests."
            )
    return kept


def in_period(scores: Scores, name: str) -> np.ndarray:
    """Return which forecasts belong to a named period of ``hubcore.yml``."""
    hub, table = scores.hub, scores.table
    if name not in hub.settings.periods:
        raise HubcoreError(
            f"{unknown('period', name, hub.settings.periods)} Periods are set in {SETTINGS_FILE}."
        )
    if hub.roles.reference_date not in table:
        raise HubcoreError(
            f"Periods need a reference date. Name its column in {SETTINGS_FILE}, under columns."
        )
    period = hub.settings.periods[name]
    dates = table[hub.roles.reference_date].to_numpy().astype("datetime64[D]")
    keep = (dates >= np.datetime64(period.start)) & (dates <= np.datetime64(period.end))
    ends = TaskColumns.of(hub, scores.target).end_dates(table)
    if ends is not None:
        keep &= ~(ends.to_numpy().astype("datetime64[D]") > np.datetime64(period.targets_end))
    return keep


def only_period(scores: Scores, name: str) -> Scores:
    keep = in_period(scores, name)
    if not keep.any():
        raise HubcoreError(
            f"No scored forecast lies in the period {name!r}. Check its dates in {SETTINGS_FILE}."
        )
    return scores.only(keep)


def group_names(by: str | Iterable[str] | None) -> list[str]:
    """Return the columns to group by, each once. Scores are always kept apart by model."""
    return [name for name in dict.fromkeys(as_list(by)) if name != "model_id"]


def with_groups(scores: Scores, by: Sequence[str]) -> Scores:
    """Add the columns to group by: ``horizon_week``, ``period`` or those of ``locations.csv``."""
    for name in by:
        if name in scores.task_ids:
            continue
        if name == "period":
            table = _by_period(scores)
        elif name == "horizon_week":
            table = scores.table.assign(horizon_week=_horizon_weeks(scores))
        elif name in (facts := read_locations(scores.hub)):
            table = scores.table.assign(**{name: _by_location(scores, facts[name])})
        else:
            raise unknown("--by column", name, [*scores.task_ids, "horizon_week", "period", *facts.columns])
        scores = replace(scores, table=table)
    return scores


def _by_period(scores: Scores) -> pd.DataFrame:
    """Return the rows of each period in turn. A forecast in two periods comes twice."""
    names = list(scores.hub.settings.periods)
    rows = [np.flatnonzero(in_period(scores, name)) for name in names]
    if not any(map(len, rows)):
        raise HubcoreError(f"No scored forecast lies in a named period. Set periods in {SETTINGS_FILE}.")
    periods = pd.Categorical.from_codes(np.repeat(np.arange(len(names)), list(map(len, rows))), names)
    return scores.table.iloc[np.concatenate(rows)].assign(period=periods).reset_index(drop=True)


def _horizon_weeks(scores: Scores) -> pd.Series:
    columns = TaskColumns.of(scores.hub, scores.target)
    horizons = columns.horizons(scores.table)
    if horizons is None or columns.step_days is None:
        raise HubcoreError(
            f"These scores of {scores.target.id!r} have no horizon in days or weeks to group by."
        )
    return -(-horizons * columns.step_days // 7)


def _by_location(scores: Scores, facts: pd.Series) -> np.ndarray:
    column = scores.hub.roles.location
    if column not in scores.table:
        raise HubcoreError(
            f"These scores have no location. Name its column in {SETTINGS_FILE}, under columns."
        )
    codes, locations = pd.factorize(scores.table[column], use_na_sentinel=False)
    return facts.reindex(locations.astype(str)).to_numpy()[codes]


def divided_by(scores: Scores, quantity: str) -> Scores:
    """Divide the metrics that are in the target's units by a number for each location."""
    scaled = [name for name, scorer in scores.metrics.items() if scorer.in_target_units]
    if not scaled:
        raise HubcoreError(
            f"--per does not apply to {listing(scores.metrics)}. Use a metric in the target's units."
        )
    divisors = _by_location(scores, per_location(scores.hub, quantity)).astype(float)
    usable = np.isfinite(divisors) & (divisors > 0)
    if not usable.all():
        lacking = listing(sorted(scores.table[scores.hub.roles.location][~usable].astype(str).unique()))
        message = (
            f"{quantity} is zero or missing for {lacking}, so {(~usable).sum():,} forecasts are left out"
        )
        if not usable.any():
            raise HubcoreError(f"{message}, which is all of them. Use another --per.")
        gone = set(scores.table["model_id"].unique()) - set(scores.table["model_id"][usable].unique())
        log.warning(f"{message}{f', and with them {listing(sorted(gone), 50)}' if gone else ''}.")
    kept = scores.only(usable)
    return replace(
        kept, table=kept.table.assign(**{name: kept.table[name] / divisors[usable] for name in scaled})
    )


def ranking_share(stated: ScoreSettings) -> float:
    """Return the participation that a model needs for a place on the leaderboard."""
    return stated.min_participation if "min_participation" in stated.model_fields_set else USUAL_RANKING_SHARE


def task_shares(scores: Scores) -> dict[str, float]:
    """Return each model's participation: the share that it forecast of the evaluated tasks."""
    tasks, models = group_codes(scores.table, scores.task_ids)[0], scores.table["model_id"]
    evaluated = evaluated_tasks(scores, tasks, is_backtest_row(scores))
    counts = pd.Series(evaluated[tasks], index=models.index).groupby(models, observed=True).sum()
    return dict(counts / evaluated.sum())


def participating(
    scores: Scores, shares: Mapping[str, float], minimum: float, baseline: str | None
) -> Scores:
    """Leave out, and name, the models whose share of the tasks is under the minimum. The baseline stays."""
    if not 0 <= minimum <= 1:
        raise HubcoreError(f"The minimum participation is {minimum}. Give a share from 0 to 1.")
    low = {model: share for model, share in shares.items() if share < minimum and model != baseline}
    if not low:
        return scores
    if len(low) == len(shares):
        most = max(shares.values())
        raise HubcoreError(
            f"No model forecast {minimum:.0%} of the tasks. Use --min-participation {most:.2f} or less."
        )
    named = listing((f"{model} ({share:.0%})" for model, share in low.items()), len(low))
    log.warning(f"Left out for forecasting under {minimum:.0%} of the tasks: {named}.")
    return scores.only(~scores.table["model_id"].isin(list(low)))


def evaluated_tasks(scores: Scores, tasks: np.ndarray, is_backtest: np.ndarray) -> np.ndarray:
    """Return whether each task counts for participation. ``tasks`` has each row's task number.

    A task counts if someone forecast it in real time, at a horizon and in a round that the hub evaluates.
    Neither a backtest of earlier seasons nor an optional horizon then lowers the share of the others.
    """
    models, steps, found = scores.table["model_id"], _horizon_codes(scores), find_hub_models(scores.hub)
    present = set(models.unique())
    ensemble = next((model for model in found.ensembles if model in present), None)
    if ensemble is None:
        counting = _at_common_horizons(steps, models.array.codes)
    else:
        of_ensemble = (models == ensemble).to_numpy()
        counting = _at_usual_horizons(steps, of_ensemble) & ~_in_paused_rounds(scores, of_ensemble)
    # Each further rule applies only if it leaves some task.
    for keep in (_at_usual_horizons(steps, (models == found.baseline).to_numpy()), ~is_backtest):
        counting = counting & keep if (counting & keep).any() else counting
    return np.bincount(tasks, counting) > 0


def _at_usual_horizons(steps: np.ndarray, of_model: np.ndarray) -> np.ndarray:
    """Mark the rows at the horizons that a model has at least half as often as its commonest."""
    counts = np.bincount(steps[of_model], minlength=steps.max() + 1)
    return (2 * counts >= counts.max())[steps]


def _at_common_horizons(steps: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Mark the rows at the horizons that at least half as many models forecast as the commonest."""
    forecast = np.zeros((int(models.max()) + 1, steps.max() + 1), dtype=bool)
    forecast[models, steps] = True
    n_models = forecast.sum(axis=0)
    return (2 * n_models >= n_models.max())[steps]


def _in_paused_rounds(scores: Scores, of_model: np.ndarray) -> np.ndarray:
    """Mark the rows of the rounds that a model skipped between its first and its last."""
    dates = scores.table.get(scores.hub.roles.reference_date)
    if dates is None:
        return np.zeros(len(of_model), dtype=bool)
    made_on = dates[of_model]
    return (dates.between(made_on.min(), made_on.max()) & ~dates.isin(made_on.unique())).to_numpy()


def _horizon_codes(scores: Scores) -> np.ndarray:
    horizons = TaskColumns.of(scores.hub, scores.target).horizons(scores.table)
    if horizons is None:
        return np.zeros(len(scores.table), dtype=int)
    return pd.factorize(horizons, use_na_sentinel=False)[0]
