"""``hubcore.run``: validate, forecast, ensemble, score and report, as ``hubcore.yml`` says."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import hubcore
from hubcore.errors import HubcoreError, NotApplicable, listing, log, unknown
from hubcore.evaluation.scoring.metrics import scorable_targets
from hubcore.evaluation.scoring.output_types import choose_output_type
from hubcore.evaluation.scoring.participation import ranked_first
from hubcore.evaluation.scoring.per_forecast import NoTruthYet
from hubcore.evaluation.scoring.summary import UnscoredBaseline
from hubcore.forecasting.forecast import find_corrector
from hubcore.hub.clock import Moment
from hubcore.hub.config.settings import (
    SETTINGS_FILE,
    ForecasterSettings,
    ModelSettings,
    ScoreSettings,
    expand_grids,
)
from hubcore.hub.default_plan import (
    DEFAULT_BASELINE,
    DEFAULT_ENSEMBLE,
    has_flat_baseline,
    study_baseline,
    study_usual_ensemble,
    submitted_outputs,
)
from hubcore.hub.habits import settled
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import METADATA_DIR, STATE_DIR, check_model_id
from hubcore.hub.submissions.batches import reader
from hubcore.hub.where import as_list, parse_where
from hubcore.plugin.kinds.analysis import Analysis
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.plugin.kinds.ensemble import Ensemble
from hubcore.plugin.kinds.forecaster import Forecaster
from hubcore.plugin.kinds.scorer import Scorer
from hubcore.plugin.options import resolve_options
from hubcore.plugin.registry import registry
from hubcore.publishing.last_run import LastRun
from hubcore.publishing.publisher import OUTCOME_COLUMNS
from hubcore.publishing.recipe import make_recipe
from hubcore.publishing.triage import inherited_rounds, triage
from hubcore.publishing.unused_data import unused_data_notes
from hubcore.report.site import write_report
from hubcore.validation.api import judge
from hubcore.validation.findings.results import Report
from hubcore.validation.plan import CONFIG_DIR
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
    hub = open_hub(hub, at)
    skipped = as_list(skip)
    for name in set(skipped) - set(STEPS):
        raise unknown("step", name, STEPS)
    workers: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler}
    how = {"time_limit": time_limit, "force": force, "allow_commands": allow_commands, "debug": debug}
    last_run = LastRun(hub, sorted(skipped))
    if not (force or allow_commands) and (kept := last_run.recall()):
        kept["report"] = kept["report"] and Path(kept["report"])
        return RunResult(**kept)
    with last_run.listening():
        result, has_failed_work = _run_steps(hub, skipped, workers, workers | how)
    if not (has_failed_work or allow_commands):
        _keep(last_run, hub, result)
    return result


def _keep(last_run: LastRun, hub: Hub, result: RunResult) -> None:
    """Keep the result as a run that finds all work done would give it."""
    models, rounds = (
        result.rounds["model_id"].unique(),
        result.rounds.replace({"status": {"written": "unchanged"}}),
    )
    written = [f"{hub.config.model_output_dir}/{model}/" for model in models]
    written += [f"{METADATA_DIR}/{model}." for model in models] + [f"{STATE_DIR}/"]
    written += [f"{result.report.parent.relative_to(hub.root).as_posix()}/"] if result.report else []
    last_run.keep(vars(result) | {"rounds": rounds, "report": result.report and str(result.report)}, written)


def _run_steps(
    hub: Hub, skipped: list[str], workers: dict[str, Any], how: dict[str, Any]
) -> tuple[RunResult, bool]:
    """The result, and whether any work failed, which the next run must try again."""
    if by_default := not hub.path(SETTINGS_FILE).exists():
        _use_default_plan(hub)
    _check_plan(hub, skipped, how["allow_commands"])
    result, settings = RunResult(), hub.settings
    if "validate" not in skipped:
        _validate(hub, result, workers)
    outcomes, findings = [], len(result.problems)
    for step, models in (("forecast", settings.forecasters), ("ensemble", settings.ensembles)):
        for model_id in () if step in skipped else models:
            log.info(f"Running {model_id}")
            with _noting_failure(result, model_id):
                outcomes.append(getattr(hubcore, step)(hub, model_id, **how))
    if outcomes:
        result.notes += unused_data_notes(hub)
        result.rounds = pd.concat(outcomes, ignore_index=True)
        _account_for_failed_rounds(hub, result)
    submitting = {file.model_id for file in hub.submissions()}
    if by_default and settings.score.baseline is None and DEFAULT_BASELINE in submitting:
        hub.settings = settings.model_copy(update={"score": ScoreSettings(baseline=DEFAULT_BASELINE)})
    if "score" not in skipped:
        _score(hub, result, workers)
    if "report" not in skipped:
        log.info("Building the report")
        with _noting_failure(result, "report"):
            result.report, failed_analyses = write_report(hub)
            if failed_analyses:
                result.problems.append(f"These analyses failed: {listing(failed_analyses)}.")
    return result, len(result.problems) > findings


def _account_for_failed_rounds(hub: Hub, result: RunResult) -> None:
    failed = result.rounds[result.rounds["status"].isin(["partial", "failed"])]
    is_inherited = inherited_rounds(hub, failed)
    if models := listing(failed["model_id"][is_inherited].unique()):
        result.notes.append(
            f"Some rounds of {models} from before the hub was adopted cannot be made in full."
        )
    if models := listing(failed["model_id"][~is_inherited].unique()):
        result.problems.append(f"Some rounds of {models} failed, in part or whole.")


def _use_default_plan(hub: Hub) -> None:
    log.info(f"The hub has no {SETTINGS_FILE}, so its models are {DEFAULT_BASELINE} and {DEFAULT_ENSEMBLE}.")
    inferred = settled(hub, study_baseline, study_usual_ensemble)
    forecasters = {DEFAULT_BASELINE: ForecasterSettings(plugin="baseline")} if has_flat_baseline(hub) else {}
    ensemble = inferred.ensembles[DEFAULT_ENSEMBLE]
    ensemble = ensemble.model_copy(update={"exclude": sorted({*ensemble.exclude, *forecasters})})
    plan = {"forecasters": forecasters, "ensembles": {DEFAULT_ENSEMBLE: ensemble}, "score": inferred.score}
    hub.settings = hub.settings.model_copy(update=plan)


def _check_plan(hub: Hub, skipped: list[str], allow_commands: bool) -> None:
    """Find a misspelt plugin, option or filter now, not after hours of other work."""
    hub.roles  # noqa: B018 - reading it checks the config and the columns
    unset: dict[str, Any] = dict.fromkeys(["plugin", "options", "target", "where", "seed"])
    kinds: list[tuple[str, type[Declaration], Mapping[str, ModelSettings]]] = [
        ("forecast", Forecaster, hub.settings.forecasters),
        ("ensemble", Ensemble, hub.settings.ensembles),
    ]
    for step, kind, models in kinds:
        for model_id, model in () if step in skipped else expand_grids(models).items():
            with _naming_entry(model_id, model.plugin):
                check_model_id(model_id)
                make_recipe(hub, kind, model_id, model, allow_commands=allow_commands, **unset)
                if model.target is not None:
                    hub.config.target(model.target)
                find_corrector(getattr(model, "correct", None))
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


@contextmanager
def _noting_failure(result: RunResult, what: str) -> Iterator[None]:
    try:
        yield
    except NoTruthYet:
        result.notes.append(f"No {what} yet: no forecast has an observed value.")
    except NotApplicable as error:
        result.notes.append(f"{what} is left out: {error}")
    except HubcoreError as error:
        result.problems.append(f"{what}: {error}")


def _validate(hub: Hub, result: RunResult, workers: dict[str, Any]) -> None:
    log.info("Validating the hub")

    def judged(*skip: str) -> Report:
        return judge(hub.root, (), skip, None, None, Workers(**workers), reader(hub).keep_parsed)

    report = judged()
    failing, excused = triage(hub, report)
    if any(CONFIG_DIR in paths for paths in excused.values()) and len(report.files) == 1:
        # An inherited fault in the config must not keep new submissions from being checked.
        report = Report((*report.files, *judged("valid_config").files[1:]))
        failing, excused = triage(hub, report)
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


def _leaderboard_settings(hub: Hub) -> ScoreSettings:
    """``score`` of the settings, with the first output type and target that have truth where it is silent."""
    stated = hub.settings.score
    output_type = stated.output_type
    if "output_type" not in stated.model_fields_set:
        output_type = choose_output_type(hub, stated.target, stated.metrics)
    targets = [target.id for target in scorable_targets(hub, output_type)]
    if stated.target or len(targets) < 2:
        return stated.model_copy(update={"output_type": output_type})
    files = hub.submissions()
    telling = [file for file in files if file.model_id == stated.baseline] or files
    submitted = submitted_outputs(hub, telling[:1])
    target = next((name for name in targets if (name, output_type) in submitted), targets[0])
    log.info(f"The leaderboard is of the {output_type} forecasts of {target!r}.")
    return stated.model_copy(update={"target": target, "output_type": output_type})


def _score(hub: Hub, result: RunResult, workers: dict[str, Any]) -> None:
    log.info("Scoring")
    stated = hub.settings.score
    with _noting_failure(result, "score"):
        stated = _leaderboard_settings(hub)
        awaited = hub.settings.forecasters.keys() - {file.model_id for file in hub.submissions()}
        if stated.baseline in awaited:
            result.notes.append(f"No scaled skill yet: the baseline {stated.baseline} has no forecast.")
            stated = stated.model_copy(update={"baseline": None})
        try:
            result.leaderboard = hubcore.score(hub, **stated.model_dump(), **workers)
        except UnscoredBaseline:
            result.notes.append(f"No scaled skill yet: the baseline {stated.baseline} has no score.")
            result.leaderboard = hubcore.score(hub, **stated.model_dump(exclude={"baseline"}), **workers)
        result.leaderboard = ranked_first(result.leaderboard, stated)
        if failed := result.leaderboard.attrs["failed_metrics"]:
            result.problems.append(f"These scorers failed: {listing(failed)}.")
    if hub.settings.selection is not None:
        with _noting_failure(result, "selection"):
            shared = stated.model_dump(include={"target", "scale", "where", "levels"})
            result.selection = hubcore.select(hub, **shared, **workers)
