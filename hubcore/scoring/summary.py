"""Summarise per-forecast scores by model and group, with relative skill and pairwise tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, unknown
from hubcore.numerics import skill
from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.choices import main_metric
from hubcore.scoring.collector import Scores
from hubcore.tables.keys import group_codes

P_VALUE_CAUTION = (
    "The p-values treat forecasts as independent. Those of neighbouring dates and locations are not, so the "
    "p-values are too small. --interval 0.9 gives intervals that resample whole rounds."
)


def comparable_metric(scores: Scores, first: Sequence[str] = ()) -> str | None:
    """Return the metric to rank by relative skill, preferring those named ``first``; None if none can."""
    usable = {name: s for name, s in scores.metrics.items() if scores.table[name].min() >= 0}
    return main_metric([usable[name] for name in first if name in usable]) or main_metric(
        list(usable.values())
    )


def summarise(
    scores: Scores,
    by: Sequence[str] = (),
    *,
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
        parts = _split(np.unique(self.rounds, return_inverse=True)[1])
        return np.array(
            [skill.pair_sums(self.models[r], self.tasks[r], self.values[r], self.n_models) for r in parts]
        )


def _split(groups: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def _pools(scores: Scores, by: Sequence[str], metric: str) -> tuple[np.ndarray, list[_Pool]]:
    """Return each row's group, and each group's pool."""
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
    rounds = table[reference].to_numpy() if reference in table else np.zeros(len(table), "datetime64[ns]")
    groups, n_models = group_codes(table, by)[0], len(table["model_id"].array.categories)
    known = [rows[~np.isnan(values[rows])] for rows in _split(groups)]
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

    sums = [pool.sums() for pool in pools]
    skills = np.array([skill.relative_skill(group_sums) for group_sums in sums])
    _warn_of_gaps(scores, metric, sums, baseline, base)
    cell = (groups[first], models.codes[first])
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


def _warn_of_gaps(
    scores: Scores, metric: str, sums: list[np.ndarray], baseline: str | None, base: int | None
) -> None:
    if base is not None and (lacking := sum(group_sums[1, base, base] == 0 for group_sums in sums)):
        scores.hub.warn_once(
            f"{baseline} has no {metric} in {lacking:,} groups, which get no scaled relative skill."
        )
    if base is not None:
        shared = np.array([group_sums[1] for group_sums in sums])  # (groups, models, models)
        present = np.diagonal(shared, axis1=1, axis2=2) > 0
        if (apart := (present & present[:, [base]] & (shared[:, :, base] == 0)).any(axis=0)).any():
            named = listing(scores.table["model_id"].array.categories[apart], 20)
            scores.hub.warn_once(
                f"No scaled relative skill where a model shares no task with {baseline}: {named}."
            )
    extreme = np.any(
        [((group_sums[0] == 0) | np.isinf(group_sums[0])) & (group_sums[1] > 0) for group_sums in sums],
        axis=(0, 2),
    )
    if extreme.any():
        named = listing(scores.table["model_id"].array.categories[extreme])
        scores.hub.warn_once(
            f"The {metric} of {named} sums to zero or infinity on some shared tasks, so the relative skills "
            "there are 0, infinite or missing. Use larger groups or another metric."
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


def pairwise(
    scores: Scores, metric: str, by: Sequence[str] = (), interval: float | None = None
) -> pd.DataFrame:
    """Return a row for each pair of models in each group: the ratio of their mean scores, and its p-value."""
    groups, pools = _pools(scores, by, metric)
    names, labels = scores.table["model_id"].array.categories, scores.table[list(by)]
    overlap = 0 if interval is None else _overlapping_rounds(scores)
    parts = []
    for pool, row in zip(pools, np.unique(groups, return_index=True)[1], strict=True):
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
    return pd.concat(parts, ignore_index=True)
