"""Hold inferred, converted and derived truth against the teams' forecasts.

Single forecasts miss badly all the time, and in a surge nearly all do. So truth is contradicted only if, in
most sampled rounds, most teams all but rule it out for over three quarters of their tasks.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from hubcore.derived.targets import DerivedTruth, derived_targets
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Question
from hubcore.inference.evidence import sampled_forecasts, teams_files
from hubcore.inference.steps import skipping_defects, step
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns
from hubcore.observations.vintages import look_up
from hubcore.submissions.matrix import as_number, target_mask

MOST_TASKS = 0.75
FAR_FACTOR = 3  # between a number and the median of a forecast that rules it out
UNLIKELY_CATEGORY = 0.1  # times the probability that each category has in a uniform forecast
UNLIKELY_TAIL = 0.01
_DECIDING_KEYS = {"file", "snapshots", "scale", "weekly", "shift_days"}


@step("time_series")
def check_sources(hub: Hub) -> Iterator[Question]:
    """Ask about each target whose source, or its conversion, was inferred and is contradicted."""
    for target in hub.config.targets.values():
        key = ("time_series", "targets", target.id)
        inferred = [one for one in hub.inferences.settings if one.key[:-1] == key]
        if not (deciding := [one for one in inferred if one.key[-1] in _DECIDING_KEYS]):
            continue
        with skipping_defects():
            rows, columns = _forecasts_of(hub, target), TaskColumns.of(hub, target)
            series = observations_of(hub, target, versions="latest") if len(rows) else None
            if series is None or (dates := columns.end_dates(rows)) is None:
                continue
            observed = look_up(series.known_by(), dates, columns.labels(rows))
            if verdict := _contradiction(
                hub, rows, observed, lambda ids: np.array(list(map(as_number, ids)))
            ):
                guess = "; ".join(one.summary for one in deciding)
                fix = "Set its file and value, with scale if the units differ, or weekly if it is daily."
                yield Question(key, f"it seemed that {guess}. {verdict} {fix}")


@step("derived")
def check_derived(hub: Hub) -> Iterator[Question]:
    """Ask about each derived target that no oracle output confirms, if its truth is contradicted."""
    for setting in (one for one in hub.assumptions if one.key[0] == "derived"):
        with skipping_defects():
            derived = derived_targets(hub)[setting.key[1]]
            rows, truth = _forecasts_of(hub, derived.target), DerivedTruth.of(hub, derived)
            if truth is None or rows.empty:
                continue
            if verdict := _contradiction(hub, rows, truth.values(rows), derived.on_result_scale):
                fix = f"Correct its source and any thresholds in this line, and add it: {setting.line}"
                yield Question(setting.key, f"it seemed that {setting.summary}. {verdict} {fix}")


def _forecasts_of(hub: Hub, target: Target) -> pd.DataFrame:
    rows = sampled_forecasts(hub)
    return rows[target_mask(rows, target)].reset_index(drop=True)


def _contradiction(
    hub: Hub, rows: pd.DataFrame, observed: np.ndarray, meaning_of: Callable[[Iterable[str]], np.ndarray]
) -> str | None:
    """Return a sentence if the forecasts contradict what was ``observed`` for each of their rows.

    ``meaning_of`` gives the observed value that each id of a pmf or cdf stands for.
    """
    codes, ids = pd.factorize(rows["output_type_id"], use_na_sentinel=False)
    rows = rows.assign(observed=observed, meant=meaning_of(list(ids))[codes]).dropna(subset="observed")
    tasks = ["file", *hub.config.task_id_types]
    verdicts = [
        _rules_out(of_type, str(output_type), tasks)
        for output_type, of_type in rows.groupby("output_type", observed=True)
        if output_type in NUMERIC_TYPES or of_type["meant"].notna().any()
    ]
    if not verdicts:
        return None
    by_file = pd.concat(verdicts).groupby(level="file", observed=True).mean() > MOST_TASKS
    round_of = {file.path: file.round_id for file in teams_files(hub)}
    by_round = by_file.groupby([round_of[path] for path in by_file.index]).mean() > 0.5
    if by_round.mean() <= 0.5:
        return None
    return (
        f"But in {by_round.sum()} of {len(by_round)} sampled rounds, most teams' forecasts are far from "
        "the outcomes that this gives."
    )


def _rules_out(rows: pd.DataFrame, output_type: str, tasks: list[str]) -> pd.Series:
    """Tell for each forecast of one output type whether it all but rules out its observed value."""
    value, observed, meant = rows["value"], rows["observed"], rows["meant"]

    def by_task(column: pd.Series, how: str) -> pd.Series:
        return column.groupby([rows[name] for name in tasks], observed=True, dropna=False).agg(how)

    if output_type == "pmf":
        return by_task(value.where(meant == observed, 0), "sum") * by_task(value, "size") < UNLIKELY_CATEGORY
    if output_type == "cdf":
        is_too_high = by_task(value.where(meant < observed), "max") > 1 - UNLIKELY_TAIL
        return is_too_high | (by_task(value.where(meant >= observed), "min") < UNLIKELY_TAIL)
    truth, median = by_task(observed, "first"), by_task(value, "median")
    is_outside = (truth < by_task(value, "min")) | (truth > by_task(value, "max"))
    return is_outside & (
        (truth.abs() > FAR_FACTOR * median.abs()) | (median.abs() > FAR_FACTOR * truth.abs())
    )
