"""The leaderboard and the model selection that ``hubcore.yml`` describes."""

from functools import partial
from typing import Any

import hubcore
from hubcore.errors import listing, log
from hubcore.hub.config.settings import (
    ScoreSettings,
)
from hubcore.hub.hub import Hub
from hubcore.inference.default_plan import (
    submitted_outputs,
)
from hubcore.running.result import RunResult, noting_failure
from hubcore.scoring.metrics import scorable_targets
from hubcore.scoring.output_types import choose_output_type
from hubcore.scoring.participation import ranked_first
from hubcore.scoring.summary import UnscoredBaseline


def score_hub(hub: Hub, result: RunResult, workers: dict[str, Any]) -> None:
    log.info("Scoring")
    stated = hub.settings.score
    with noting_failure(result, "score"):
        stated = _leaderboard_settings(hub)
        awaited = hub.settings.forecasters.keys() - {file.model_id for file in hub.submissions()}
        if stated.baseline in awaited:
            result.notes.append(f"No scaled skill yet: the baseline {stated.baseline} has no forecast.")
            stated = stated.model_copy(update={"baseline": None})
        score = partial(hubcore.score, hub, participation=True, **workers)
        try:
            result.leaderboard = score(**stated.model_dump())
        except UnscoredBaseline:
            result.notes.append(f"No scaled skill yet: the baseline {stated.baseline} has no score.")
            result.leaderboard = score(**stated.model_dump(exclude={"baseline"}))
        result.leaderboard = ranked_first(result.leaderboard, stated)
        if failed := result.leaderboard.attrs["failed_metrics"]:
            result.problems.append(f"These scorers failed: {listing(failed)}.")
    if hub.settings.selection is not None:
        with noting_failure(result, "selection"):
            shared = stated.model_dump(include={"target", "scale", "where", "levels"})
            result.selection = hubcore.select(hub, **shared, **workers)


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
