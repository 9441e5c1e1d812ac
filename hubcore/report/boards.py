"""The leaderboards that a hub can have: one for each target, output type and scale with truth."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from hubcore.errors import listing
from hubcore.hub.config.tasks import OutputType, Target
from hubcore.hub.hub import Hub
from hubcore.hub.where import Condition, matches, parse_where
from hubcore.observations.shares import share_column
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.report.packing import narrow
from hubcore.scoring.batch import Scored
from hubcore.scoring.copied import without_copied
from hubcore.scoring.metrics import choose_scorers, truth_for
from hubcore.scoring.output_types import choose_output_type, preference
from hubcore.scoring.per_forecast import (
    SCALES,
    Scores,
    batch_scorer,
    gap_messages,
    metric_columns,
    shared_levels,
)
from hubcore.scoring.share_batch import ShareScorer, means_of
from hubcore.scoring.truth import NUMERIC_TYPES
from hubcore.submissions.matrix import ForecastMatrix
from hubcore.tables.keys import stack_rows
from hubcore.tables.types import cell_text

CALIBRATION = "quantile_coverage"
INTERVAL_WIDTHS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)
MANY_POINT_MODELS = 0.25  # from this share of the models on, the first view must not lose them


class Board:
    """Scores forecasts as ``hubcore score`` does, and keeps a row for each."""

    def __init__(self, hub: Hub, target: Target, output_type: OutputType, scale: str) -> None:
        self.hub, self.target, self.output_type, self.scale = hub, target, output_type, scale
        self.output_types: Sequence[OutputType] = (output_type,)
        self.conditions = _conditions(hub, target)
        self.level_rule = "own"
        self.notes: list[str] = []
        self.shown = _scorers(hub, target, output_type.name, self.conditions)
        scorers = list(self.shown.values())
        if output_type.name == "quantile" and scale == "natural":  # coverage is the same on either scale
            names = [CALIBRATION, *(f"interval_coverage_{width}" for width in INTERVAL_WIDTHS)]
            scorers += [
                s for s in choose_scorers(names, target, output_type.name) if s.name not in self.shown
            ]
        self._job = batch_scorer(hub, target, output_type, self.conditions, scorers, log_scale=scale == "log")
        if isinstance(self._job, ShareScorer) and output_type.name == "mean" and self._job.samples:
            self.output_types = (output_type, self._job.samples)
        self._files: set[str] = set()  # those that have the board's own output type
        self._total = Scored()
        self._tables: list[pd.DataFrame] = []

    def collect(self, output_type: OutputType, matrix: ForecastMatrix) -> None:
        keep = matches(self.conditions, matrix.keys)
        if output_type != self.output_type:
            keep &= ~matrix.keys["file"].isin(self._files).to_numpy()
            matrix = means_of(matrix)
        elif len(self.output_types) > 1:
            self._files.update(matrix.keys["file"].unique())
        if not keep.any():
            return
        part = self._job.score(matrix.only(keep))
        self._total.add(part)
        if len(part.table):
            metrics = metric_columns(part.table, self._job.scorers)
            columns = {
                n: narrow(cells.to_numpy()) if n in metrics else cells for n, cells in part.table.items()
            }
            self._tables.append(pd.DataFrame(columns, copy=False))

    def on_equal_levels(self) -> list["Board"]:
        """If models use different quantile levels, the empty boards that replace this one."""
        stated, sets = self.hub.settings.score, self._total.level_sets
        if len(sets) < 2:
            return []
        by_size = sorted(sets.items(), key=lambda item: (-len(item[0]), item[0]))
        found = listing(
            (f"{len(level_set)} ({listing(sorted(models), 3)})" for level_set, models in by_size), 4
        )
        opening = f"Models use different sets of quantile levels: {found}."
        rules = [stated.levels] if "levels" in stated.model_fields_set else _fair_rules(sets)
        if rules == ["own"]:
            self.notes.append(f"{opening} Each is scored on its own, so their WIS cannot be compared fairly.")
            return []
        return [self._on_levels(rule, opening) for rule in rules]

    def _on_levels(self, rule: str, opening: str) -> "Board":
        board, levels = (
            Board(self.hub, self.target, self.output_type, self.scale),
            shared_levels(self._total, rule, self.output_type),
        )
        board._job, board.level_rule = replace(board._job, levels=levels), rule
        how = {
            "common": f"scored only at the levels that they share ({listing(map(cell_text, levels), 9)})",
            "interpolate": f"interpolated to the same {len(levels)} levels",
        }
        board.notes.append(f"{opening} To compare them fairly, all are {how[rule]}.")
        return board

    def take_scores(self) -> Scores | None:
        """The scores, if there are any. The board lets go of them, so that memory holds one copy."""
        shown = {key: count for key, count in self._total.gaps.items() if key[0] in ("", *self.shown)}
        gaps = gap_messages(Counter(shown))
        self.notes += gaps
        if self._total.failed_metrics or not self._tables:
            for message in gaps:
                self.hub.warn_once(f"{self.target.id}, {self.output_type.name}: {message}")
        if not self._tables:
            return None
        table, self._tables = without_copied(self.hub, self.target, stack_rows(self._tables)), []
        table["model_id"] = table["model_id"].cat.remove_unused_categories()
        metrics = {
            n: s for n, s in metric_columns(table, self._job.scorers).items() if table[n].notna().any()
        }
        task_ids = [name for name in self.hub.config.task_id_types if name in table]
        return Scores(self.hub, self.target, table, task_ids, metrics)


def plan_boards(hub: Hub) -> list[Board]:
    """Every board that has truth, the one that ``hubcore.yml`` describes first."""
    stated = hub.settings.score
    first = hub.config.target(stated.target) if stated.target else None
    boards = [
        Board(hub, target, output_type, scale)
        for target in hub.config.targets.values()
        for output_type in hub.config.output_types(target).values()
        if truth_for(hub, target, output_type.name).exists
        for scale in (
            SCALES if output_type.name in NUMERIC_TYPES and not share_column(hub, target) else SCALES[:1]
        )
    ]
    first_type = stated.output_type if "output_type" in stated.model_fields_set else None

    def place(board: Board) -> tuple[bool, bool, int, bool]:
        name, target = board.output_type.name, board.target
        return target != first, name != first_type, preference(hub, name, target), board.scale != stated.scale

    return sorted(boards, key=place)


def _fair_rules(sets: Mapping[tuple[float, ...], set[str]]) -> list[str]:
    """Interpolation keeps the most of each forecast, but loses those of one level, so add a second rule."""
    points = {model for level_set, models in sets.items() if len(level_set) == 1 for model in models}
    if not points or not set.intersection(*map(set, sets)):
        return ["interpolate"]
    many = len(points) >= MANY_POINT_MODELS * len(set().union(*sets.values()))
    return ["common", "interpolate"] if many else ["interpolate", "common"]


def _conditions(hub: Hub, target: Target) -> list[Condition]:
    """The filters of ``hubcore.yml``, less those on task ids that name the target or that it lacks."""
    tasks = [task for task in hub.config.model_tasks if task.has(target)]
    used = {name for task in tasks for name, values in task.task_ids.items() if any(values.all)}
    applying = {"model_id", *used} - set(target.keys)
    conditions = parse_where(hub.settings.score.where, hub.config.task_id_types)
    return [condition for condition in conditions if condition.column in applying]


def _scorers(
    hub: Hub, target: Target, output_type: str, conditions: Sequence[Condition]
) -> dict[str, Scorer]:
    """The configured metrics, then the usual ones."""
    stated = hub.settings.score
    stated_type = stated.output_type
    if stated.metrics and "output_type" not in stated.model_fields_set:
        stated_type = choose_output_type(hub, stated.target, stated.metrics)
    is_stated = output_type == stated_type and (
        stated.target is None or hub.config.target(stated.target) == target
    )
    whole_sets = share_column(hub, target) not in (None, *(condition.column for condition in conditions))
    scorers = choose_scorers(stated.metrics if is_stated else (), target, output_type, whole_sets=whole_sets)
    if scorers[0].joint:
        hub.warn_once(f"The report leaves out {listing(s.name for s in scorers)}, which score trajectories.")
        scorers = []
    scorers += choose_scorers((), target, output_type, whole_sets=whole_sets)
    return {scorer.name: scorer for scorer in scorers}
