"""``hubcore.adopt``."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hubcore.errors import HubcoreError
from hubcore.hub.config.settings import FORMAT_VERSION, SETTINGS_FILE, Settings, parse_settings
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import SCRATCH_DIR, STATE_DIR
from hubcore.hub.records import write_file, write_lock
from hubcore.inference.adoption.ensemble_study import study_ensembles
from hubcore.inference.adoption.run_study import study_missing_baseline, study_report_folder
from hubcore.inference.adoption.settings_text import settings_text
from hubcore.inference.default_plan import study_baseline
from hubcore.inference.derived.study import study_derived
from hubcore.inference.habits import Finding, Habit, Key, Question, Study, findings
from hubcore.inference.studies import OBSERVATION_STUDIES
from hubcore.new_hub.update_workflow import WORKFLOW_FILE, update_workflow
from hubcore.observations.shares import study_shares
from hubcore.submissions.sample_ids import study_sample_ids
from hubcore.tables.documents import parse_yaml
from hubcore.tables.files import MAX_YAML_BYTES, write_together
from hubcore.validation.inherited import INHERITED_FILE, Inherited

STUDIES: tuple[Study, ...] = (
    *OBSERVATION_STUDIES,
    study_derived,
    study_shares,
    study_sample_ids,
    study_baseline,
    study_missing_baseline,
    study_ensembles,
    study_report_folder,
)
"""Each looks at the hub and yields findings. To infer one more setting, add its study here."""

REPLACED_SETTINGS = f"{STATE_DIR}/replaced-hubcore.yml"


@dataclass(frozen=True)
class Adoption:
    """What ``adopt`` found.

    Attributes
    ----------
    habits
        The inferred settings, each with its ``key``, ``value`` and ``evidence``.
    questions
        The settings that the evidence leaves open, each with its ``key`` and ``text``.
    notes
        What could not be studied, and why.
    text
        The content of ``hubcore.yml``.
    files
        The paths that were written, from the hub; none in a dry run.
    """

    habits: list[Habit]
    questions: list[Question]
    notes: list[str]
    text: str
    files: list[str]


def adopt(
    hub: HubLike = ".", *, dry_run: bool = False, force: bool = False, workflow: bool = False
) -> Adoption:
    """Study an existing hub, and write what its files show as a commented ``hub-config/hubcore.yml``.

    It also lists the files that are there in ``.hubcore/adopted.json``, so that ``run`` only warns of
    their findings. No file of the hub is changed.

    Parameters
    ----------
    dry_run
        Write nothing.
    force
        Replace a ``hubcore.yml``. Its settings that are not inferred carry over, and the file itself
        is kept as ``.hubcore/replaced-hubcore.yml``.
    workflow
        Also write the scheduled GitHub workflow that updates and runs the hub.
    """
    hub = open_hub(hub)
    earlier = hub.read(SETTINGS_FILE, MAX_YAML_BYTES) if hub.path(SETTINGS_FILE).exists() else None
    if earlier is not None and not (force or dry_run):
        raise HubcoreError(f"{SETTINGS_FILE} exists. --dry-run shows the findings, and --force replaces it.")
    if workflow and hub.path(WORKFLOW_FILE).exists():
        raise HubcoreError(f"{WORKFLOW_FILE} exists. Move it away, or leave out --workflow.")
    document = _stated(earlier)
    found, notes = _study(hub.root, {}, tolerant=len(document) > 1)
    for finding in found:
        if isinstance(finding, Habit):
            _remove(document, finding.key)
    if len(document) > 1:  # what the maintainer stated may settle questions, and so change the findings
        found, notes = _study(hub.root, document)
    habits = [finding for finding in found if isinstance(finding, Habit)]
    for habit in habits:
        _put(document, habit.key, habit.value)
    text = settings_text(document, found)
    settings = parse_settings(text.encode())

    files = {}
    if not dry_run:
        files[SETTINGS_FILE] = text.encode()
        if earlier not in (None, text.encode()):
            files[REPLACED_SETTINGS] = earlier or b""
        if workflow:
            files[WORKFLOW_FILE] = update_workflow(hub.config.timezone, settings)
        with write_lock(hub):
            write_together({hub.path(path): data for path, data in files.items()}, hub.path(SCRATCH_DIR))
            files[INHERITED_FILE] = Inherited.of(Hub(hub.root)).to_bytes()  # judged by the new settings
            write_file(hub, INHERITED_FILE, files[INHERITED_FILE])
    return Adoption(habits, [f for f in found if isinstance(f, Question)], notes, text, list(files))


def _stated(data: bytes | None) -> dict[str, Any]:
    """The settings of an earlier file, unless it cannot be used."""
    with suppress(HubcoreError):
        if data is not None and parse_settings(data):
            return {"version": FORMAT_VERSION} | parse_yaml(data, SETTINGS_FILE)
    return {"version": FORMAT_VERSION}


def _study(
    root: Path, stated: Mapping[str, Any], *, tolerant: bool = False
) -> tuple[Sequence[Finding], list[str]]:
    """The findings on a hub with these settings, and a note for each study that failed."""
    hub = Hub(root)
    hub.settings = Settings.model_validate(stated)
    if not tolerant:
        hub.roles  # noqa: B018 - without a usable config there is nothing to study
    found, notes = [], []
    for study in STUDIES:
        try:
            found += findings(hub, study)
        except HubcoreError as error:
            notes.append(str(error))
    return found, list(dict.fromkeys(notes))


def _put(document: dict[str, Any], key: Key, value: Any) -> None:
    for part in key[:-1]:
        document[part] = document.get(part) or {}
        document = document[part]
    document[key[-1]] = value


def _remove(document: Any, key: Key) -> None:
    """Remove a setting, and the sections that this leaves empty."""
    if isinstance(document, dict) and key[0] in document:
        if key[1:]:
            _remove(document[key[0]], key[1:])
        if not key[1:] or not document[key[0]]:
            del document[key[0]]
