"""Call a forecaster or a derivation, and hold any plugin's answer to its contract."""

from __future__ import annotations

import datetime as dt
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from hubcore.errors import HubcoreError, Refusal, counted, describe, listing
from hubcore.numerics import plausible_limit
from hubcore.numerics.quantiles import sorted_quantiles
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.plugin.model_kinds import (
    Combined,
    Derivation,
    Forecaster,
    ForecastRequest,
    Members,
    Paths,
    Quantiles,
    Trajectories,
)

if TYPE_CHECKING:
    import pandas as pd

    from hubcore.observations.vintages import Vintages

Answer = Quantiles | Paths

# A location that has been silent for longer than this is refused, not extrapolated.
# Countries in the European hubs fall five weeks behind and then report again.
LONGEST_SILENCE_DAYS = 35


def random_stream(*key: object) -> np.random.Generator:
    """Return a generator that depends on the key alone, never on the process or the order of work."""
    digest = hashlib.sha256("\0".join(map(str, key)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "big"))


def build_request(
    series: Vintages,
    day: dt.date | None,
    history: pd.DataFrame,
    stream_key: tuple[object, ...],
    *,
    steps: int,
    step_days: int,
    levels: np.ndarray,
    population: Mapping[str, float],
    with_vintages: bool,
    reported_steps: int = 0,
    signals: Mapping[str, pd.DataFrame] | None = None,
) -> ForecastRequest:
    """Return the request for a forecast on ``day``. ``history`` is what ``series`` showed on that day."""
    return ForecastRequest(
        history=history,
        steps=steps,
        reported_steps=min(len(history), reported_steps),
        levels=levels,
        rng=random_stream(*stream_key, "correction"),  # ``answers`` gives a forecaster its own
        step_days=step_days,
        cutoff=day,
        signals=signals or {},
        population={name: float(population.get(name, np.nan)) for name in history.columns},
        vintages=series.log(day) if with_vintages else None,
    )


def answers(
    plugin: Forecaster,
    options: Mapping[str, Any],
    request: ForecastRequest,
    locations: Sequence[str],
    stream_key: tuple[object, ...],
    *,
    debug: bool = False,
) -> Iterator[tuple[str, Answer | str]]:
    """Yield each location with its answer for ``request.steps`` steps, or the reason why it has none.

    An answer's ``nowcast``, if it has one, is for the ``request.reported_steps`` dates before those.
    """
    pooled: Answer | Exception | None = None
    if not plugin.per_location:
        try:
            whole = replace(request, rng=random_stream(*stream_key))
            pooled = _shaped(plugin.function(whole, **options), whole, request.history.shape[1:])
        except Exception as error:
            pooled = error
    bare = replace(request, signals={}, vintages=None)  # enough to tell whether a location is silent
    for location in locations:
        try:
            local_request = _own_request(request if pooled is None else bare, location)
            if pooled is None:
                local_request = replace(local_request, rng=random_stream(*stream_key, location))
                answer = _shaped(plugin.function(local_request, **options), local_request, ())
            elif isinstance(pooled, Exception):
                raise pooled
            else:
                answer = _each_array(pooled, itemgetter(request.history.columns.get_loc(location)))
            if location in answer.refused:
                raise Refusal(answer.refused[location])
            answer = _checked(answer)
            nowcast = nowcast_for(answer, request, local_request)
            yield location, replace(_last_steps(answer, request.steps), nowcast=nowcast, refused={})
        except Exception as error:
            if debug and not isinstance(error, HubcoreError):
                raise
            yield location, describe(error)


def notes_on(plugin: Forecaster, request: ForecastRequest, location: str, answer: Answer) -> list[str]:
    """Return the forecaster's own note on a location, and ours if its forecast passes ``plausible_limit``."""
    notes = [str(answer.notes[location])] if answer.notes.get(location) else []
    reports = request.history.to_numpy(dtype=float)[:, request.history.columns.get_loc(location)]
    if not len(reported := np.flatnonzero(~np.isnan(reports))):  # only a corrector gave it values
        return notes
    quantiles = quantiles_of(answer, request.levels)
    steps = np.arange(1, len(quantiles) + 1)
    if answer.nowcast is not None:
        quantiles = np.vstack([answer.nowcast, quantiles])
        steps = np.arange(1 - len(answer.nowcast), len(steps) + 1)
    ranges = plausible_ranges(reports, (steps + len(reports) - 1 - reported[-1]) * request.step_days)
    if is_implausible(quantiles, request.levels, ranges).any():
        notes.append(implausible_note(plugin.name))
    return notes


def plausible_ranges(reports: np.ndarray, days_ahead: np.ndarray) -> np.ndarray:
    """Return the lowest and highest plausible value, as (days, 2), some days after the last report."""
    limits = plausible_limit(reports, days_ahead)
    # Values below 0 are clipped where a target has none, so they count only in a series that has some.
    return np.column_stack([-limits if np.nanmin(reports) < 0 else np.full(len(limits), -np.inf), limits])


def is_implausible(quantiles: np.ndarray, levels: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Tell which rows have a quantile, at a level from 0.01 to 0.99, outside their range."""
    inner = quantiles[:, (levels >= 0.01) & (levels <= 0.99)]
    return np.asarray(((inner < ranges[:, :1]) | (inner > ranges[:, 1:])).any(axis=1))


def implausible_note(plugin_name: str) -> str:
    return (
        f"{plugin_name} gave implausible quantiles: over 20 times the largest report, "
        "even allowing for a doubling each week. Check this forecast before you use it."
    )


def note_warning(note: str, locations: Iterable[str], rounds: Sequence[str] = ()) -> str:
    """Return one warning for a note, however many forecasts have it.

    >>> note_warning("Zeros were set aside", ["01", "02", "01"])
    'Zeros were set aside. This concerns 2 locations (01, 02).'
    """
    groups = {"location": list(dict.fromkeys(locations)), "round": rounds}
    counts = [f"{counted(len(names), noun)} ({listing(names, 5)})" for noun, names in groups.items() if names]
    return f"{note.rstrip('.')}. This concerns {' in '.join(counts)}."


def _own_request(request: ForecastRequest, location: str) -> ForecastRequest:
    if location not in request.history.columns:
        raise Refusal("no value has been reported")
    local_request = request.for_location(location)
    if (local_request.steps - request.steps) * request.step_days > LONGEST_SILENCE_DAYS:
        raise Refusal(f"nothing has been reported since {local_request.history.index[-1]:%Y-%m-%d}")
    return local_request


def _shaped(answer: object, request: ForecastRequest, leading: tuple[int, ...]) -> Answer:
    """Return the answer with arrays of floats, or raise an error if its type or a shape is wrong."""
    if not isinstance(answer, Quantiles | Paths):
        raise HubcoreError(f"it returned {type(answer).__name__}, not hubcore.Quantiles or hubcore.Paths")
    if not isinstance(answer.notes, Mapping):
        raise HubcoreError(f"its notes are {type(answer.notes).__name__}; give {{location: sentence}}")
    values = np.asarray(answer.values, dtype=float)
    if isinstance(answer, Quantiles):
        names, wanted = "steps, levels", (*leading, request.steps, len(request.levels))
    else:
        draws = max(1, values.shape[-2]) if values.ndim > 1 else 1
        names, wanted = "draws, steps", (*leading, draws, request.steps)
    if values.shape != wanted:
        raise HubcoreError(
            f"it returned the shape {values.shape}, not {wanted} ({'locations, ' * len(leading)}{names})"
        )
    if isinstance(answer, Paths) and answer.quantiles is not None:
        answer = replace(answer, quantiles=_shaped(Quantiles(answer.quantiles), request, leading).values)
    if answer.nowcast is not None:
        nowcast = np.asarray(answer.nowcast, dtype=float)
        dates = nowcast.shape[-2] if nowcast.ndim > 1 else 1
        if nowcast.shape != (wanted := (*leading, dates, len(request.levels))):
            raise HubcoreError(f"it returned a nowcast of the shape {nowcast.shape}, not {wanted}")
        answer = replace(answer, nowcast=nowcast)
    return replace(answer, values=values)


def _each_array(answer: Answer, pick: Callable[[np.ndarray], np.ndarray]) -> Answer:
    if isinstance(answer, Paths) and answer.quantiles is not None:
        answer = replace(answer, quantiles=pick(answer.quantiles))
    nowcast = None if answer.nowcast is None else pick(answer.nowcast)
    return replace(answer, values=pick(answer.values), nowcast=nowcast)


def _checked(answer: Answer) -> Answer:
    values = answer.values
    if not np.isfinite(values).all():
        raise HubcoreError("it returned NaN or an infinite value")
    if answer.nowcast is not None:
        nowcast = answer.nowcast.copy()
        given = ~np.isnan(nowcast).all(axis=1)
        nowcast[given] = _checked(Quantiles(nowcast[given])).values
        answer = replace(answer, nowcast=nowcast)
    if isinstance(answer, Paths):
        stated = answer.quantiles
        return answer if stated is None else replace(answer, quantiles=_checked(Quantiles(stated)).values)
    ordered = np.maximum.accumulate(values, axis=-1)
    if (ordered - values > 1e-12 + 1e-9 * np.abs(values)).any():  # rounding noise is no crossing
        raise HubcoreError("it returned quantiles that cross; sort them along the levels")
    return replace(answer, values=ordered)


def _last_steps(answer: Answer, steps: int) -> Answer:
    if isinstance(answer, Quantiles):
        return replace(answer, values=answer.values[-steps:])
    stated = None if answer.quantiles is None else answer.quantiles[-steps:]
    return replace(answer, values=answer.values[:, -steps:], quantiles=stated)


def quantiles_of(answer: Quantiles | Paths, levels: np.ndarray) -> np.ndarray:
    """Return one location's answer as (steps, levels)."""
    if isinstance(answer, Quantiles):
        return answer.values
    if answer.quantiles is not None:
        return answer.quantiles
    return sorted_quantiles(np.sort(answer.values.T), levels)


def nowcast_for(
    answer: Quantiles | Paths, request: ForecastRequest, local_request: ForecastRequest
) -> np.ndarray | None:
    """Return one location's quantiles for the reported dates that are asked for; NaN keeps the report.

    A location that reports late has not reported the last of these dates, so they are forecast.
    """
    silent_steps = local_request.steps - request.steps
    if not request.reported_steps or (answer.nowcast is None and not silent_steps):
        return None
    rows = np.full((request.reported_steps + silent_steps, len(request.levels)), np.nan)
    if silent_steps:
        quantiles = quantiles_of(answer, request.levels)
        from_last_report = len(quantiles) == local_request.steps
        rows[-silent_steps:] = (
            quantiles[:silent_steps]
            if from_last_report
            else _bridge(local_request.series.iloc[-1], quantiles[0], request.levels, silent_steps)
        )
    if answer.nowcast is not None:
        # The nowcast ends where the history that the forecaster was given ends.
        end = len(rows) - (silent_steps if silent_steps and from_last_report else 0)
        stated = answer.nowcast[-end:]
        np.copyto(rows[end - len(stated) : end], stated, where=~np.isnan(stated))
    return rows[-request.reported_steps :]


def _bridge(last_report: float, first_step: np.ndarray, levels: np.ndarray, steps: int) -> np.ndarray:
    """Return (steps, levels) between a late location's last report and the first step of its forecast.

    As in a random walk with drift, the median moves with time and the spread with its root.

    >>> _bridge(100.0, np.array([80.0, 140.0, 200.0]), np.array([0.1, 0.5, 0.9]), 3)[0]
    array([ 80., 110., 140.])
    """
    median = np.interp(0.5, levels, first_step)
    elapsed = (np.arange(1, steps + 1) / (steps + 1))[:, None]
    return last_report + (median - last_report) * elapsed + (first_step - median) * np.sqrt(elapsed)


def combined_values(combined: object, members: Members) -> np.ndarray:
    """Return an ensemble's values as floats, or raise an error if its type or its shape is wrong."""
    if not isinstance(combined, Combined):
        raise HubcoreError(f"it returned {type(combined).__name__}, not hubcore.Combined")
    values, (_, tasks, ids) = np.array(combined.values, dtype=float), members.values.shape
    wanted = tasks, values.shape[-1] if members.output_type == "sample" and values.ndim else ids
    if values.shape != wanted:
        raise HubcoreError(f"it returned the shape {values.shape}, not {wanted} (tasks, ids)")
    return values


def derived_results(plugin: Derivation, options: Mapping[str, Any], trajectories: Trajectories) -> np.ndarray:
    """Call a derivation, and return its result for each trajectory, NaN where it has none."""
    results = np.array(plugin.function(trajectories, **options), dtype=float)
    count, dates = trajectories.values.shape
    if results.shape != (count,):
        raise HubcoreError(f"it returned the shape {results.shape}, not {(count,)} (one for each trajectory)")
    least, most = (extreme.reduce(results, initial=0) for extreme in (np.fmin, np.fmax))
    if least == -np.inf or most == np.inf:
        raise HubcoreError("it returned an infinite value")
    if plugin.returns != "number" and (least < 0 or (np.floor(results) < results).any()):
        raise HubcoreError(f"it returned a {plugin.returns} that is no whole number from 0")
    if plugin.returns == "date" and (results >= dates).any():
        raise HubcoreError("it returned a date that is no position in trajectories.dates")
    return results


def sound_finding(finding: object, table: Sized | None) -> Finding:
    """Return a check's finding with plain values, or raise an error if it breaks the contract."""
    if not isinstance(finding, Finding):
        raise TypeError(f"it gave {type(finding).__name__}, not hubcore.Finding")
    rows = np.atleast_1d(finding.rows)
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.int64)
    if ((rows < 0) | (rows >= (0 if table is None else len(table)))).any():
        raise IndexError("it named a row that the table does not have")
    line = None if finding.line is None else int(finding.line)
    problem, fix, code = map(str, (finding.problem, finding.fix, finding.code))
    return replace(finding, problem=problem, fix=fix, code=code, rows=rows, line=line)
