"""Which files are real-time forecasts and which are backtests, and when a round has closed.

A round is the current one until the next round's data or deadline have come. What is made by then,
or on the day after its deadline, is real-time. It is frozen once the round has closed.
"""

import datetime as dt
import itertools
import statistics
from collections.abc import Iterable
from contextlib import suppress

from hubcore.errors import HubcoreError
from hubcore.hub.arrivals import git_history
from hubcore.hub.cutoffs import cutoff
from hubcore.hub.git import HOW_TO_DEEPEN
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import REAL_TIME, read_record, read_records
from hubcore.hub.rounds import LONG_WINDOW_DAYS, in_zone
from hubcore.hub.windows import days_open_after_reference, round_dates
from hubcore.observations.targets import observations_of

GRACE = dt.timedelta(days=1)  # ensembles are usually made on the day after the deadline
USUAL_SPACING = dt.timedelta(weeks=1)  # of a hub with a single round


def has_closed(hub: Hub, round_id: str, day: dt.date) -> bool:
    """Whether the next round's deadline or data had come by ``day``."""
    deadline = _deadlines(hub)[round_id]
    if day <= deadline:
        return False
    spacing = _time_to_next_round(hub, deadline)
    if day >= deadline + spacing:
        return True
    gained = _data_gained(hub, deadline, day)
    # Where data come daily, one more day of them must not shut out the ensemble's last members.
    return gained >= spacing if day <= deadline + GRACE else gained > dt.timedelta(0)


def is_real_time(hub: Hub, round_id: str, made_on: dt.date) -> bool:
    return made_on <= _deadlines(hub)[round_id] + GRACE or not has_closed(hub, round_id, made_on)


def backtest_files(hub: Hub, files: Iterable[SubmissionFile] | None = None) -> set[SubmissionFile]:
    """Those of the submissions (default: all) that are known to have been made after their round closed."""
    return {file for file in (hub.submissions() if files is None else files) if is_backtest(hub, file)}


def is_backtest(hub: Hub, file: SubmissionFile) -> bool:
    """By its run record, or else by when it arrived. Without evidence, a team's file counts as real-time."""
    if file in hub.unsaved:  # nothing shows when it was made
        return True
    record = read_record(hub, file.model_id, file.round_id)
    if record is not None and "timing" in record:
        return bool(record["timing"] != REAL_TIME)
    history = git_history(hub)
    if (record is None and history is None) or file.round_id not in _deadlines(hub):
        return False
    if history is None or (arrival := history.arrival(file.path)) is None:
        modified = dt.datetime.fromtimestamp(hub.path(file.path).stat().st_mtime, dt.UTC)
        return not is_real_time(hub, file.round_id, min(_day(hub, modified), hub.today))
    if is_real_time(hub, file.round_id, _day(hub, arrival.moment)):
        return False
    if history.shallow and not arrival.exact:
        hub.warn_once(
            "This clone is shallow, so git cannot tell when older submissions arrived, and they count as "
            f"real-time. {HOW_TO_DEEPEN}"
        )
        return False
    return arrival.exact or record is not None


def is_frozen(hub: Hub, file: SubmissionFile) -> bool:
    """Whether the file is a real-time forecast of a round that has closed."""
    return not is_backtest(hub, file) and has_closed(hub, file.round_id, _latest_day(hub, file.model_id))


def _latest_day(hub: Hub, model_id: str) -> dt.date:
    """Today, unless the model has already run on a later day: an earlier ``--at`` reopens no round."""
    if hub.at is None:
        return hub.today

    def find() -> dt.date:
        days = [record.get("made_on") for record in read_records(hub, model_id)]
        return max([hub.today, *filter(None, days)])

    return hub.remember(("latest day", model_id), find)


def _day(hub: Hub, moment: dt.datetime) -> dt.date:
    return in_zone(moment, hub.config.timezone).date()


def due_day(hub: Hub, round_id: str) -> dt.date:
    """The deadline; or, where a window stays open for long, the day on which teams really forecast."""
    if days_open_after_reference(hub) >= LONG_WINDOW_DAYS:
        with suppress(HubcoreError):  # forecasting asks, if the hub's files leave that day open
            return cutoff(hub, round_id)
    return hub.rounds[round_id].deadline.date()


def _deadlines(hub: Hub) -> dict[str, dt.date]:
    return hub.remember("due days", lambda: {key: due_day(hub, key) for key in round_dates(hub)})


def _time_to_next_round(hub: Hub, deadline: dt.date) -> dt.timedelta:
    """At most the usual time, so that a season's last round does not stay current through the break."""

    def measure() -> dict[dt.date, dt.timedelta]:
        days = sorted(set(_deadlines(hub).values()))
        gaps = {before: after - before for before, after in itertools.pairwise(days)}
        usual = statistics.median_low(gaps.values()) if gaps else USUAL_SPACING
        return {day: min(gaps.get(day, usual), usual) for day in days}

    return hub.remember("time to next round", measure)[deadline]


def _data_gained(hub: Hub, start: dt.date, end: dt.date) -> dt.timedelta:
    """How far the observations of any target advanced between two days."""

    def measure() -> dt.timedelta:
        gains = [dt.timedelta(0)]
        for target in hub.config.targets.values():
            with suppress(HubcoreError):  # whatever needs these observations reports their defects
                if target.is_step_ahead and (series := observations_of(hub, target)) is not None:
                    before, after = series.known_by(start).index, series.known_by(end).index
                    gains += [after[-1] - before[-1]] if len(before) and len(after) else []
        return max(gains)

    return hub.remember(("data gained", start, end), measure)
