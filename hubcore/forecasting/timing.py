"""Tell real-time forecasts from backtests, and say when new data reach no round.

The calendar has the dates. This adds what only the hub's data, run records and git can tell.
"""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

from hubcore.errors import HubcoreError, NotApplicable, ReadFailure
from hubcore.hub.config.tasks import Target
from hubcore.hub.git_history import HOW_TO_DEEPEN, history_of, modified_at
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.inferred import OpenQuestion
from hubcore.hub.records import REAL_TIME, read_record
from hubcore.hub.rounds import DatedRound
from hubcore.observations.targets import observations_of
from hubcore.observations.vintages import Vintages

FRESH_DAYS = 14  # the latest observation may be this much older than the cut-off and the lag


def has_closed(hub: Hub, round_id: str, day: dt.date) -> bool:
    """Tell whether the next round's deadline or data had come by ``day``."""
    round_ = hub.rounds[round_id]
    due, closes = round_.due.date(), round_.closes.date()
    if not due < day < closes:
        return day >= closes
    gained = _data_gained(hub, due, day)
    # Where data come daily, one more day of them must not shut out the ensemble's last members.
    return gained >= closes - due if day <= round_.ensemble_due.date() else gained > dt.timedelta(0)


def is_real_time(hub: Hub, round_id: str, made_on: dt.date) -> bool:
    """Tell whether a forecast made on a day is real-time: by the day after it was due, or before closing."""
    return made_on <= hub.rounds[round_id].ensemble_due.date() or not has_closed(hub, round_id, made_on)


def backtest_files(hub: Hub, files: Iterable[SubmissionFile] | None = None) -> set[SubmissionFile]:
    """Return those of the submissions (default: all) that are known to be backtests."""
    return {file for file in (hub.submissions() if files is None else files) if is_backtest(hub, file)}


def is_backtest(hub: Hub, file: SubmissionFile) -> bool:
    """Tell by its run record, or else by its arrival. Without evidence, a team's file is real-time."""
    if file in hub.unsaved:  # nothing shows when it was made
        return True
    record = read_record(hub, file.model_id, file.round_id)
    if record is not None and "timing" in record:
        return bool(record["timing"] != REAL_TIME)
    history = history_of(hub, hub.config.model_output_dir)
    if (record is None and history is None) or file.round_id not in hub.rounds:
        return False
    if history is None or (arrival := history.arrival(file.path)) is None:
        return not is_real_time(hub, file.round_id, min(modified_at(hub, file.path), hub.now).date())
    if is_real_time(hub, file.round_id, hub.rounds.local(arrival.moment).date()):
        return False
    if history.shallow and not arrival.exact:
        hub.warn_once(
            "This clone is shallow, so git cannot tell when older submissions arrived, and they count as "
            f"real-time. {HOW_TO_DEEPEN}"
        )
        return False
    return arrival.exact or record is not None


def _data_gained(hub: Hub, start: dt.date, end: dt.date) -> dt.timedelta:
    """Return how far the observations of any target advanced between two days."""

    def measure() -> dt.timedelta:
        observed = observed_targets(hub)
        for defect in observed.defects:
            hub.warn_once(
                f"A late forecast may count as real-time, as nothing shows when new data came. {defect}"
            )
        ends = [(_last_date(series, start), _last_date(series, end)) for _, series in observed.series]
        return max((after - before for before, after in ends if before and after), default=dt.timedelta(0))

    return hub.remember(("data gained", start, end), measure)


class ObservedTargets(NamedTuple):
    series: list[tuple[Target, Vintages]]
    defects: list[str]  # why others cannot be read, as when a shallow clone lacks their versions


def observed_targets(hub: Hub) -> ObservedTargets:
    """Return each step-ahead target with its observations, and the defects that keep others unread."""
    observed = ObservedTargets([], [])
    for target in hub.config.targets.values():
        try:
            if target.is_step_ahead and (series := observations_of(hub, target)) is not None:
                observed.series.append((target, series))
        except ReadFailure:
            raise
        except (NotApplicable, OpenQuestion):  # the hub has no such data, or has yet to say where
            continue
        except HubcoreError as error:
            observed.defects.append(str(error))
    return observed


def _last_date(series: Vintages, day: dt.date) -> dt.date | None:
    dates = series.known_by(day).index
    return dates[-1].date() if len(dates) else None


def unused_data_notes(hub: Hub) -> list[str]:
    """Return a sentence for each date on which a target's data end, if no open round sees that date."""
    notes = []
    for target, series in observed_targets(hub).series:
        rounds = [round_ for round_ in hub.rounds if any(t.has(target) for t in round_.spec.model_tasks)]
        if newest := _last_date(series, hub.today):
            notes.append(_unused_data_note(hub, series, newest, sorted(rounds, key=lambda r: r.deadline)))
    return list(dict.fromkeys(filter(None, notes)))


def _unused_data_note(hub: Hub, series: Vintages, newest: dt.date, rounds: list[DatedRound]) -> str | None:
    fresh_days = FRESH_DAYS + series.lag_days
    timely = [round_ for round_ in rounds if 0 <= (round_.cutoff_day - newest).days <= fresh_days]
    seeing = [round_ for round_ in timely if _last_date(series, min(round_.cutoff_day, hub.today)) == newest]
    if any(round_.is_open for round_ in seeing):
        return None
    unused = f"The newest data, of {newest}, are in no forecast"
    if seeing:
        return f"{unused} until round {seeing[0].id} opens on {seeing[0].opens.date()}. Run again then."
    command = "`hubcore update`" if hub.settings.update.sources else "`hubcore rounds add --count 1`"
    if timely:
        return (
            f"{unused}: they were published after round {timely[-1].id} was due, on {timely[-1].cutoff_day}. "
            f"Add the next round with {command}. If data always take that long, move the end of "
            "submissions_due in hub-config/tasks.json."
        )
    return f"{unused}, as no round is due in the {fresh_days} days after them. Add one with {command}."
