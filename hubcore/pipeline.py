"""``hubcore.run``: validate, forecast, ensemble, score and report, as ``hubcore.yml`` says."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hubcore.ensembling.ensemble import ensemble
from hubcore.errors import (
    ONCE,
    HubcoreError,
    NotApplicable,
    listing,
    log,
    merging_warnings,
    recording,
    unknown,
)
from hubcore.forecasting.forecast import forecast
from hubcore.forecasting.model_metadata import is_generated
from hubcore.forecasting.spec import Overrides, make_spec
from hubcore.forecasting.timing import unused_data_notes
from hubcore.forecasting.writing import OUTCOME_COLUMNS
from hubcore.hub.config.settings import SETTINGS_FILE, ModelSettings, expand_grids
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.inferred import OpenQuestion
from hubcore.hub.layout import METADATA_DIR, STATE_DIR, check_model_id, parse_file_name
from hubcore.hub.records import find_existing
from hubcore.hub.rounds import Moment
from hubcore.hub.where import as_list, parse_where
from hubcore.inference.resolve import resolve_for_run
from hubcore.plugin.declaration import Declaration, resolve_options
from hubcore.plugin.evaluation_kinds import Analysis, Scorer
from hubcore.plugin.model_kinds import Ensemble, Forecaster
from hubcore.plugin.registry import registry
from hubcore.report.site import write_report
from hubcore.run_cache import RunCache
from hubcore.scoring.collector import NoTruthYet
from hubcore.scoring.standings import hub_leaderboard, hub_selection
from hubcore.submissions.hub_models import HUBCORE_TEAM
from hubcore.tables.documents import decode_text
from hubcore.validation.api import judge
from hubcore.validation.findings import FileReport, Report
from hubcore.validation.inherited import Inherited
from hubcore.validation.paths import CONFIG_DIR, within
from hubcore.validation.wording import EXTRA_DATE
from hubcore.workers import Workers

STEPS = ("validate", "forecast", "ensemble", "score", "report")


@dataclass
class RunResult:
    """What a run did.

    ``problems`` has a sentence for each step with findings or failed work, and ``notes`` for each
    that cannot apply to the hub, and for new data that reach no forecast. In the ``leaderboard``, models
    with too little ``participation`` are not ``ranked``, and come last.
    """

    rounds: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=OUTCOME_COLUMNS))
    leaderboard: pd.DataFrame | None = None
    selection: pd.DataFrame | None = None
    report: Path | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems


@merging_warnings()
def run(
    hub: HubLike = ".",
    *,
    skip: str | Iterable[str] | None = None,
    at: Moment | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    time_limit: float | None = None,
    force: bool = False,
    allow_commands: bool = False,
    debug: bool = False,
) -> RunResult:
    """Do everything in ``hub-config/hubcore.yml``. A step that fails is noted, and the others go on.

    A hub without that file gets a baseline, the median of its designated teams, a leaderboard and a
    report. ``skip`` names steps to leave out; the other arguments are as for ``forecast``.
    """
    # A Hub that the caller opened may remember files as they were, and commands may depend on anything.
    is_cacheable = not (isinstance(hub, Hub) or allow_commands or force)
    hub, skipped = open_hub(hub, at), as_list(skip)
    hub.require_clone("run, which writes,")
    for name in set(skipped) - set(STEPS):
        raise unknown("step", name, STEPS)
    run_cache = RunCache.of(hub, sorted(skipped)) if is_cacheable else None
    if run_cache and (fields := run_cache.get()):
        log.info("Nothing has changed since the last run, so its results stand.", extra=ONCE)
        fields["report"] = fields["report"] and Path(fields["report"])
        return RunResult(**fields)

    result = RunResult()
    workers: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler}
    how = dict(workers, time_limit=time_limit, force=force, allow_commands=allow_commands, debug=debug)
    with recording() as transcript:
        hub = resolve_for_run(hub)
        _check_plan(hub, skipped, allow_commands)
        if not all(question.failed for question in hub.inferences.questions):
            result.problems.append(str(OpenQuestion.of(hub.inferences.questions)))
        if "validate" not in skipped:
            _validate(hub, result, Workers(jobs, scheduler))
        findings = len(result.problems)  # any later problem is failed work, which the next run tries again
        if "forecast" not in skipped:
            _run_models(hub, result, forecast, hub.settings.forecasters, how)
        if "ensemble" not in skipped:
            _run_models(hub, result, ensemble, hub.settings.ensembles, how)
        has_failed_rounds = _account_for_rounds(hub, result)
        with hub.unchanging():
            if "score" not in skipped:
                _score(hub, result, workers)
            if "report" not in skipped:
                _report(hub, result)
    if run_cache and not has_failed_rounds and len(result.problems) == findings:
        rounds = result.rounds.copy()  # as the next run would find them
        rounds.loc[rounds["status"] == "written", ["status", "detail"]] = ["unchanged", ""]
        fields = vars(result) | {"rounds": rounds, "report": result.report and str(result.report)}
        run_cache.put(fields, transcript, _own_paths(hub, result))
    return result


@contextmanager
def _noting_failure(result: RunResult, what: str) -> Iterator[None]:
    """Turn the error of a step into a note or a problem, so that the other steps go on."""
    try:
        yield
    except NoTruthYet:
        result.notes.append(f"No {what} yet: no forecast has an observed value.")
    except NotApplicable as error:
        result.notes.append(f"{what} is left out: {error}")
    except HubcoreError as error:
        result.problems.append(f"{what}: {error}")


def _check_plan(hub: Hub, skipped: list[str], allow_commands: bool) -> None:
    """Find a misspelt plugin, option or filter now, not after hours of other work."""
    hub.roles  # noqa: B018 - reading it checks the config and the columns
    steps: list[tuple[str, type[Declaration], Mapping[str, ModelSettings]]] = [
        ("forecast", Forecaster, hub.settings.forecasters),
        ("ensemble", Ensemble, hub.settings.ensembles),
    ]
    for step, kind, models in steps:
        for model_id, model in () if step in skipped else expand_grids(models).items():
            with _naming_entry(model_id, model.plugin):
                check_model_id(model_id)
                make_spec(hub, kind, model_id, model, Overrides(allow_commands=allow_commands))
                if model.target is not None:
                    hub.config.target(model.target)
    if both := set(expand_grids(hub.settings.forecasters)) & set(expand_grids(hub.settings.ensembles)):
        raise HubcoreError(f"{SETTINGS_FILE}: {min(both)} is both a forecaster and an ensemble. Rename one.")
    if "score" not in skipped:
        _check_scoring(hub)
    for name, entry in () if "report" in skipped else hub.settings.analyses.items():
        with _naming_entry(name, entry.plugin or name):
            resolve_options(registry().get(Analysis, entry.plugin or name), entry.options)


def _check_scoring(hub: Hub) -> None:
    stated, selection = hub.settings.score, hub.settings.selection
    for metric in [*stated.metrics, *([selection.metric] if selection else [])]:
        with _naming_entry("score" if metric in stated.metrics else "selection", metric):
            registry().get(Scorer, metric)
    with _naming_entry("score"):
        parse_where(stated.where, hub.config.task_id_types)
        if stated.target is not None:
            hub.config.target(stated.target)
    for period in (selection.validation, selection.test) if selection else ():
        if period not in hub.settings.periods:
            cause = unknown("period", period, hub.settings.periods)
            raise HubcoreError(f"{SETTINGS_FILE}: selection: {cause}")


@contextmanager
def _naming_entry(name: str, plugin: str = "") -> Iterator[None]:
    try:
        yield
    except HubcoreError as error:
        if plugin not in registry().broken:  # that one fails alone, when its turn comes
            raise HubcoreError(f"{SETTINGS_FILE}: {name}: {error}") from error


def _validate(hub: Hub, result: RunResult, workers: Workers) -> None:
    log.info("Validating the hub", extra=ONCE)

    def judged(*skip: str) -> Report:
        return judge(hub.root, (), skip, None, None, workers, cache_tables=True)

    report = judged()
    failing, excused = _triage(hub, report)
    if any(CONFIG_DIR in paths for paths in excused.values()) and len(report.files) == 1:
        # An inherited fault in the config must not keep new submissions from being checked.
        report = Report((*report.files, *judged("valid_config").files[1:]))
        failing, excused = _triage(hub, report)
    # Without the models that are about to run, so that the count is the same before and after.
    planned = {*expand_grids(hub.settings.forecasters), *expand_grids(hub.settings.ensembles)}
    total = sum(
        not file.ok or not planned & {Path(file.path).parent.name, Path(file.path).stem}
        for file in report.files
    )
    for reason, paths in excused.items():
        log.warning(f"{len(paths):,} of {total:,} files fail validation {reason}: {listing(paths, 3)}.")
    if failing:
        result.problems.append(
            f"{len(failing):,} of {total:,} files fail validation: {listing(failing, 3)}. "
            "What can be read of them was used; `hubcore validate` gives the findings."
            + ("" if hub.path(SETTINGS_FILE).exists() else " After `hubcore adopt`, only new ones count.")
        )


def _triage(hub: Hub, report: Report) -> tuple[list[str], dict[str, list[str]]]:
    """Return the paths that fail the run, and the other invalid paths by the reason why they do not."""
    inherited = Inherited.read(hub)
    failing, excused = [], defaultdict(list)
    for file in (file for file in report.files if not file.ok):
        if _has_only_extra_dates(file):
            excused["only for dates that no round asks for"].append(file.path)
        elif inherited and inherited.covers(hub, file):
            excused["and were there when the hub was adopted"].append(file.path)
        elif _written_by_hubcore(hub, file.path):
            excused["and were written by hubcore"].append(file.path)
        else:
            failing.append(file.path)
    return failing, excused


def _has_only_extra_dates(file: FileReport) -> bool:
    """Tell whether a file's only fault is dates outside the rounds, which any useful time series has."""
    failed = [check for check in file.checks if not check.ok]
    return all(
        check.findings and all(finding.code == EXTRA_DATE for finding in check.findings) for check in failed
    )


def _written_by_hubcore(hub: Hub, path: str) -> bool:
    """Tell whether hubcore wrote the file. It was valid then, so the rules have changed since."""
    with suppress(HubcoreError):  # the file then counts as failing
        if within(path, METADATA_DIR):
            return is_generated(decode_text(hub.read(path)))
        name = parse_file_name(path.rpartition("/")[2])
        existing = find_existing(hub, name.model_id, name.round_id)
        return existing.path == path and existing.ours
    return False


def _run_models(
    hub: Hub, result: RunResult, step: Callable[..., pd.DataFrame], ids: Iterable[str], how: Mapping[str, Any]
) -> None:
    for model_id in ids:
        log.info(f"Running {model_id}", extra=ONCE)
        with _noting_failure(result, model_id):
            rounds = step(hub, model_id, **how)
            result.rounds = (
                pd.concat([result.rounds, rounds], ignore_index=True) if len(result.rounds) else rounds
            )


def _account_for_rounds(hub: Hub, result: RunResult) -> bool:
    """Note the data that reach no round and the models with failed rounds. Return whether any failed."""
    if result.rounds.empty:
        return False
    result.notes += unused_data_notes(hub)
    failed = result.rounds[result.rounds["status"].isin(["partial", "failed"])]
    # What a round lacked before the hub was adopted will never come, so it must not fail every later run.
    inherited = Inherited.read(hub)
    is_past = failed["round_id"] <= (inherited.last_round if inherited else "")
    is_excused = is_past & failed["model_id"].str.startswith(f"{HUBCORE_TEAM}-")
    if models := listing(failed["model_id"][is_excused].unique()):
        result.notes.append(
            f"Some rounds of {models} from before the hub was adopted cannot be made in full."
        )
    if models := listing(failed["model_id"][~is_excused].unique()):
        result.problems.append(f"Some rounds of {models} failed, in part or whole.")
    return not failed.empty


def _score(hub: Hub, result: RunResult, workers: dict[str, Any]) -> None:
    log.info("Scoring", extra=ONCE)
    with _noting_failure(result, "score"):
        result.leaderboard = hub_leaderboard(hub, **workers)
        result.notes += result.leaderboard.attrs["notes"]
        if failed := result.leaderboard.attrs["failed_metrics"]:
            result.problems.append(f"These scorers failed: {listing(failed)}.")
    if hub.settings.selection is not None:
        with _noting_failure(result, "selection"):
            result.selection = hub_selection(hub, **workers)


def _report(hub: Hub, result: RunResult) -> None:
    log.info("Building the report", extra=ONCE)
    with _noting_failure(result, "report"):
        result.report, failed_analyses = write_report(hub)
        if failed_analyses:
            result.problems.append(f"These analyses failed: {listing(failed_analyses)}.")


def _own_paths(hub: Hub, result: RunResult) -> list[str]:
    """Return how the paths of the files that this run may have written begin."""
    models = result.rounds["model_id"].unique()
    paths = [f"{hub.config.model_output_dir}/{model}/" for model in models]
    paths += [f"{METADATA_DIR}/{model}." for model in models] + [f"{STATE_DIR}/"]
    return paths + ([f"{result.report.parent.relative_to(hub.root).as_posix()}/"] if result.report else [])
