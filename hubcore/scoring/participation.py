"""How much of what a hub evaluates each model forecast, and which models that lets be ranked."""

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.config.settings import ScoreSettings
from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.backtests import is_backtest_row
from hubcore.scoring.per_forecast import Scores
from hubcore.submissions.hub_models import find_hub_models
from hubcore.tables.keys import group_codes

USUAL_RANKING_SHARE = 0.75  # as in the CDC's evaluations


def ranking_share(stated: ScoreSettings) -> float:
    """The participation that a model needs for a place on the leaderboard."""
    return stated.min_participation if "min_participation" in stated.model_fields_set else USUAL_RANKING_SHARE


def evaluated_tasks(scores: Scores, tasks: np.ndarray, is_backtest: np.ndarray) -> np.ndarray:
    """For each task number in ``tasks`` (one a row), whether it counts for participation.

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
    """The rows at the horizons that a model has at least half as often as its commonest."""
    counts = np.bincount(steps[of_model], minlength=steps.max() + 1)
    return (2 * counts >= counts.max())[steps]


def _at_common_horizons(steps: np.ndarray, models: np.ndarray) -> np.ndarray:
    """The rows at the horizons that at least half as many models forecast as the commonest."""
    forecast = np.zeros((int(models.max()) + 1, steps.max() + 1), dtype=bool)
    forecast[models, steps] = True
    n_models = forecast.sum(axis=0)
    return (2 * n_models >= n_models.max())[steps]


def _in_paused_rounds(scores: Scores, of_model: np.ndarray) -> np.ndarray:
    """The rows of the rounds that a model skipped between its first and its last."""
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


def task_shares(scores: Scores) -> pd.Series:
    """For each model, the share that it forecast of the evaluated tasks."""
    tasks, models = group_codes(scores.table, scores.task_ids)[0], scores.table["model_id"]
    evaluated = evaluated_tasks(scores, tasks, is_backtest_row(scores))
    counts = pd.Series(evaluated[tasks], index=models.index).groupby(models, observed=True).sum()
    return counts / evaluated.sum()


def participating(scores: Scores, shares: pd.Series, minimum: float, baseline: str | None) -> Scores:
    """Leave out, and name, the models whose share of the tasks is under the minimum. The baseline stays."""
    if not 0 <= minimum <= 1:
        raise HubcoreError(f"The minimum participation is {minimum}. Give a share from 0 to 1.")
    low = {model: share for model, share in shares.items() if share < minimum and model != baseline}
    if not low:
        return scores
    if len(low) == len(shares):
        raise HubcoreError(
            f"No model forecast {minimum:.0%} of the tasks. Use --min-participation "
            f"{shares.max():.2f} or less."
        )
    named = listing((f"{model} ({share:.0%})" for model, share in low.items()), len(low))
    log.warning(f"Left out for forecasting under {minimum:.0%} of the tasks: {named}.")
    return scores.only(~scores.table["model_id"].isin(list(low)))


def ranked_first(leaderboard: pd.DataFrame, stated: ScoreSettings) -> pd.DataFrame:
    """A table of scores with the column ``ranked``, and the models with too little ``participation`` last."""
    ranked = (leaderboard["participation"] >= ranking_share(stated)) | (
        leaderboard["model_id"] == stated.baseline
    )
    table = leaderboard.assign(ranked=ranked)
    return table.sort_values("ranked", ascending=False, kind="stable", ignore_index=True)
