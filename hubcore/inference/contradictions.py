"""Hold inferred, converted and derived truth against the teams' forecasts.

Single forecasts miss badly all the time, and in a surge nearly all do. So truth is contradicted only if:

- in most sampled rounds, most teams all but rule it out for over three quarters of their tasks, and a source
  does not even fit by the values that it had before their round;
- in every sampled round, the nearest forecasts lie well to one side of both the last value before the round
  and the outcome, either for most locations or for some that fit each other's observations;
- in every sampled round, the large forecasts are for other locations than the large observations;
- another reading of a target's thresholds fits far better.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hubcore.derived.targets import DerivedTruth, derived_target
from hubcore.errors import listing, skipping_defects
from hubcore.hub.config.settings import DerivedSettings
from hubcore.hub.config.tasks import NUMERIC_TYPES, Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import InferredSetting, Question
from hubcore.inference.evidence import NEAR, medians, paired, sampled_forecasts, size_ratio, teams_files
from hubcore.inference.steps import step
from hubcore.inference.thresholds import other_readings
from hubcore.observations.targets import observations_of
from hubcore.observations.task_columns import TaskColumns
from hubcore.observations.vintages import look_up
from hubcore.submissions.matrix import as_number, target_mask

MOST_TASKS, FEW_TASKS = 0.75, 0.25
CLEARLY_FEWER = 4  # times, the tasks that are ruled out with another reading of the thresholds
FAR_FACTOR = 3  # between a number and the median of a forecast that rules it out
NEAR_FACTOR = 1.5  # within which forecasts are the size of their observations
SWAPPED_FACTOR = 1.75  # between a location's forecasts and observations that may be another's
LEAST_SERIES, LOW_CORRELATION = 5, 0.5  # of forecasts with observations, across locations
LEAST_WITNESSES = 3  # rounds, and teams, to show another unit; fewer are often that far off in a young hub
SMALL_COUNT = 5  # is added before counts are compared, as 1 against 3 says nothing
UNLIKELY_CATEGORY = 0.1  # times the probability that each category has in a uniform forecast
UNLIKELY_TAIL = 0.01
_DECIDING_KEYS = {"file", "snapshots", "scale", "weekly", "shift_days"}
_SET_THE_SOURCE = "Set its file and value, with scale if the units differ, or weekly if it is daily."
_NO_SHARES = pd.Series(dtype=float)


@step("time_series", is_slow=True)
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
            known, labels = series.known_by(), columns.labels(rows)
            verdict = _contradiction(_ruled_out(hub, rows, look_up(known, dates, labels), _as_numbers))
            centres = _dated_medians(hub, target, columns)
            if verdict and not _fits_what_teams_saw(centres, known):
                doubt: str | None = f"{verdict} {_SET_THE_SOURCE}"
            elif hub.roles.scenario or target.id in hub.settings.shares.across:
                doubt = None  # scenarios need not come true, and shares may be observed as counts
            else:
                doubt = _steady_misfit(centres, known)
            if doubt:
                yield Question(key, f"it seemed that {'; '.join(one.summary for one in deciding)}. {doubt}")


def _dated_medians(hub: Hub, target: Target, columns: TaskColumns) -> pd.DataFrame:
    """Return the sampled ``medians``, each with its ``series``, ``model`` and the ``eve`` of its round."""
    files = [file for file in teams_files(hub) if file.round_id in hub.rounds]
    eves = {file.path: hub.rounds[file.round_id].reference - dt.timedelta(1) for file in files}
    centres = medians(hub, sampled_forecasts(hub), target)
    paths = centres["file"].astype(object)
    return centres.assign(
        series=columns.labels(centres).astype(str),
        model=paths.map({file.path: file.model_id for file in files}),
        eve=pd.to_datetime(paths.map(eves)),
    ).dropna(subset="eve")


def _fits_what_teams_saw(centres: pd.DataFrame, known: pd.DataFrame) -> bool:
    """Tell whether forecasts are the size of the last value before their round, as before a surprise."""
    pairs = paired(centres.assign(date=centres["eve"]), centres["series"], known.stack().dropna())
    return 1 / NEAR_FACTOR < size_ratio(pairs) < NEAR_FACTOR


def _steady_misfit(centres: pd.DataFrame, known: pd.DataFrame) -> str | None:
    """Say if the teams' first horizons show, round after round, other locations or another unit."""
    sizes = _sizes(centres, known)
    if centres["model"].nunique() < 2 or len(sizes) < 3 or not sizes["seen"].any():  # one team may be wrong
        return None
    floor = sizes["seen"][sizes["seen"] > 0].median() / 10 if (known % 1 > 0).any(axis=None) else SMALL_COUNT
    logs = np.log(sizes + floor).unstack()
    if len(logs) < 2:
        return None
    forecast, seen, came = logs["value"], logs["seen"], logs["came"]
    low, high = np.fmin(seen, came), np.fmax(seen, came)
    gaps = forecast - forecast.clip(low, high)
    is_enough = min(len(logs), centres["model"].nunique()) >= LEAST_WITNESSES
    if is_enough and _is_always_beyond(gaps.median(axis=1), NEAR_FACTOR):
        ratio = (sizes["value"] / sizes[["seen", "came"]].mean(axis=1)).median()
        return (
            f"But in all {len(logs)} sampled rounds, the teams' forecasts are about {ratio:.2g} times the "
            f"size of its values. {_SET_THE_SOURCE}"
        )
    off = gaps.columns[(gaps.count() > 1) & _is_always_beyond(gaps, SWAPPED_FACTOR)]
    swaps = {}
    for name in off:
        misfits = np.maximum(low[off].sub(forecast[name], axis=0), high[off].rsub(forecast[name], axis=0))
        if misfits.max().min() < np.log(NEAR_FACTOR):
            swaps[name] = misfits.max().idxmin()
    if len(swaps) > 1:
        sign = listing((f"the forecasts for {name} fit its values for {swaps[name]}" for name in swaps), 2)
    elif _are_unrelated(forecast, seen):
        sign = "those with the highest forecasts are not those with its highest values"
    else:
        return None
    return (
        f"But its locations seem mixed up: {sign}. Correct them in the file, or if they are right, set its "
        "file and value."
    )


def _sizes(centres: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Return by round and series the teams' first ``value``, what was ``seen`` before, and what ``came``."""
    first = centres[centres["date"] == centres.groupby(["model", "eve", "series"])["date"].transform("min")]
    recent = known.ffill(limit=4)

    def observed(dates: pd.Series) -> np.ndarray:
        days = pd.DatetimeIndex(dates.unique())
        return look_up(recent.reindex(days, method="ffill", tolerance=NEAR), dates, first["series"])

    sizes = first.assign(seen=observed(first["eve"]), came=observed(first["date"]))
    sizes = sizes[["eve", "series", "value", "seen", "came"]].dropna()
    return sizes.groupby(["eve", "series"]).median().clip(lower=0)


def _is_always_beyond(gaps: pd.DataFrame | pd.Series, factor: float) -> Any:
    """Tell whether the log ratios of all rounds exceed a factor, and on the same side."""
    return np.maximum(gaps.min(), -gaps.max()) > np.log(factor)


def _are_unrelated(forecast: pd.DataFrame, seen: pd.DataFrame) -> bool:
    """Tell whether, in all rounds whose series clearly differ in size, the two hardly correlate."""
    spread = np.minimum(forecast.std(axis=1), seen.std(axis=1))
    can_tell = (forecast.count(axis=1) >= LEAST_SERIES) & (spread > np.log(NEAR_FACTOR))
    correlations = forecast[can_tell].corrwith(seen[can_tell], axis=1)
    return len(correlations) > 1 and bool(correlations.max() < LOW_CORRELATION)


def _as_numbers(ids: Iterable[str]) -> np.ndarray:
    return np.array(list(map(as_number, ids)))


@step("derived")
def check_derived(hub: Hub) -> Iterator[Question]:
    """Ask about each derived target that no oracle output confirms, if its truth is contradicted."""
    for setting in (one for one in hub.assumptions if one.key[0] == "derived"):
        with skipping_defects():
            if verdict := _doubt_about(hub, setting):
                yield Question(setting.key, f"it seemed that {setting.summary}. {verdict}")


def _doubt_about(hub: Hub, setting: InferredSetting) -> str | None:
    """Return what the forecasts say against an entry of ``derived``, and the line to add."""
    target = hub.config.targets[setting.key[1]]
    shares = _ruled_out_with(hub, target, setting.value)
    better = []
    for difference, entry in other_readings(hub, target, setting.value) if (shares > FEW_TASKS).any() else ():
        with skipping_defects():  # such as a rate without populations
            others = _ruled_out_with(hub, target, entry).reindex(shares.index)
            if _in_most_rounds((shares > FEW_TASKS) & (others * CLEARLY_FEWER < shares)):
                line = replace(setting, value=entry).line
                better.append(f"\n    The forecasts fit far better if {difference}. If so, add: {line}")
    if not ((verdict := _contradiction(shares)) or better):
        return None
    verdict = verdict or "But most teams' forecasts rule out many of the outcomes that this gives."
    terms = "thresholds or categories (lowest first)" if target.is_step_ahead else "season"
    fix = f"Correct its source or its {terms} in this line, and add it: {setting.line}"
    return "".join([f"{verdict} {fix}", *better])


def _ruled_out_with(hub: Hub, target: Target, entry: Mapping[str, Any]) -> pd.Series:
    """Return the shares of ``_ruled_out`` if the target's truth is derived by an entry."""
    entries = {**hub.settings.derived, target.id: DerivedSettings.model_validate(entry)}
    derived, rows = derived_target(hub, target, entries), _forecasts_of(hub, target)
    if rows.empty or (truth := DerivedTruth.of(hub, derived)) is None:
        return _NO_SHARES
    return _ruled_out(hub, rows, truth.values(rows), derived.on_result_scale)


def _forecasts_of(hub: Hub, target: Target) -> pd.DataFrame:
    rows = sampled_forecasts(hub)
    return rows[target_mask(rows, target)].reset_index(drop=True)


def _ruled_out(
    hub: Hub, rows: pd.DataFrame, observed: np.ndarray, meaning_of: Callable[[Iterable[str]], np.ndarray]
) -> pd.Series:
    """Return each file's share of forecasts that rule out what was ``observed``, by round and path.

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
        return _NO_SHARES
    by_file = pd.concat(verdicts).groupby(level="file", observed=True).mean()
    round_of = {file.path: file.round_id for file in teams_files(hub)}
    return by_file.set_axis(pd.MultiIndex.from_tuples((round_of[path], path) for path in by_file.index))


def _by_round(holds: pd.Series) -> pd.Series:
    """Tell for each round whether something holds for most of its files."""
    return holds.groupby(level=0).mean() > 0.5


def _in_most_rounds(holds: pd.Series) -> bool:
    return bool(_by_round(holds).mean() > 0.5)


def _contradiction(shares: pd.Series) -> str | None:
    """Return a sentence if the shares of ``_ruled_out`` contradict the truth."""
    if not _in_most_rounds(shares > MOST_TASKS):
        return None
    by_round = _by_round(shares > MOST_TASKS)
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
