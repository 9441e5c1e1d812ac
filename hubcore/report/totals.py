"""Reduce per-forecast scores to the sums from which the page works out any selection exactly.

A *slot* is a reference date, horizon and target date: the finest unit that the period and horizon
switches tell apart. A *group* is the tasks of one slot that the same models forecast. Within a
group every pair of models shares every task, so sums over it are all that relative skill needs.
Backtests are summed apart from real-time forecasts, so that the page can leave them out.
"""

from typing import Any

import numpy as np
import pandas as pd

from hubcore.numerics import skill
from hubcore.numerics.grouping import group, group_by_appearance
from hubcore.observations.task_columns import TaskColumns
from hubcore.report.encoding import pack, packed_days, split_rows
from hubcore.scoring.collector import Scores
from hubcore.scoring.filters import evaluated_tasks, in_period
from hubcore.tables.keys import group_codes


class Totals:
    """Sums a leaderboard's scores for the page. ``main`` is the metric with a relative skill, if any."""

    def __init__(self, scores: Scores, main: str | None, is_backtest: np.ndarray) -> None:
        hub, table = scores.hub, scores.table
        self._scores, self._main, self.is_backtest = scores, main, is_backtest
        self.models = table["model_id"].array.codes.astype(np.int64)
        self._n_models = len(table["model_id"].array.categories)
        columns_of = {name: table[name].to_numpy() for name in scores.metrics}
        self._metrics = {name: (values, np.isnan(values).any()) for name, values in columns_of.items()}
        self.tasks = group_codes(table, scores.task_ids)[0]
        self._evaluated = evaluated_tasks(scores, self.tasks, is_backtest)[self.tasks]  # by row
        columns = TaskColumns.of(hub, scores.target)
        horizons = columns.horizons(table)
        when = pd.DataFrame(
            {
                "round": packed_days(table.get(hub.roles.reference_date), len(table)),
                "end": packed_days(columns.end_dates(table), len(table)),
                "horizon": np.nan if horizons is None else horizons.to_numpy(dtype=float, na_value=np.nan),
            }
        )
        self._slot, first = group_codes(when, list(when))
        self.slots = when.iloc[first].reset_index(drop=True)
        self.horizons = sorted(self.slots["horizon"].dropna().unique().tolist())
        names = hub.settings.periods if hub.roles.reference_date in table else ()
        inside = {name: in_period(scores, name)[first] for name in names}
        self.periods = {name: slots for name, slots in inside.items() if slots.any()}

    def packed_slots(self) -> dict[str, Any]:
        flags = {f"period{number}": slots for number, slots in enumerate(self.periods.values())}
        return pack({**self.slots, **flags})

    def packed(self, rows: np.ndarray, places: np.ndarray) -> dict[str, Any]:
        """Return the sums of some rows, kept apart by ``places``, which has a code for each of those rows."""
        keys = {"place": places, "slot": self._slot[rows], "model": self.models[rows]}
        keys["backtest"] = self.is_backtest[rows]
        cells, first = _numbered(keys)
        sums = {name: codes[first] for name, codes in keys.items()} | {"count": np.bincount(cells)}
        sums["evaluated"] = np.bincount(cells[self._evaluated[rows]], minlength=len(first))
        singles = {}
        for name, (column, has_gaps) in self._metrics.items():
            values = column[rows]
            unknown = np.isnan(values) if has_gaps else np.False_
            if self._scores.metrics[name].summary_quantile is not None:  # a median cannot be had from sums
                singles[name] = values
            else:
                addends = np.where(unknown, 0, values) if has_gaps else values
                sums[f"sum {name}"] = addends if len(first) == len(rows) else np.bincount(cells, addends)
            if unknown.any():
                sums[f"count {name}"] = np.bincount(cells[~unknown], minlength=len(first))
        packed = {"cells": pack(sums), **self._packed_groups(rows, keys)}
        return packed | ({"singles": pack({"cell": cells, **singles})} if singles else {})

    def _packed_groups(self, rows: np.ndarray, keys: dict[str, np.ndarray]) -> dict[str, Any]:
        """Return the groups of tasks that the same models forecast, and each member's sum in its group."""
        values, models = self._main_values()[rows], keys["model"]
        entrants = 2 * models + keys["backtest"]
        tasks, first = _numbered({"task": self.tasks[rows]})
        lineups = np.zeros(len(first), dtype=np.uint64)
        np.add.at(lineups, tasks, pd.util.hash_array(2 * entrants + np.isnan(values) + 1))  # 0 hashes to 0
        of_task = {"place": keys["place"][first], "slot": keys["slot"][first]}
        of_task["evaluated"] = self._evaluated[rows][first]
        groups, leaders = _numbered(of_task | {"lineup": pd.factorize(lineups)[0]})
        entries = group([groups[tasks], entrants], len(rows))
        entry_groups, entrants = groups[tasks[entries.first]], entrants[entries.first]
        sizes = {"tasks": np.bincount(groups), "size": np.bincount(entry_groups)}
        sizes["realTime"] = np.bincount(entry_groups[entrants % 2 == 0], minlength=len(leaders))
        return {
            "groups": pack({name: codes[leaders] for name, codes in of_task.items()} | sizes),
            "members": pack({"model": entrants // 2, "backtest": entrants % 2, "sum": entries.sum(values)}),
        }

    def _main_values(self) -> np.ndarray:
        table = self._scores.table
        return np.broadcast_to(np.nan, len(table)) if self._main is None else table[self._main].to_numpy()

    def skill_by_place(
        self, places: np.ndarray, period: str | None, baseline: int | None
    ) -> list[np.ndarray]:
        """Return unscaled relative skill by location; then, if there are backtests, the same without them.

        Each is (all horizons then each, places, models), with NaN for a model that shares no task with a
        baseline that is there.
        """
        values, steps = self._main_values(), len(self.horizons) + 1
        step = (pd.Index(self.horizons).get_indexer(self.slots["horizon"]) + 1)[self._slot]  # 0: no horizon
        chosen = np.ones(len(step), dtype=bool) if period is None else self.periods[period][self._slot]
        views = [chosen, chosen & ~self.is_backtest] if self.is_backtest.any() else [chosen]
        pools = np.array(
            [
                [self._pool(view & (step == ahead) if ahead else view, baseline) for ahead in range(steps)]
                for view in views
            ]
        )
        both_in_pool = pools[:, :, None, :, None] & pools[:, :, None, None, :]
        # A model's backtests enter as a model of their own, so that one product serves both views.
        n_models, backtested = self._n_models, np.unique(self.models[self.is_backtest])
        entrants = np.where(
            self.is_backtest, n_models + np.searchsorted(backtested, self.models), self.models
        )
        skills = []
        for rows in split_rows(np.where(chosen & ~np.isnan(values), places, -1), places.max() + 1):
            sums = skill.pair_sums_by_group(
                entrants[rows], self.tasks[rows], values[rows], n_models + len(backtested), step[rows], steps
            )
            sums[0] = sums.sum(axis=0)
            by_view = np.array([sums[..., :n_models, :n_models]] * len(views))
            sums[..., backtested, :] += sums[..., n_models:, :]
            sums[..., backtested] += sums[..., n_models:]
            by_view[0] = sums[..., :n_models, :n_models]
            in_pool = by_view if pools.all() else np.where(both_in_pool, by_view, 0)
            skills.append(skill.relative_skill(in_pool))
            if baseline is not None:
                shared = by_view[:, :, 1, :, baseline]
                skills[-1][(shared == 0) & (shared[..., [baseline]] > 0)] = np.nan
        return list(np.stack(skills, axis=2))

    def _pool(self, chosen: np.ndarray, baseline: int | None) -> np.ndarray:
        """Return which models take part in enough of the chosen tasks."""
        least = self._scores.hub.settings.score.min_participation
        if not least or not chosen.any():
            return np.ones(self._n_models, dtype=bool)
        if (chosen & self._evaluated).any():
            chosen = chosen & self._evaluated
        n_tasks = len(pd.unique(self.tasks[chosen]))
        shares = np.bincount(self.models[chosen], minlength=self._n_models) / n_tasks
        return (shares >= least) | (np.arange(self._n_models) == baseline)


def _numbered(keys: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's group and each group's first row, for columns of whole numbers."""
    columns = [codes.astype(np.int64) for codes in keys.values()]
    return group_by_appearance((codes - codes.min(initial=2**62) for codes in columns), len(columns[0]))
