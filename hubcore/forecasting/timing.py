"""Which forecasts are real-time, which are frozen, and which files were in when an ensemble was due.

The calendar has the dates. This adds what only the hub's data, run records and git can tell.
"""

import datetime as dt
from collections.abc import Iterable
from typing import NamedTuple

from hubcore.errors import HubcoreError, NotApplicable, ReadFailure, listing
from hubcore.hub.config.settings import expand_grids
from hubcore.hub.config.tasks import Target
from hubcore.hub.git import HOW_TO_DEEPEN, Blob, history_of, modified_at, with_unix_line_ends
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.inferred import OpenQuestion
from hubcore.hub.layout import METADATA_DIR, SCRATCH_DIR, SUBMISSION_FORMATS
from hubcore.hub.records import REAL_TIME, find_existing, read_record, read_records, write_file, write_lock
from hubcore.hub.rounds import DatedRound
from hubcore.observations.targets import observations_of
from hubcore.observations.vintages import Vintages
from hubcore.submissions.metadata import METADATA_SUFFIXES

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


def is_frozen(hub: Hub, file: SubmissionFile) -> bool:
    """Tell whether a file is a real-time forecast that only ``--force`` may replace.

    That is so once its round has closed. After the ensemble time it is frozen sooner if the data that would
    close the round cannot be read, or if an ensemble's members can no longer be had as they were.
    """
    if is_backtest(hub, file):
        return False
    round_, day = hub.rounds[file.round_id], _latest_day(hub, file.model_id)
    if has_closed(hub, round_.id, day):
        return True
    if day <= round_.ensemble_due.date():
        return False
    if _observed(hub).defects:
        return True
    if not (members := _recorded_members(hub, file.model_id, round_.id)):
        return False
    if hub.now <= round_.ensemble_due or not members <= _known_when_due(hub, round_).keys():
        return True
    metadata = (
        f"{METADATA_DIR}/{name}" for name in hub.names_in(METADATA_DIR) if name.endswith(METADATA_SUFFIXES)
    )
    return _committed(hub, round_) is None and any(
        modified_at(hub, p) > round_.ensemble_due for p in metadata
    )


def _latest_day(hub: Hub, model_id: str) -> dt.date:
    """Return today, unless the model has already run on a later day: an earlier ``--at`` reopens no round."""
    if hub.at is None:
        return hub.today

    def find() -> dt.date:
        days = [record.get("made_on") for record in read_records(hub, model_id)]
        return max([hub.today, *filter(None, days)])

    return hub.remember(("latest day", model_id), find)


def _data_gained(hub: Hub, start: dt.date, end: dt.date) -> dt.timedelta:
    """Return how far the observations of any target advanced between two days."""

    def measure() -> dt.timedelta:
        observed = _observed(hub)
        for defect in observed.defects:
            hub.warn_once(
                f"A late forecast may count as real-time, as nothing shows when new data came. {defect}"
            )
        ends = [(_last_date(series, start), _last_date(series, end)) for _, series in observed.series]
        return max((after - before for before, after in ends if before and after), default=dt.timedelta(0))

    return hub.remember(("data gained", start, end), measure)


class _Observed(NamedTuple):
    series: list[tuple[Target, Vintages]]
    defects: list[str]  # why others cannot be read, as when a shallow clone lacks their versions


def _observed(hub: Hub) -> _Observed:
    observed = _Observed([], [])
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


def submissions_when_due(hub: Hub, ensemble_id: str) -> list[SubmissionFile]:
    """Return the submissions, but for a current round that is past due, those that were in by then.

    A file that has since been edited or removed is taken from git, into the hub's scratch folder.
    """
    files = hub.submissions()
    for round_ in hub.rounds:
        if round_.ensemble_due < hub.now and is_real_time(hub, round_.id, hub.today):
            known = _known_when_due(hub, round_)
            is_first = not _recorded_members(hub, ensemble_id, round_.id)
            files = [
                file
                for file in files
                if file.round_id != round_.id
                or file in hub.unsaved
                or (file.model_id not in known and is_first and not _came_late(hub, round_, file))
            ]
            taken = {file.model_id for file in files if file.round_id == round_.id}
            files += [_on_disk(hub, round_, model, known[model]) for model in known.keys() - taken]
    return sorted(files)


def warn_of_late_members(hub: Hub, ensemble_id: str, late: Iterable[SubmissionFile]) -> None:
    """Name the members' files that ``submissions_when_due`` left out or took in an earlier version."""
    if paths := sorted(file.path for file in late):
        hub.warn_once(
            f"{ensemble_id} takes its members as they were at the end of the day after the deadline. "
            f"It ignores later changes to {listing(paths, 4)}."
        )


def _recorded_members(hub: Hub, ensemble_id: str, round_id: str) -> set[str]:
    """Return the members of an ensemble's existing file; none for any other model."""
    targets = (read_record(hub, ensemble_id, round_id) or {}).get("targets", {})
    parts = (part for target in targets.values() for part in target.get("output_types", {}).values())
    return {model for part in parts for model in part.get("members", ())}


def _committed(hub: Hub, round_: DatedRound) -> dict[str, Blob] | None:
    """Return each model's file as git had it when the ensemble was due; None if git cannot tell."""
    folder = hub.config.model_output_dir.strip("/")
    history = history_of(hub, folder)
    if history is None or (blobs := history.files_at(folder, round_.ensemble_due)) is None:
        return None
    parts = ((path.removeprefix(f"{folder}/").split("/"), blob) for path, blob in blobs.items())
    return {
        names[0]: blob
        for names, blob in parts
        if names[-1].startswith(f"{round_.id}-{names[0]}.") and names[-1].endswith(tuple(SUBMISSION_FORMATS))
    }


def _known_when_due(hub: Hub, round_: DatedRound) -> dict[str, SubmissionFile | Blob]:
    """Return, by model, the files that are known to have been in when the ensemble was due."""
    known: dict[str, SubmissionFile | Blob] = dict(_committed(hub, round_) or {})
    for file in hub.submissions():
        if file.round_id != round_.id or file in hub.unsaved:
            continue
        if _is_the_hubs_own(hub, file):
            made_on = (read_record(hub, file.model_id, round_.id) or {}).get("made_on", dt.date.max)
            is_unchanged = made_on <= round_.ensemble_due.date()
        else:
            is_unchanged = modified_at(hub, file.path) <= round_.ensemble_due
        if not is_unchanged and isinstance(blob := known.get(file.model_id), Blob):
            is_unchanged = with_unix_line_ends(blob.read()) == with_unix_line_ends(hub.read(file.path))
        if is_unchanged:
            known[file.model_id] = file
    return known


def _is_the_hubs_own(hub: Hub, file: SubmissionFile) -> bool:
    listed = {*expand_grids(hub.settings.forecasters), *expand_grids(hub.settings.ensembles)}
    return file.model_id in listed and find_existing(hub, file.model_id, file.round_id).ours


def _came_late(hub: Hub, round_: DatedRound, file: SubmissionFile) -> bool:
    """Tell whether git shows that a team's file, which is not known to have been in, came later."""
    history = history_of(hub, hub.config.model_output_dir)
    if history is None or _committed(hub, round_) is None or _is_the_hubs_own(hub, file):
        return False
    return history.arrival(file.path) is not None or modified_at(hub, file.path) <= hub.now


def _on_disk(hub: Hub, round_: DatedRound, model_id: str, version: SubmissionFile | Blob) -> SubmissionFile:
    if isinstance(version, SubmissionFile):
        return version
    path = f"{SCRATCH_DIR}/when-due/{version.id[:12]}/{version.file.rpartition('/')[2]}"
    if not hub.path(path).exists():
        with write_lock(hub):
            write_file(hub, path, version.read())
    return SubmissionFile(round_.id, model_id, path)


def unused_data_notes(hub: Hub) -> list[str]:
    """Return a sentence for each date on which a target's data end, if no open round sees that date."""
    notes = []
    for target, series in _observed(hub).series:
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
