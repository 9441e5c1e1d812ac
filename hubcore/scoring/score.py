"""``hubcore.score``: choose what to score, collect a score for each forecast, and summarise those."""

import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from hubcore.errors import HubcoreError, listing, log, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.where import Where, as_list, parse_where
from hubcore.observations.task_columns import share_column
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.registry import PluginLike, plugin_list, plugin_name
from hubcore.scoring.choices import (
    choose_output_type,
    choose_scorers,
    choose_target,
    stated_metrics,
)
from hubcore.scoring.collector import LEVEL_RULES, SCALES, ScoreCollector, Scores, batch_scorer
from hubcore.scoring.filters import (
    divided_by,
    group_names,
    is_backtest_row,
    only_period,
    participating,
    task_shares,
    with_groups,
    without_backtests,
)
from hubcore.scoring.summary import comparable_metric, leaderboard, pairwise_table, skill_metric
from hubcore.submissions.batches import choose_files
from hubcore.submissions.in_memory import unsaved_targets, with_forecasts
from hubcore.workers import Workers

_RULES = ("output_type", "by", "scale", "where", "min_participation", "levels", "backtests", "from_samples")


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
    from_samples: bool = False,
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

    ``score`` in ``hubcore.yml`` gives the target, the baseline and further metrics where the arguments do
    not. Its other settings, which would change the numbers, apply only to ``run`` and the report.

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
        The coverage, such as 0.9, of a block-bootstrap interval on relative skill or pairwise ratios.
    scale
        ``natural``, or ``log`` for ln(x + 1).
    where, period, min_participation
        Filters: expressions, a period of ``hubcore.yml``, and the least share of tasks for a model.
    levels
        Score quantiles at each forecast's ``own`` levels, at the ``common`` ones, or ``interpolate``.
    from_samples
        Rank the models that sent samples but no quantiles too, by the quantiles of their samples.
    per
        Divide errors by a column of ``locations.csv`` or by each location's median of a signal.
    participation
        Add a column with each model's share of the tasks that the hub evaluates.
    backtests
        Whether to keep forecasts made after their round had closed. If any are kept, the column
        ``backtest_count`` counts them (for each forecast: ``backtest``).
    per_forecast, pairwise
        Give a row for each forecast, or for each pair of models. A pair has the p-value of a paired
        Wilcoxon test (``pval``) and its Holm adjustment (``adj_pval``), as in scoringutils.

    Returns
    -------
    pandas.DataFrame
        ``attrs["failed_metrics"]`` lists the scorer plugins that raised an error.
    """
    hub = with_forecasts(open_hub(hub), forecasts)
    if target is None and len(given_targets := unsaved_targets(hub)) == 1:
        target = given_targets[0].id
    groups = group_names(by)
    compared = [plugin_name(metric) for metric in plugin_list(relative)]
    where, metrics = as_list(where), plugin_list(metrics)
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
    rules: dict[str, Any] = {
        "output_type": output_type,
        "scale": scale,
        "where": where,
        "levels": levels,
        "from_samples": from_samples,
        "by": groups,
    }
    scores = score_forecasts(
        hub,
        target=target,
        metrics=metrics,
        add_stated_metrics=not metrics and not pairwise,
        workers=Workers(jobs, scheduler),
        **rules,
    )
    _tell_of_settings(
        scores, target, rules | {"backtests": backtests, "min_participation": min_participation}
    )
    scores = scores if backtests else without_backtests(scores, baseline)
    scores = scores if period is None else only_period(scores, period)
    scores = scores if per is None else divided_by(scores, per)
    shares = task_shares(scores) if participation or min_participation else {}
    scores = with_groups(participating(scores, shares, min_participation, baseline), groups)
    if per_forecast:
        is_backtest = is_backtest_row(scores)
        table = scores.table.assign(backtest=is_backtest) if is_backtest.any() else scores.table
        table = scores.labelled(table.sort_values(["model_id", *scores.task_ids]))
    elif pairwise:
        table = pairwise_table(scores, compared[0] if compared else skill_metric(scores), groups, interval)
    else:
        if baseline is None:
            baseline, compared = _stated_baseline(scores, compared)
        table = leaderboard(scores, groups, compared, baseline, interval)
    return table.assign(participation=table["model_id"].map(shares)) if participation else table


def score_forecasts(
    hub: Hub,
    *,
    target: str | None = None,
    output_type: str | None = "quantile",
    metrics: Sequence[PluginLike] = (),
    scale: str = "natural",
    where: Where = None,
    levels: str = "own",
    from_samples: bool = False,
    add_stated_metrics: bool = False,
    models: Collection[str] | None = None,
    by: Collection[str] = (),
    workers: Workers | None = None,
) -> Scores:
    """Score each forecast, and warn of what is left out. ``by`` names task ids that the rows must keep."""
    if scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    if levels not in LEVEL_RULES:
        raise unknown("rule for levels", levels, LEVEL_RULES)
    conditions = parse_where(where, hub.config.task_id_types)
    output_type = output_type or choose_output_type(hub, target, metrics, conditions)
    chosen = choose_target(hub, target, output_type, conditions)
    if scale == "log" and output_type not in NUMERIC_TYPES:
        raise HubcoreError(
            f"A {output_type} holds probabilities, which have no log scale. Leave out --scale log."
        )
    if levels != "own" and output_type != "quantile":
        raise HubcoreError(f"--levels applies to quantile forecasts, not {output_type}. Leave it out.")
    type_spec, across = hub.config.output_types(chosen)[output_type], share_column(hub, chosen)
    compositional = scale == "natural" and across not in (None, *by, *(c.column for c in conditions))
    scorers = choose_scorers(metrics, chosen, output_type, compositional=compositional)
    if add_stated_metrics:
        scorers += _further_scorers(hub, chosen, output_type, scorers, compositional)
    job = batch_scorer(hub, chosen, type_spec, conditions, scorers, scale=scale, from_samples=from_samples)
    files = [file for file in choose_files(hub, conditions) if models is None or file.model_id in models]
    workers = workers or Workers()
    if levels != "own":
        first_pass = ScoreCollector(hub, replace(job, scorers=())).read(files, workers)
        job = replace(job, levels=first_pass.shared_levels(levels))
    collector = ScoreCollector(hub, job, levels).read(files, workers)
    scores = collector.finish()
    if metrics and not scores.failed_metrics and scores.table[list(scores.metrics)].isna().all().any():
        reasons = " ".join(scores.omissions)
        raise HubcoreError(f"{reasons} Choose another --metric, or try --levels interpolate.")
    for message in scores.omissions:
        hub.warn_once(message)
    if from_samples and collector.counts.from_samples:
        log.info(f"Scored from their samples: {', '.join(sorted(collector.counts.from_samples))}.")
    given = {file.model_id for file in hub.unsaved & set(files)}
    if unscored := sorted(given - set(scores.table["model_id"].unique())):
        hub.warn_once(
            f"The table's {listing(unscored)} is not among the scores: it has no {output_type} forecast "
            f"of {chosen.id!r} that could be scored."
        )
    return scores


def _further_scorers(
    hub: Hub, target: Target, output_type: str, usual: Sequence[Scorer], compositional: bool
) -> list[Scorer]:
    """Return the scorers of ``score.metrics`` in ``hubcore.yml`` that can join the usual ones in a table."""
    names = [scorer.name for scorer in usual]
    if not (further := [name for name in stated_metrics(hub, target, output_type) if name not in names]):
        return []
    try:
        scorers = choose_scorers([*names, *further], target, output_type, compositional=compositional)
    except HubcoreError as error:
        hub.warn_once(f"score.metrics of {SETTINGS_FILE} is not applied. {error}")
        return []
    log.info(f"Adding {listing(further)}, from score.metrics in {SETTINGS_FILE}.")
    return scorers[len(usual) :]


def _stated_baseline(scores: Scores, compared: list[str]) -> tuple[str | None, list[str]]:
    """Return ``score.baseline`` of ``hubcore.yml`` and the metrics to scale by it, if these scores allow."""
    stated = scores.hub.stated.score
    if stated.baseline is None or stated.baseline not in set(scores.table["model_id"].unique()):
        return None, compared
    if not compared:
        if (metric := comparable_metric(scores, first=stated.metrics)) is None:
            return None, compared
        compared = [metric]
    log.info(f"Relative skill is scaled by {stated.baseline}, from score.baseline in {SETTINGS_FILE}.")
    return stated.baseline, compared


def _tell_of_settings(scores: Scores, target: str | None, arguments: Mapping[str, Any]) -> None:
    """Say if ``hubcore.yml`` chose the target, and which of its rules these scores do not follow."""
    config, stated = scores.hub.config, scores.hub.stated.score
    if (
        target is None
        and stated.target
        and len(config.targets) > 1
        and config.target(stated.target) == scores.target
    ):
        log.info(f"Scoring {stated.target!r}, from score.target in {SETTINGS_FILE}.")
    flags = []
    for name, value in stated.model_dump(include=set(_RULES), exclude_defaults=True).items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, list):
            flags += [f"{flag} {shlex.quote(one)}" for one in value if one not in as_list(arguments[name])]
        elif value != arguments[name]:
            flags.append(flag if value is True else f"--no-{name}" if value is False else f"{flag} {value}")
    if flags:
        log.info(
            f"{SETTINGS_FILE} has rules for ranking that only `run` and the report follow. "
            f"To follow them here, add: {' '.join(flags)}"
        )
