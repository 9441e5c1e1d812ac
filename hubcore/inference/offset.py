"""Find how a hub's target dates follow from the reference date and the horizon."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.windows import round_dates
from hubcore.inference.forecasts import (
    horizon_dates,
    read_quietly,
    sample_files,
    step_days,
    teams_files,
)
from hubcore.inference.habits import Finding, Habit, Question, is_stated, with_habits
from hubcore.inference.sources import study_sources
from hubcore.observations.codes import listed_values
from hubcore.observations.target_sources import numeric_targets, target_source, target_vintages
from hubcore.submissions.matrix import as_number, target_mask

KEY = ("horizon_offset_days",)
LARGEST_OFFSET = 366


def study_offset(hub: Hub) -> Iterator[Finding]:
    """From the submissions; without any, from the dates in the config or the weekday of the data."""
    targets = [target for target in numeric_targets(hub) if target.is_step_ahead and step_days(hub, target)]
    if is_stated(hub, KEY) or not targets or not hub.roles.horizon or not round_dates(hub):
        return
    if hub.roles.target_end_date is None:
        yield from filter(None, [_by_weekday(hub, targets)])
    else:
        yield from filter(None, [_by_submissions(hub, targets) or _by_listed_dates(hub, targets[0])])


def _habit(days: int, evidence: str) -> Habit:
    return Habit(KEY, days, evidence, f"target date = reference date + horizon {days:+} days" if days else "")


def _by_submissions(hub: Hub, targets: list[Target]) -> Finding | None:
    """Each file has one vote, as a team may have its dates wrong."""
    files, votes = teams_files(hub), Counter[int]()
    for n_rounds, per_round in ((1, 2), (3, 4)):  # nearly every hub needs only the first
        rows = read_quietly(hub, sample_files(hub, files, n_rounds, per_round))
        votes = Counter(offset for target in targets for offset in _usual_offsets(hub, rows, target))
        if len(votes) == 1:
            break
    if not votes:
        return None
    days, count = votes.most_common(1)[0]
    if 2 * count <= votes.total():
        return Question(
            KEY, f"the submissions' target dates are {listing(sorted(votes))} days off. Give one."
        )
    return _habit(days, f"So it is in {count} of {votes.total()} sampled submissions of a target.")


def _usual_offsets(hub: Hub, rows: pd.DataFrame, target: Target) -> list[int]:
    rows = rows[target_mask(rows, target)]
    implied, stated = horizon_dates(hub, rows, target), rows[hub.roles.target_end_date]
    if implied is None or stated.dtype.kind != "M":
        return []
    offsets = (stated - implied).dt.days.loc[lambda days: days.abs() <= LARGEST_OFFSET]
    return [int(days.mode().iloc[0]) for _, days in offsets.groupby(rows["file"], observed=True)]


def _by_listed_dates(hub: Hub, target: Target) -> Habit | None:
    """The one offset with which every horizon of every round falls on a listed date, if 0 does not do."""
    horizons = {as_number(cell) for cell in listed_values(hub, hub.roles.horizon or "")}
    step = step_days(hub, target) or 0
    with suppress(ValueError, OverflowError):
        listed = set(map(dt.date.fromisoformat, listed_values(hub, hub.roles.target_end_date or "")))
        implied = {day + dt.timedelta(h * step) for day, _ in round_dates(hub).values() for h in horizons}
        if listed and implied and not listed & implied:
            offsets = [d for d in range(-14, 15) if all(day + dt.timedelta(d) in listed for day in implied)]
            if len(offsets) == 1:
                return _habit(offsets[0], "No other offset puts every task on a date that tasks.json lists.")
    return None


def _by_weekday(hub: Hub, targets: list[Target]) -> Habit | None:
    """Where tasks name no date, horizon 1 is the first week that ends after the reference date."""
    reference = max(day for day, _ in round_dates(hub).values())
    for target in (target for target in targets if step_days(hub, target) == 7):
        with suppress(HubcoreError):
            source = target_source(hub, with_habits(hub, study_sources), target)
            series = source and target_vintages(hub, source.without_history(), target)
            if series and series.step_days == 7 and len(series.dates) > 1:
                last = series.dates[-1]
                evidence = f"The reference date is a {reference:%A}, and observed weeks end on a {last:%A}."
                return _habit(-((reference - last.date()).days % 7), evidence)
    return None
