"""How much of what a hub evaluates each model forecast, and which models that lets be ranked."""

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.evaluation.scoring.backtests import is_backtest_row
from hubcore.evaluation.scoring.per_forecast import Scores
from hubcore.hub.config.settings import ScoreSettings
from hubcore.hub.submissions.hub_models import find_hub_models
from hubcore.hub.task_columns import TaskColumns
from hubcore.tables.keys import group_codes

USUAL_RANKING_SHARE = 0.75  # as in the CDC's evaluations


def ranking_share(stated: ScoreSettings) -> float:
    """The participation that a model needs for a place on the leaderboard."""
    return stated.min_participation if "min_participation" in stated.model_fields_set else USUAL_RANKING_SHARE


def evaluated_tasks(scores: Scores, tasks: np.ndarray, is_backtest: np.ndarray) -> np.ndarray:
    """For each task number in ``tasks`` (one a row), whether it counts for participation.

    A task counts if someone forecast it in real time, at a horizon that the hub evaluates. Neither a
    backtest of earlier seasons nor an optional horizon then lowers the share of the others.
    """
    counting = _at_evaluated_horizon(scores)
    if (counting & ~is_backtest).any():
        counting = counting & ~is_backtest
    return np.bincount(tasks, counting) > 0


def _at_evaluated_horizon(scores: Scores) -> np.ndarray:
    """The horizons of the hub's ensemble; without one, those that at least half of the models forecast."""
    horizons = TaskColumns.of(scores.hub, scores.target).horizons(scores.table)
    if horizons is None:
        return np.ones(len(scores.table), dtype=bool)
    steps, models = pd.factorize(horizons, use_na_sentinel=False)[0], scores.table["model_id"].array
    forecast = np.zeros((len(models.categories), steps.max(initial=0) + 1), dtype=bool)
    forecast[models.codes, steps] = True
    by_model = {model: row for model, row in zip(models.categories, forecast, strict=True) if row.any()}
    ensemble = next((model for model in find_hub_models(scores.hub).ensembles if model in by_model), None)
    evaluated = by_model[ensemble] if ensemble else 2 * forecast.sum(axis=0) >= len(by_model)
    return evaluated[steps] | ~evaluated.any()


def participation(scores: Scores) -> pd.Series:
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
    """``hubcore.score``'s table with ``participation`` and ``ranked``, the models with too little last."""
    shares = leaderboard["model_id"].map(leaderboard.attrs["participation"])
    ranked = (shares >= ranking_share(stated)) | (leaderboard["model_id"] == stated.baseline)
    table = leaderboard.assign(participation=shares, ranked=ranked)
    return table.sort_values("ranked", ascending=False, kind="stable", ignore_index=True)
