"""The leaderboard and the model selection that ``hubcore.yml`` describes."""

from typing import Any

from hubcore.errors import listing, log
from hubcore.hub.hub import Hub
from hubcore.running.result import RunResult, noting_failure
from hubcore.scoring.score import hub_leaderboard, hub_selection


def score_hub(hub: Hub, result: RunResult, workers: dict[str, Any]) -> None:
    log.info("Scoring")
    with noting_failure(result, "score"):
        result.leaderboard = hub_leaderboard(hub, **workers)
        result.notes += result.leaderboard.attrs["notes"]
        if failed := result.leaderboard.attrs["failed_metrics"]:
            result.problems.append(f"These scorers failed: {listing(failed)}.")
    if hub.settings.selection is not None:
        with noting_failure(result, "selection"):
            result.selection = hub_selection(hub, **workers)
