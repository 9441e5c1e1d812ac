"""The checks on a submission's name and place, which come before it is read."""

import datetime as dt
import posixpath
from collections.abc import Iterator
from contextlib import suppress

from hubcore.errors import HubcoreError, listing
from hubcore.hub.layout import METADATA_DIR, SUBMISSION_FORMATS, SubmissionName, parse_file_name
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.configured import Subject, run_configured
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.findings.wording import REPAIR, quoted, suggestion
from hubcore.validation.metadata.model_file import METADATA_EXTENSIONS
from hubcore.validation.rules import Rules
from hubcore.validation.submission.deadline import in_time
from hubcore.validation.tree import Tree


def name_of(path: str) -> SubmissionName | None:
    with suppress(HubcoreError):
        return parse_file_name(posixpath.basename(path))
    return None


def check_file(checklist: Checklist, rules: Rules, tree: Tree, now: dt.datetime | None) -> None:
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
    if all(name.model_id + extension not in tree.entries(METADATA_DIR) for extension in METADATA_EXTENSIONS):
        yield Finding(
            f"The model {name.model_id} has no metadata.", f"Add {METADATA_DIR}/{name.model_id}.yml."
        )
