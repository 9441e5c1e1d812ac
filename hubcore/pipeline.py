"""``hubcore.run``: validate, forecast, ensemble, score and report, as ``hubcore.yml`` says."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

import hubcore
from hubcore.errors import Transcript, listing, log, recording, unknown
from hubcore.forecasting.timing import unused_data_notes
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import METADATA_DIR, STATE_DIR
from hubcore.hub.rounds import Moment
from hubcore.hub.where import as_list
from hubcore.inference.resolve import resolve_for_run
from hubcore.report.site import write_report
from hubcore.running.last_run import LastRun
from hubcore.running.plan import check_plan
from hubcore.running.result import RunResult, noting_failure
from hubcore.running.scoring_step import score_hub
from hubcore.running.triage import inherited_rounds
from hubcore.running.validation_step import validate_hub

STEPS = ("validate", "forecast", "ensemble", "score", "report")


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
    with recording() as transcript:
        result, has_failed_work = _run_steps(hub, skipped, workers, workers | how)
    if not (has_failed_work or allow_commands):
        _keep(last_run, hub, result, transcript)
    return result


def _keep(last_run: LastRun, hub: Hub, result: RunResult, transcript: Transcript) -> None:
    """Keep the result as a run that finds all work done would give it."""
    models = result.rounds["model_id"].unique()
    rounds = result.rounds.replace({"status": {"written": "unchanged"}})
    written = [f"{hub.config.model_output_dir}/{model}/" for model in models]
    written += [f"{METADATA_DIR}/{model}." for model in models] + [f"{STATE_DIR}/"]
    written += [f"{result.report.parent.relative_to(hub.root).as_posix()}/"] if result.report else []
    last_run.keep(
        vars(result) | {"rounds": rounds, "report": result.report and str(result.report)}, written, transcript
    )


def _run_steps(
    hub: Hub, skipped: list[str], workers: dict[str, Any], how: dict[str, Any]
) -> tuple[RunResult, bool]:
    """The result, and whether any work failed, which the next run must try again."""
    hub = resolve_for_run(hub)
    check_plan(hub, skipped, how["allow_commands"])
    result, settings = RunResult(), hub.settings
    if "validate" not in skipped:
        validate_hub(hub, result, workers)
    outcomes, findings = [], len(result.problems)
    for step, models in (("forecast", settings.forecasters), ("ensemble", settings.ensembles)):
        for model_id in () if step in skipped else models:
            log.info(f"Running {model_id}")
            with noting_failure(result, model_id):
                outcomes.append(getattr(hubcore, step)(hub, model_id, **how))
    if outcomes:
        result.notes += unused_data_notes(hub)
        result.rounds = pd.concat(outcomes, ignore_index=True)
        _account_for_failed_rounds(hub, result)
    with hub.unchanging():
        _evaluate(hub, result, skipped, workers)
    has_failed_rounds = result.rounds["status"].isin(["partial", "failed"]).any()
    return result, has_failed_rounds or len(result.problems) > findings


def _evaluate(hub: Hub, result: RunResult, skipped: list[str], workers: dict[str, Any]) -> None:
    if "score" not in skipped:
        score_hub(hub, result, workers)
    if "report" not in skipped:
        log.info("Building the report")
        with noting_failure(result, "report"):
            result.report, failed_analyses = write_report(hub)
            if failed_analyses:
                result.problems.append(f"These analyses failed: {listing(failed_analyses)}.")


def _account_for_failed_rounds(hub: Hub, result: RunResult) -> None:
    failed = result.rounds[result.rounds["status"].isin(["partial", "failed"])]
    is_inherited = inherited_rounds(hub, failed)
    if models := listing(failed["model_id"][is_inherited].unique()):
        result.notes.append(
            f"Some rounds of {models} from before the hub was adopted cannot be made in full."
        )
    if models := listing(failed["model_id"][~is_inherited].unique()):
        result.problems.append(f"Some rounds of {models} failed, in part or whole.")
