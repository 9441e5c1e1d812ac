"""Summarise per-forecast scores by model and group, with relative skill and pairwise tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log, unknown
from hubcore.numerics import skill
from hubcore.numerics.grouping import Groups, group
from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.choices import main_metric
from hubcore.scoring.collector import Scores
from hubcore.scoring.filters import is_backtest_row
from hubcore.tables.keys import group_codes

_P_VALUE_CAUTION = (
    "The p-values treat forecasts as independent. Those of neighbouring dates and locations are not, so the "
    "p-values are too small. --interval 0.9 gives intervals that resample whole rounds."
)


def comparable_metric(scores: Scores, first: Sequence[str] = ()) -> str | None:
    """Return the metric to rank by relative skill, preferring those named ``first``; None if none can."""
    usable = {name: scorer for name, scorer in scores.metrics.items() if scores.table[name].min() >= 0}
    return main_metric(usable[name] for name in first if name in usable) or main_metric(usable.values())


def skill_metric(scores: Scores) -> str:
    """Return ``comparable_metric``, or raise an error if there is none."""
    if (metric := comparable_metric(scores)) is None:
        raise HubcoreError(
            "Relative skill needs a mean score that is never negative and better when lower, which "
            f"{listing(scores.metrics)} is not. Add a --metric such as wis, or leave out --baseline."
        )
    return metric


def leaderboard(
    scores: Scores,
    by: Sequence[str],
    relative: Sequence[str] = (),
    baseline: str | None = None,
    interval: float | None = None,
) -> pd.DataFrame:
    """Return ``summarise`` as the API hands it out: the best first, and with a count of the backtests."""
    if not relative and (baseline is not None or interval is not None):
        relative = [skill_metric(scores)]
    table = summarise(scores, by, relative, baseline, interval)
    if (is_backtest := is_backtest_row(scores)).any():
        rows = group_codes(scores.table, ["model_id", *by])[0]
        table["backtest_count"] = np.bincount(rows, is_backtest).astype(int)
    best = f"{relative[0]}_relative_skill" if relative else main_metric(scores.metrics.values())
    if best and not relative:
        n_tasks = len(group_codes(scores.table, scores.task_ids)[1])
        if scores.table["model_id"].value_counts().between(1, n_tasks - 1).any():
            log.info(
                "The models forecast different tasks, so their means do not compare. "
                f"--baseline or --relative {best} compares them on shared tasks."
            )
    table = scores.labelled(table.sort_values([*by, *filter(None, [best]), "model_id"]))
    table.attrs |= {"by": list(by), "ranked_by": best}
    return table


def summarise(
    scores: Scores,
    by: Sequence[str] = (),
    relative: Sequence[str] = (),
    baseline: str | None = None,
    interval: float | None = None,
) -> pd.DataFrame:
    """Return a row for each model and group. A metric that some forecasts lack gets ``<metric>_count``."""
    table, keys = scores.table, ["model_id", *by]
    cells, first = group_codes(table, keys)
    summary = table[keys].iloc[first].reset_index(drop=True)
    counts = {"count": np.bincount(cells)}
    columns = {}
    for name, scorer in scores.metrics.items():
        values = table[name].to_numpy()
        known = ~np.isnan(values)
        count = np.bincount(cells[known], minlength=len(first))
        if scorer.summary_quantile is None:
            with np.errstate(invalid="ignore"):
                columns[name] = np.bincount(cells[known], values[known], len(first)) / count
        else:
            columns[name] = table[name].groupby(cells).quantile(scorer.summary_quantile).to_numpy()
        if not known.all():
            counts[f"{name}_count"] = count
    summary = pd.concat([summary, pd.DataFrame(columns | counts)], axis=1)
    for metric in relative:
        summary = summary.assign(**_skill_columns(scores, by, metric, baseline, interval, first))
    return summary


@dataclass(frozen=True)
class _Pool:
    """The forecasts of one group that have the metric, as integer codes."""

    models: np.ndarray
    tasks: np.ndarray
    rounds: np.ndarray
    values: np.ndarray
    n_models: int

    def sums(self) -> np.ndarray:
        return skill.pair_sums(self.models, self.tasks, self.values, self.n_models)

    def sums_by_round(self) -> np.ndarray:
        parts = group([self.rounds], len(self.rounds)).rows()
        return np.array(
            [skill.pair_sums(self.models[r], self.tasks[r], self.values[r], self.n_models) for r in parts]
        )


def _pools(scores: Scores, by: Sequence[str], metric: str) -> tuple[Groups, list[_Pool]]:
    """Return the groups of rows, and each one's pool."""
    table = scores.table
    if metric not in scores.metrics:
        raise HubcoreError(
            f"{unknown('metric for relative skill', metric, scores.metrics)} Or add --metric {metric}."
        )
    values = table[metric].to_numpy()
    scorer = scores.metrics[metric]
    if not scorer.lower_is_better or scorer.summary_quantile is not None or (values < 0).any():
        raise HubcoreError(
            f"{metric} has no relative skill: that needs a mean score that is never negative and "
            "better when lower."
        )
    models, tasks = table["model_id"].array.codes, group_codes(table, scores.task_ids)[0]
    reference = scores.hub.roles.reference_date
    rounds = np.zeros(len(table), int)
    if reference in table:
        rounds = pd.factorize(table[reference], sort=True, use_na_sentinel=False)[0]
    groups, n_models = Groups(*group_codes(table, by)), len(table["model_id"].array.categories)
    known = [rows[~np.isnan(values[rows])] for rows in groups.rows()]
    return groups, [_Pool(models[r], tasks[r], rounds[r], values[r], n_models) for r in known]


def _skill_columns(
    scores: Scores,
    by: Sequence[str],
    metric: str,
    baseline: str | None,
    interval: float | None,
    first: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return the columns of relative skill. ``first`` has the first forecast of each summary row."""
    groups, pools = _pools(scores, by, metric)
    models = scores.table["model_id"].array
    if baseline is not None and baseline not in (present := set(models.unique())):
        raise HubcoreError(
            f"{unknown('baseline', baseline, present)} A baseline needs scores that pass the filters."
        )
    base = None if baseline is None else models.categories.get_loc(baseline)

    def scaled(values: np.ndarray, group_sums: np.ndarray) -> np.ndarray:
        if base is None:
            return values
        meets_baseline = group_sums[1, :, base] > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(meets_baseline, values / values[..., base, None], np.nan)

    sums = np.array([pool.sums() for pool in pools])
    skills = np.array([skill.relative_skill(group_sums) for group_sums in sums])
    _warn_of_gaps(scores, metric, sums, base)
    cell = (groups.labels[first], models.codes[first])
    name = f"{metric}_relative_skill"
    columns = {name: skills[cell]}
    if base is not None:
        name = f"{metric}_scaled_relative_skill"
        columns[name] = np.array(list(map(scaled, skills, sums)))[cell]
    if interval is not None:
        overlap = _overlapping_rounds(scores)
        draws = (skill.relative_skill(_resampled(scores, pool, overlap)) for pool in pools)
        bounds = np.array([_bounds(scaled_draws, interval) for scaled_draws in map(scaled, draws, sums)])
        columns |= {f"{name}_lower": bounds[:, 0][cell], f"{name}_upper": bounds[:, 1][cell]}
    return columns


def _warn_of_gaps(scores: Scores, metric: str, sums: np.ndarray, base: int | None) -> None:
    """Name the models whose relative skill is missing or extreme. ``sums`` has each group's pair sums."""
    warn, models = scores.hub.warn_once, scores.table["model_id"].array.categories
    totals, shared = sums[:, 0], sums[:, 1] > 0
    if base is not None:
        baseline, present = models[base], np.diagonal(shared, axis1=1, axis2=2)
        if lacking := (~present[:, base]).sum():
            warn(f"{baseline} has no {metric} in {lacking:,} groups, which get no scaled relative skill.")
        if (apart := (present & present[:, [base]] & ~shared[:, :, base]).any(axis=0)).any():
            named = listing(models[apart], 20)
            warn(f"No scaled relative skill where a model shares no task with {baseline}: {named}.")
    if (extreme := (((totals == 0) | np.isinf(totals)) & shared).any(axis=(0, 2))).any():
        warn(
            f"The {metric} of {listing(models[extreme])} sums to zero or infinity on some shared tasks, so "
            "the relative skills there are 0, infinite or missing. Use larger groups or another metric."
        )


def _overlapping_rounds(scores: Scores) -> int:
    """Return how many rounds in a row forecast one date, and so have related errors."""
    table, reference = scores.table, scores.hub.roles.reference_date
    ends = TaskColumns.of(scores.hub, scores.target).end_dates(table)
    if ends is None or reference not in table or ends.isna().all():
        return 1
    return math.ceil(table[reference].groupby(ends).nunique().median())


def _resampled(scores: Scores, pool: _Pool, overlap: int) -> np.ndarray:
    """Return the bootstrap's draws of the pair sums; one empty draw if there are too few rounds."""
    by_round = pool.sums_by_round()
    if len(by_round) < skill.MIN_BOOTSTRAP_ROUNDS:
        scores.hub.warn_once(f"Groups with under {skill.MIN_BOOTSTRAP_ROUNDS} rounds get no interval.")
        return np.zeros((1, 2, pool.n_models, pool.n_models))
    return skill.resampled_sums(
        by_round, skill.block_length(len(by_round), overlap), np.random.default_rng(0)
    )


def _bounds(draws: np.ndarray, interval: float) -> np.ndarray:
    """Return (2, columns): the central interval of each column's draws, leaving out the missing ones."""
    ordered, last = np.sort(draws, axis=0), np.maximum((~np.isnan(draws)).sum(axis=0) - 1, 0)
    ranks = np.rint(np.outer([(1 - interval) / 2, (1 + interval) / 2], last)).astype(int)
    return np.take_along_axis(ordered, ranks, axis=0)


def pairwise_table(
    scores: Scores, metric: str, by: Sequence[str] = (), interval: float | None = None
) -> pd.DataFrame:
    """Return a row for each pair of models in each group: the ratio of their mean scores, and its p-value."""
    groups, pools = _pools(scores, by, metric)
    names, labels = scores.table["model_id"].array.categories, scores.table[list(by)]
    overlap = 0 if interval is None else _overlapping_rounds(scores)
    parts = []
    for pool, row in zip(pools, groups.first, strict=True):
        sums, present = pool.sums(), np.unique(pool.models)
        a, b = np.repeat(present, len(present)), np.tile(present, len(present))
        p_values, adjusted = skill.pair_p_values(pool.models, pool.tasks, pool.values, pool.n_models)
        columns = {
            "model_id": names[a],
            "compare_against": names[b],
            **labels.iloc[row].to_dict(),
            "mean_scores_ratio": skill.ratios(sums)[a, b],
            "count": sums[1, a, b].astype(int),
            "pval": p_values[a, b],
            "adj_pval": adjusted[a, b],
        }
        if interval is not None:
            lower, upper = _bounds(skill.ratios(_resampled(scores, pool, overlap))[:, a, b], interval)
            columns |= {"mean_scores_ratio_lower": lower, "mean_scores_ratio_upper": upper}
        parts.append(pd.DataFrame(columns))
    log.info(_P_VALUE_CAUTION)
    return scores.labelled(pd.concat(parts, ignore_index=True))
