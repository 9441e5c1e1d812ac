"""``hubcore.score``."""

from collections.abc import Iterable

import pandas as pd

from hubcore.errors import HubcoreError, listing, log, unknown
from hubcore.hub.hub import HubLike, open_hub
from hubcore.hub.where import Where, as_list
from hubcore.plugin.registry import PluginLike, plugin_list, plugin_name
from hubcore.scoring import summary
from hubcore.scoring.backtests import backtest_counts, backtest_marks, without_backtests
from hubcore.scoring.breakdowns import divided_by, only_period, with_groups
from hubcore.scoring.metrics import main_metric
from hubcore.scoring.participation import participating, task_shares
from hubcore.scoring.per_forecast import Scores, score_forecasts
from hubcore.submissions.unsaved import unsaved_targets, with_forecasts
from hubcore.tables.keys import group_codes
from hubcore.workers import Workers


def score(
    hub: HubLike = ".",
    *,
    forecasts: pd.DataFrame | None = None,
    target: str | None = None,
    output_type: str | None = None,
    metrics: PluginLike | Iterable[PluginLike] | None = None,
    by: str | Iterable[str] | None = None,
    baseline: str | None = None,
    relative: PluginLike | Iterable[PluginLike] | None = None,
    interval: float | None = None,
    scale: str = "natural",
    where: Where = None,
    period: str | None = None,
    levels: str = "own",
    per: str | None = None,
    min_participation: float = 0,
    participation: bool = False,
    backtests: bool = True,
    per_forecast: bool = False,
    pairwise: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Score a hub's forecasts: a row for each model and group, the best first. Nothing is written.

    Parameters
    ----------
    forecasts
        Hubverse rows, such as ``backtest`` returns, to score beside the hub's. They count as backtests.
        Without a column ``model_id`` they are those of ``my-model``.
    target, output_type, metrics
        What to score. The target may be left out if only one has truth. The output type is by
        default the first that teams submitted of quantile, sample, pmf, cdf, mean and median.
        A metric is a scorer's name, a ``Scorer``, or a function ``(observed, predicted, ids)``.
    by
        Task ids, ``horizon_week``, ``period`` or columns of ``auxiliary-data/locations.csv``.
    baseline, relative
        The model that scales relative skill, and the metrics that get one (default: the main metric).
    interval
        The coverage, such as 0.9, of a block-bootstrap interval on relative skill.
    scale
        ``natural``, or ``log`` for ln(x + 1).
    where, period, min_participation
        Filters: expressions, a period of ``hubcore.yml``, and the least share of tasks for a model.
    levels
        Score quantiles at each forecast's ``own`` levels, at the ``common`` ones, or ``interpolate``.
    per
        Divide errors by a column of ``locations.csv`` or by each location's median of a signal.
    participation
        Add a column with each model's share of the tasks that the hub evaluates.
    backtests
        Whether to keep forecasts made after their round had closed. If any are kept, the column
        ``backtest_count`` counts them (for each forecast: ``backtest``).
    per_forecast, pairwise
        Give a row for each forecast, or for each pair of models.

    Returns
    -------
    pandas.DataFrame
        ``attrs["failed_metrics"]`` lists the scorer plugins that raised an error.
    """
    hub = with_forecasts(open_hub(hub), forecasts)
    if target is None and len(given_targets := unsaved_targets(hub)) == 1:
        target = given_targets[0].id
    groups = [name for name in dict.fromkeys(as_list(by)) if name != "model_id"]
    compared = [plugin_name(metric) for metric in plugin_list(relative)]
    if per_forecast and pairwise:
        raise HubcoreError("--per-forecast and --pairwise are different tables. Ask for one.")
    if per is not None and scale == "log":
        raise HubcoreError(
            "Errors on the log scale are already relative. Use --per or --scale log, not both."
        )
    if interval is not None and not 0 < interval < 1:
        raise HubcoreError(f"The interval is {interval}. Give its coverage as a share, such as 0.9.")
    if baseline is not None and baseline not in (models := {file.model_id for file in hub.submissions()}):
        raise unknown("baseline model", baseline, models)
    scores = score_forecasts(
        hub,
        target=target,
        output_type=output_type,
        metrics=plugin_list(metrics),
        scale=scale,
        where=where,
        levels=levels,
        by=groups,
        workers=Workers(jobs, scheduler),
    )
    scores = scores if backtests else without_backtests(scores, baseline)
    scores = scores if period is None else only_period(scores, period)
    scores = scores if per is None else divided_by(scores, per)
    shares = task_shares(scores) if participation or min_participation else pd.Series(dtype=float)
    scores = with_groups(participating(scores, shares, min_participation, baseline), groups)
    if per_forecast:
        table = scores.table.assign(**backtest_marks(scores)).sort_values(["model_id", *scores.task_ids])
    else:
        if not compared and (baseline is not None or interval is not None or pairwise):
            compared = [_comparable_metric(scores)]
        if pairwise:
            table = summary.pairwise(scores, compared[0], groups)
        else:
            table = summary.summarise(scores, groups, relative=compared, baseline=baseline, interval=interval)
            table = table.assign(**backtest_counts(scores, groups))
            best = f"{compared[0]}_relative_skill" if compared else main_metric(list(scores.metrics.values()))
            table = table.sort_values([*groups, *filter(None, [best]), "model_id"])
            if best and not compared and _differ_in_tasks(scores):
                log.info(
                    "The models forecast different tasks, so their means do not compare. "
                    f"--baseline or --relative {best} compares them on shared tasks."
                )
    table = scores.labelled(table)
    return table.assign(participation=table["model_id"].map(shares.to_dict())) if participation else table


def _differ_in_tasks(scores: Scores) -> bool:
    n_tasks = len(group_codes(scores.table, scores.task_ids)[1])
    return bool((scores.table["model_id"].value_counts().between(1, n_tasks - 1)).any())


def _comparable_metric(scores: Scores) -> str:
    metric = main_metric(list(scores.metrics.values()))
    if metric is None:
        raise HubcoreError(
            "Relative skill needs a mean score that is better when lower, which "
            f"{listing(scores.metrics)} is not. "
            "Add a --metric such as wis, or leave out --baseline."
        )
    return metric
