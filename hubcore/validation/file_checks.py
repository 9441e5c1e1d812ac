"""The checks on a submission's file: its name, its place, its format, and whether it came in time."""

import datetime as dt
import posixpath
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase

from hubcore.errors import HubcoreError, Refusal, listing
from hubcore.hub.layout import (
    METADATA_DIR,
    METADATA_SUFFIXES,
    SUBMISSION_FORMATS,
    SubmissionName,
    name_of,
    parse_file_name,
)
from hubcore.hub.rounds import Rounds, is_after
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.configured import Subject, run_configured
from hubcore.validation.findings import Checklist
from hubcore.validation.paths import Tree
from hubcore.validation.rules import Rules
from hubcore.validation.strict import read_strictly
from hubcore.validation.wording import REPAIR, quoted, suggestion


def check_file(checklist: Checklist, rules: Rules, tree: Tree, now: dt.datetime | None) -> None:
    """Run the checks that need none of a submission's rows."""
    path = checklist.path
    folder, file_name = posixpath.split(path)
    with checklist:
        checklist.obtain("file_exists", lambda: tree.check_present(path))
        name = checklist.obtain("file_name", lambda: parse_file_name(file_name))
        checklist.check("file_location", _in_own_folder(path, rules.output_dir, name.model_id))
        checklist.require("round_id_valid", known_round(rules, name))
        checklist.gate("file_format", _accepted_format(rules, name))
        checklist.check("file_n", _only_file(file_name, name, tree.entries(folder)))
        checklist.check("metadata_exists", _has_metadata(name, tree))
        subject = Subject(path, rules.root, name.round_id, name.model_id)
        run_configured(checklist, rules.configured("validate_model_file", name.round_id), subject)
    checklist.check("submission_time", in_time(rules, name_of(path), now, path, lambda: tree.read(path)))


def _in_own_folder(path: str, output_dir: str, model_id: str) -> Iterator[Finding]:
    folder, wanted = posixpath.dirname(path), f"{output_dir}/{model_id}"
    if not path.lower().startswith(f"{output_dir.lower()}/"):
        yield Finding(
            f"The file is not in {output_dir}, so it is not yet submitted.",
            f"Move it to {wanted}.",
            warning=True,
        )
    elif folder != wanted:
        yield Finding(f"The file is in {folder}, and its name says {wanted}.", "Move or rename it.")


def known_round(rules: Rules, name: SubmissionName) -> Iterator[Finding]:
    if name.round_id not in rules.config.round_by_id:
        fix = suggestion(name.round_id, rules.config.round_by_id)
        yield Finding(f"The hub has no round {quoted(name.round_id)}.", fix)


def _accepted_format(rules: Rules, name: SubmissionName) -> Iterator[Finding]:
    formats = rules.config.round(name.round_id).file_formats
    if name.extension not in formats:
        readable = name.extension.lower() in (*SUBMISSION_FORMATS, "tsv", "xlsx")
        yield Finding(
            f"The round does not take the format {quoted(name.extension)}.",
            f"Use {' or '.join(formats)}." + f" {REPAIR}" * readable,
        )


def _only_file(file_name: str, name: SubmissionName, entries: list[str]) -> Iterator[Finding]:
    stem = f"{name.round_id}-{name.model_id}"
    if others := [entry for entry in entries if stem in entry and entry != file_name]:
        yield Finding(f"The folder also has {listing(others)} for this round.", "Keep one file.")


def _has_metadata(name: SubmissionName, tree: Tree) -> Iterator[Finding]:
    if all(name.model_id + extension not in tree.entries(METADATA_DIR) for extension in METADATA_SUFFIXES):
        yield Finding(
            f"The model {name.model_id} has no metadata.", f"Add {METADATA_DIR}/{name.model_id}.yml."
        )


def outside_window(
    rules: Rules, round_id: str, now: dt.datetime, anchor: dt.date | None = None
) -> str | None:
    """Say why a round's window is not open; None if it is."""
    rounds = Rounds(rules.config, rules.settings, now)
    (start, end), now = rounds.window(round_id, anchor), rounds.now
    style = "%Y-%m-%d %H:%M:%S %Z"
    if now < start:
        return f"The window of round {round_id} opens at {start:{style}}, and it is {now:{style}}."
    if is_after(now, end):
        return f"The window of round {round_id} closed at {end:{style}}, and it is {now:{style}}."
    return None


def in_time(
    rules: Rules, name: SubmissionName | None, now: dt.datetime | None, path: str, read: Callable[[], bytes]
) -> Iterator[Finding]:
    """Yield a finding if a submission's window is not open. Without ``now`` the check does not apply."""
    if now is None:
        raise Refusal("The deadline is checked only with --since or --at.")
    if name is None or name.round_id not in rules.config.round_by_id:
        raise HubcoreError("The deadline is unknown, as the file's name gives no round of the hub.")
    if any(fnmatchcase(name.model_id, pattern) for pattern in rules.settings.validation.deadline_exempt):
        raise Refusal("The model is exempt from the deadline.")
    if problem := outside_window(rules, name.round_id, now, _anchor(rules, name, path, read)):
        yield Finding(problem, "Submit within the window, or ask the hub's maintainers for an extension.")


def _anchor(rules: Rules, name: SubmissionName, path: str, read: Callable[[], bytes]) -> dt.date | None:
    """Return the file's value of ``relative_to``, where that is not simply the round id."""
    spec = rules.config.round(name.round_id)
    column = spec.due.get("relative_to")
    if column in (None, spec.id_column) or column not in spec.task_id_names:
        return None
    table = read_strictly(read(), path, rules.config.column_types, "value")
    dates = [text for text in table[column].texts if text] if column in table.names else []
    try:
        (only,) = dates
        return dt.date.fromisoformat(only)
    except ValueError:
        raise HubcoreError(
            f"The deadline is unknown, as {column} does not hold one date. Give it one."
        ) from None
