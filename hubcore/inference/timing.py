"""Find when a hub's data came out, and when its teams forecast.

The witness is the hub's flat baseline: its median is the last value that it saw.
"""

import datetime as dt
import statistics
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.arrivals import git_history
from hubcore.hub.config.settings import Settings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.rounds import LONG_WINDOW_DAYS, in_zone
from hubcore.hub.windows import cutoff_with, days_open_after_reference, round_dates, version_delay
from hubcore.inference.baseline import best_fit
from hubcore.inference.forecasts import step_days, teams_files
from hubcore.inference.habits import Finding, Habit, with_habits
from hubcore.inference.history import study_history
from hubcore.inference.offset import study_offset
from hubcore.inference.sources import study_sources
from hubcore.observations.target_sources import (
    history_source,
    numeric_targets,
    source_rounds,
    target_vintages,
)
from hubcore.observations.vintages import Vintages
from hubcore.submissions.matrix import as_number

LONGEST_LAG_DAYS = 28
MOST_VERSIONS = 0.8


def study_cutoff(hub: Hub) -> Iterator[Finding]:
    """Where rounds stay open for long, the day on which teams really forecast."""
    if hub.settings.cutoff_days is not None or days_open_after_reference(hub) < LONG_WINDOW_DAYS:
        return
    settings = with_habits(hub, study_sources, study_history)
    versioned = [(target, series) for target, series in _observed(hub, settings) if series.versioned]
    choices = range(1 - LONG_WINDOW_DAYS, LONG_WINDOW_DAYS)
    verdicts = [
        best_fit(hub, target, choices, partial(_known_at_cutoff, hub, series)) for target, series in versioned
    ]
    if verdict := max(filter(None, verdicts), key=lambda verdict: verdict.choice, default=None):
        days, evidence = verdict.choice, verdict.evidence
    elif versioned and (arrival := _usual_arrival(hub)) is not None and arrival in choices:
        days, evidence = arrival, "That is when half of the teams' files had arrived in git."
    else:
        days, evidence = 0, "Nothing shows when teams forecast, so the reference date stands in."
    when = f"{abs(days)} days {'before' if days < 0 else 'after'}" if days else "at"
    window = f"Rounds stay open for up to {days_open_after_reference(hub):,} days after the reference date."
    summary = f"data are cut {when} the reference date, not at the late deadline"
    yield Habit(("cutoff_days",), days, f"{window} {evidence}", summary)


def _known_at_cutoff(hub: Hub, series: Vintages, days: int, round_id: str) -> pd.DataFrame:
    return series.known_by(cutoff_with(hub, round_id, days))


def _usual_arrival(hub: Hub) -> int | None:
    """In days after the reference date."""
    history, dates = git_history(hub), round_dates(hub)
    days = [
        (in_zone(arrival.moment, hub.config.timezone).date() - dates[file.round_id][0]).days
        for file in teams_files(hub)
        if history and file.round_id in dates and (arrival := history.arrival(file.path)) and arrival.exact
    ]
    return statistics.median_low(days) if days else None


def _observed(hub: Hub, settings: Settings) -> Iterator[tuple[Target, Vintages]]:
    for target in numeric_targets(hub):
        with suppress(HubcoreError):  # whatever needs these observations reports their defects
            source = history_source(hub, settings, target)
            if (
                source
                and source_rounds(hub, source) is None
                and (series := target_vintages(hub, source, target))
            ):
                yield target, series


def study_timing(hub: Hub) -> Iterator[Finding]:
    """What the date of a version means, and how long after its date a value without a version came out."""
    settings = with_habits(hub, study_sources, study_history, study_offset, study_cutoff)
    for target, series in _observed(hub, settings) if round_dates(hub) else ():
        key, stated = ("time_series", "targets", target.id), hub.settings.time_series.of(target.id)
        meaning: str = stated.version_dates
        if series.versioned and "version_dates" not in stated.model_fields_set:
            meaning, evidence, summary = _meaning(hub, settings, target, series)
            yield Habit((*key, "version_dates"), meaning, evidence, summary)
        if (meaning == "last_date" or series.has_undated_rows) and "lag_days" not in stated.model_fields_set:
            lag, evidence = _lag(hub, settings, target, series, meaning)
            if lag:
                yield Habit(
                    (*key, "lag_days"), lag, evidence, f"values come out {lag} or more days after their date"
                )


def _meaning(hub: Hub, settings: Settings, target: Target, series: Vintages) -> tuple[str, str, str]:
    """The value of ``version_dates``, its evidence and its summary."""
    versions = series.versions
    n_ending = int((versions == versions.index).sum())
    if n_ending >= max(3, MOST_VERSIONS * len(versions)):
        return (
            "last_date",
            f"{n_ending} of {len(versions)} versions are dated on the last date that they hold.",
            "",
        )
    early = version_delay(hub, "reference_date", 0, settings.cutoff_days)
    weekdays = {reference.weekday() for reference, _ in round_dates(hub).values()}
    if early >= 0 or versions.index.day_of_week.isin(weekdays).mean() < 0.5:
        return (
            "release_day",
            "Versions are dated neither on their last date nor on a reference date after the deadline.",
            "",
        )

    def known(delay: int, round_id: str) -> pd.DataFrame:
        return series.published(version_delay=delay).known_by(
            cutoff_with(hub, round_id, settings.cutoff_days)
        )

    verdict = best_fit(hub, target, [0, early], known)
    if verdict is None:
        return "release_day", "No baseline shows that a version was out before its date.", ""
    if verdict.choice == 0:
        return "release_day", verdict.evidence, ""
    return "reference_date", verdict.evidence, "a version is dated by the round that first used it"


def _lag(hub: Hub, settings: Settings, target: Target, series: Vintages, meaning: str) -> tuple[int, str]:
    """The shortest lag that fits the evidence."""

    def known(lag: int, round_id: str) -> pd.DataFrame:
        day = cutoff_with(hub, round_id, settings.cutoff_days)
        delay = version_delay(hub, meaning, lag, settings.cutoff_days)
        return series.published(version_delay=delay, lag=lag).known_by(day)

    if series.step_days == 7:  # only the lags at which one more week drops out
        last_cutoff = cutoff_with(hub, list(round_dates(hub))[-1], settings.cutoff_days)
        lags = [0, *range((last_cutoff - series.dates[-1].date()).days % 7 + 1, LONGEST_LAG_DAYS, 7)]
    else:  # without versions, revisions hide which day's value was the last
        lags = list(range(8)) if meaning == "last_date" else []
    if lags and (verdict := best_fit(hub, target, lags, known)):
        return verdict.choice, verdict.evidence
    return _lag_by_horizons(hub, settings, target)


def _lag_by_horizons(hub: Hub, settings: Settings, target: Target) -> tuple[int, str]:
    """A hub does not call a published value horizon 1, and no value is out on the day that it is about."""
    round_id, (reference, _) = list(round_dates(hub).items())[-1]
    cutoff, step = cutoff_with(hub, round_id, settings.cutoff_days), step_days(hub, target)
    tasks = [
        task for task in hub.config.model_tasks if task.has(target) and hub.roles.horizon in task.task_ids
    ]
    horizons = {as_number(cell) for task in tasks for cell in task.task_ids[hub.roles.horizon or ""].all}
    for horizon in sorted(h for h in horizons if step and abs(h) < 10_000):
        end = reference + dt.timedelta(horizon * (step or 0) + settings.horizon_offset_days)
        if end <= cutoff and (horizon >= 1 or end == cutoff):
            days = (cutoff - end).days
            return (
                days + 1,
                f"Horizon {horizon:g} ends {days} days before the cut-off, and is still asked for.",
            )
    return 0, ""
