"""``hubcore.adopt``: infer all settings of a hub, and write them to ``hubcore.yml`` with their evidence."""

import itertools
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hubcore.errors import HubcoreError, merging_warnings, printable, skipping_defects
from hubcore.hub.config.settings import FORMAT_VERSION, SETTINGS_FILE, Settings, parse_settings
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.inferred import Inference, Inferences, InferredSetting, Key, Question, filled_in, on_one_line
from hubcore.hub.layout import SCRATCH_DIR, STATE_DIR
from hubcore.hub.records import write_file, write_lock
from hubcore.importing.updating.workflows import hub_folder, update_workflow, workflow_file
from hubcore.inference.ensembles import infer_ensembles
from hubcore.inference.models import infer_baseline, infer_scoring_rules
from hubcore.inference.resolve import EVERYTHING
from hubcore.inference.steps import apply_steps, step
from hubcore.report.folder import foreign_entries
from hubcore.tables.documents import parse_yaml
from hubcore.tables.files import MAX_YAML_BYTES, write_together
from hubcore.validation.inherited import INHERITED_FILE, Inherited

REPLACED_SETTINGS = f"{STATE_DIR}/replaced-hubcore.yml"
WIDTH = 110
_PREFACE = "Written by `hubcore adopt`. Each comment gives the evidence for a setting; correct what is wrong."


@dataclass(frozen=True)
class Adoption:
    """What ``adopt`` found.

    Attributes
    ----------
    habits
        The inferred settings, each with its ``key``, ``value``, ``evidence`` and the flag ``assumed``.
        One that is also ``proposed`` is a rule for scoring that applies only once it is uncommented.
    questions
        The settings that the evidence leaves open, each with its ``key`` and ``text``.
    notes
        What could not be inferred, and why.
    text
        The content of ``hubcore.yml``.
    files
        The paths that were written, from the hub; none in a dry run.
    """

    habits: list[InferredSetting]
    questions: list[Question]
    notes: list[str]
    text: str
    files: list[str]


@merging_warnings()
def adopt(
    hub: HubLike = ".", *, dry_run: bool = False, force: bool = False, workflow: bool = False
) -> Adoption:
    """Work out how an existing hub is run, and write that to ``hub-config/hubcore.yml`` with the evidence.

    Settings that nothing could test are written as comments, and stay assumed until they are uncommented.
    It also lists the files that are there in ``.hubcore/adopted.json``, so that ``run`` only warns of
    their findings. No file of the hub is changed.

    Parameters
    ----------
    dry_run
        Write nothing.
    force
        Replace ``hubcore.yml``. Settings that ``adopt`` cannot find are kept, and the old file
        is kept as ``.hubcore/replaced-hubcore.yml``.
    workflow
        Also write the scheduled GitHub workflow that updates and runs the hub.
    """
    hub = open_hub(hub)
    if workflow or not dry_run:
        hub.require_clone("--workflow" if dry_run else "adopt without --dry-run")
    earlier = hub.read(SETTINGS_FILE, MAX_YAML_BYTES) if hub.path(SETTINGS_FILE).exists() else None
    if earlier is not None and not (force or dry_run):
        raise HubcoreError(f"{SETTINGS_FILE} exists. --dry-run shows the findings, and --force replaces it.")
    scheduled = workflow_file(hub.root, "update") if workflow else None
    if scheduled and (hub.root / scheduled).exists():
        raise HubcoreError(f"{scheduled} exists. Move it away, or leave out --workflow.")
    document = _stated(earlier)
    hub.with_settings(Settings.model_validate(document)).roles  # noqa: B018 - raises if the config is unusable
    found = _infer(hub, {})
    for setting in found.settings:  # a guess or a proposal never replaces the maintainer's own answer
        if setting.key not in _guessed_keys(found.settings):
            _remove(document, setting.key)
    if len(document) > 1:  # what the maintainer stated may settle questions, and so change the results
        found = _infer(hub, document)
    questions = [question for question in found.questions if not question.failed]
    notes = list(dict.fromkeys(question.text for question in found.questions if question.failed))
    text = settings_text(filled_in(document, found.settings), [*found.settings, *questions])
    settings = parse_settings(text.encode())

    files = {}
    if not dry_run:
        files[SETTINGS_FILE] = text.encode()
        if earlier not in (None, text.encode()):
            files[REPLACED_SETTINGS] = earlier or b""
        paths = {name: hub.path(name) for name in files}
        if scheduled:  # at the top of the repository, which may be above the hub
            files[scheduled] = update_workflow(
                hub.config.timezone, found.complete(settings), hub_folder(hub.root)
            )
            paths[scheduled] = (
                (hub.root / scheduled).resolve() if scheduled.startswith("..") else hub.path(scheduled)
            )
        with write_lock(hub):
            write_together({paths[name]: data for name, data in files.items()}, hub.path(SCRATCH_DIR))
            files[INHERITED_FILE] = Inherited.of(Hub(hub.root)).to_bytes()  # judged by the new settings
            write_file(hub, INHERITED_FILE, files[INHERITED_FILE])
    return Adoption(list(found.settings), questions, notes, text, list(files))


def _stated(data: bytes | None) -> dict[str, Any]:
    """Return the settings of an earlier file, unless it cannot be used."""
    with skipping_defects():
        if data is not None and parse_settings(data):
            return {"version": FORMAT_VERSION} | parse_yaml(data, SETTINGS_FILE)
    return {"version": FORMAT_VERSION}


def _infer(hub: Hub, stated: Mapping[str, Any]) -> Inferences:
    """Run every step on the hub as if it stated only these settings."""
    hub = hub.with_settings(Settings.model_validate(stated))
    steps = [*EVERYTHING, infer_baseline, infer_scoring_rules, infer_ensembles, infer_report_folder]
    return apply_steps(hub, steps).inferences


@step("report")
def infer_report_folder(hub: Hub) -> Iterator[InferredSetting]:
    """Choose another folder for the report if the hub keeps its own files in the usual one."""

    def is_free(name: str) -> bool:
        path = hub.root / name
        return not path.is_symlink() and not path.is_file() and not foreign_entries(path)

    usual = hub.settings.report.out
    if not is_free(usual):
        names = (f"hubcore-site{number or ''}" for number in itertools.count())
        yield InferredSetting(
            ("report", "out"), next(filter(is_free, names)), f"The hub keeps its own files in {usual}."
        )


def _remove(document: Any, key: Key) -> None:
    """Remove a setting, and the sections that this leaves empty."""
    if isinstance(document, dict) and key[0] in document:
        if key[1:]:
            _remove(document[key[0]], key[1:])
        if not key[1:] or not document[key[0]]:
            del document[key[0]]


def _guessed_keys(settings: Sequence[InferredSetting]) -> set[Key]:
    """Return the keys of the assumed settings, and of those that describe an assumed source."""
    sources = {one.key[:-1] for one in settings if one.assumed and one.key[-1] in ("file", "snapshots")}
    return {one.key for one in settings if one.assumed or one.key[:-1] in sources}


def settings_text(document: Mapping[str, Any], found: Sequence[Inference]) -> str:
    """Write all settings as YAML, each inferred one after its evidence. Open questions close the file."""
    settings = [one for one in found if isinstance(one, InferredSetting)]
    evidence = {one.key: " ".join(filter(None, [one.evidence, one.how_to_accept])) for one in settings}
    guessed = _guessed_keys(settings)
    sections = ["\n".join(_lines((name,), value, evidence, guessed)) for name, value in document.items()]
    questions = [
        "\n".join(_comment(f"Open: {'.'.join(one.key)}: {one.text}", ""))
        for one in found
        if isinstance(one, Question)
    ]
    return f"# {_PREFACE}\n" + "\n\n".join([*sections, *questions]) + "\n"


def _lines(key: Key, value: Any, evidence: Mapping[Key, str], guessed: Collection[Key]) -> Iterator[str]:
    indent = "  " * (len(key) - 1)
    yield from _comment(evidence.get(key, ""), indent)
    if key in guessed:
        yield f"{indent}# {on_one_line(key[-1])}: {on_one_line(value)}"
    elif isinstance(value, Mapping) and value:
        yield f"{indent}{on_one_line(key[-1])}:"
        for name, inner in value.items():
            yield from _lines((*key, name), inner, evidence, guessed)
    elif isinstance(value, list) and len(indent + on_one_line(value)) > WIDTH - len(str(key[-1])):
        yield f"{indent}{on_one_line(key[-1])}:"
        yield from (f"{indent}  - {on_one_line(item)}" for item in value)
    else:
        yield f"{indent}{on_one_line(key[-1])}: {on_one_line(value)}"


def _comment(text: str, indent: str) -> Iterator[str]:
    for paragraph in printable(text).splitlines():
        lines = textwrap.wrap(
            paragraph, WIDTH - len(indent) - 2, break_long_words=False, break_on_hyphens=False
        )
        yield from (f"{indent}# {line}" for line in lines)
