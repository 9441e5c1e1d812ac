"""Keep a real-time forecast as it was when it was due.

A model's file is frozen once its round has closed. Until then an ensemble is made from the files that were
in at the ensemble time, which is the end of the day after the deadline.
"""

import datetime as dt
from collections.abc import Collection, Iterable
from typing import Any

from hubcore.errors import listing
from hubcore.forecasting.timing import has_closed, is_backtest, is_real_time, observed_targets
from hubcore.hub.config.settings import expand_grids
from hubcore.hub.git import Blob
from hubcore.hub.git_history import history_of, modified_at
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.layout import METADATA_DIR, SCRATCH_DIR, SUBMISSION_FORMATS
from hubcore.hub.records import find_existing, read_record, read_records, write_file, write_lock
from hubcore.hub.rounds import DatedRound
from hubcore.submissions.metadata import METADATA_SUFFIXES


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
    if observed_targets(hub).defects:
        return True
    if not (members := _recorded_members(hub, file.model_id, round_.id)):
        return False
    if hub.now <= round_.ensemble_due or not members <= _known_when_due(hub, round_).keys():
        return True
    if _committed(hub, round_) is not None:
        return bool(_lost_edits(hub, file.model_id, round_))
    names = (name for name in hub.names_in(METADATA_DIR) if name.endswith(METADATA_SUFFIXES))
    return any(modified_at(hub, f"{METADATA_DIR}/{name}") > round_.ensemble_due for name in names)


def _latest_day(hub: Hub, model_id: str) -> dt.date:
    """Return today, unless the model has already run on a later day: an earlier ``--at`` reopens no round."""
    if hub.at is None:
        return hub.today

    def find() -> dt.date:
        days = [record.get("made_on") for record in read_records(hub, model_id)]
        return max([hub.today, *filter(None, days)])

    return hub.remember(("latest day", model_id), find)


def submissions_when_due(hub: Hub, ensemble_id: str) -> list[SubmissionFile]:
    """Return the submissions, but for a current round that is past due, those that were in by then.

    A file that has since been edited or removed is taken from git, into the hub's scratch folder.
    """
    files = hub.submissions()
    for round_ in hub.rounds:
        if round_.ensemble_due < hub.now and is_real_time(hub, round_.id, hub.today):
            if lost := _lost_edits(hub, ensemble_id, round_):
                hub.warn_once(
                    f"Round {round_.id} of {ensemble_id} stays as it was made. It used an edit of "
                    f"{listing(lost, 4)} that came in time, was never committed, and has since been "
                    "overwritten. --force would make it again from the older version that git has."
                )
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
            f"It ignores later changes to {listing(paths, 4)}. Where it needs an earlier version it takes "
            "git's, which lacks any edit that had not been committed by then."
        )


def _recorded_targets(hub: Hub, model_id: str, round_id: str) -> list[dict[str, Any]]:
    return list((read_record(hub, model_id, round_id) or {}).get("targets", {}).values())


def _recorded_members(hub: Hub, ensemble_id: str, round_id: str) -> set[str]:
    """Return the members of an ensemble's existing file; none for any other model."""
    targets = _recorded_targets(hub, ensemble_id, round_id)
    parts = (part for target in targets for part in target.get("output_types", {}).values())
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
    committed = _committed(hub, round_) or {}
    known: dict[str, SubmissionFile | Blob] = dict(committed)
    for file in _files_of(hub, round_):
        blob = committed.get(file.model_id)
        if _is_from_before_due(hub, round_, file) or (blob and blob.holds(hub.read(file.path))):
            known[file.model_id] = file
    return known


def uncommitted_edits(hub: Hub, round_: DatedRound, members: Collection[str]) -> dict[str, str]:
    """Return the members of a current round whose file has a punctual edit that git lacks.

    Each comes with the id of git's older version. The run record keeps them, for ``_lost_edits``.
    """
    committed = (_committed(hub, round_) or {}) if is_real_time(hub, round_.id, hub.today) else {}
    return {
        file.model_id: blob.id
        for file in (_files_of(hub, round_) if committed else ())
        if file.model_id in members and (blob := committed.get(file.model_id))
        if _is_from_before_due(hub, round_, file) and not blob.holds(hub.read(file.path))
    }


def _lost_edits(hub: Hub, ensemble_id: str, round_: DatedRound) -> list[str]:
    """Return the files whose uncommitted edit is in an ensemble, and has since been overwritten."""
    targets = _recorded_targets(hub, ensemble_id, round_.id)
    if not (edits := {edit for target in targets for edit in target.get("uncommitted_edits", {}).items()}):
        return []
    intact = {file.model_id for file in _files_of(hub, round_) if _is_from_before_due(hub, round_, file)}
    committed = _committed(hub, round_) or {}
    return [
        blob.file for model, blob in committed.items() if (model, blob.id) in edits and model not in intact
    ]


def _files_of(hub: Hub, round_: DatedRound) -> list[SubmissionFile]:
    return [file for file in hub.submissions() if file.round_id == round_.id and file not in hub.unsaved]


def _is_from_before_due(hub: Hub, round_: DatedRound, file: SubmissionFile) -> bool:
    """Tell whether a file was last written by the ensemble time, going by its record or its own time."""
    if _is_the_hubs_own(hub, file):
        made_on = (read_record(hub, file.model_id, round_.id) or {}).get("made_on", dt.date.max)
        return bool(made_on <= round_.ensemble_due.date())
    return modified_at(hub, file.path) <= round_.ensemble_due


def _is_the_hubs_own(hub: Hub, file: SubmissionFile) -> bool:
    forecasters, ensembles = hub.settings.forecasters, hub.settings.ensembles
    listed = hub.remember("listed models", lambda: {*expand_grids(forecasters), *expand_grids(ensembles)})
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
