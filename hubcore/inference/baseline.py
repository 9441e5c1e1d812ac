"""Ask a hub's flat baseline which data it saw: its median is the last value that was known."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.windows import round_dates
from hubcore.inference.forecasts import (
    disagreement,
    medians,
    read_quietly,
    sample_files,
    teams_files,
)
from hubcore.inference.habits import with_habits
from hubcore.inference.sources import study_sources
from hubcore.observations.sources import series_columns_among, series_labels, source_columns
from hubcore.observations.target_sources import history_source
from hubcore.submissions.hub_models import is_named_baseline

ROUNDS_ASKED, BASELINES_ASKED = 6, 3
# A round is evidence if its best fit is this close, and every other fit this many times worse.
CLOSE, CLEARLY_WORSE = 0.05, 2


@dataclass(frozen=True)
class Verdict:
    choice: int
    evidence: str


def best_fit(
    hub: Hub, target: Target, choices: Sequence[int], known: Callable[[int, str], pd.DataFrame]
) -> Verdict | None:
    """The first choice with which most rounds' last values are the baseline's medians; None without evidence.

    ``known`` gives the dates × locations that a round would have seen with a choice.
    """
    for model in _baselines(hub):
        votes, n_rounds, n_unfitting = Counter[int](), 0, 0
        for round_id, centres in _first_medians(hub, model, target).items():
            misfits = pd.Series({choice: _misfit(centres, known(choice, round_id)) for choice in choices})
            best = misfits.min()
            n_unfitting += bool(best > CLOSE)
            if best <= CLOSE and misfits[misfits > best].min() > CLEARLY_WORSE * best:
                votes.update(misfits.index[misfits == best])
                n_rounds += 1
        choice = max(choices, key=votes.__getitem__)
        # A model that is not flat fits no choice in most rounds, and one by chance in a few.
        if 2 * votes[choice] > n_rounds and 2 * votes[choice] >= n_unfitting:
            rounds = f"{votes[choice]} of the {n_rounds} sampled rounds that tell"
            return Verdict(choice, f"The median of {model} is then the last known value, in {rounds}.")
    return None


def _baselines(hub: Hub) -> list[str]:
    def find() -> list[str]:
        # By name alone, as reading all metadata costs more than asking one model too many.
        n_rounds = Counter(file.model_id for file in teams_files(hub))
        named = [
            model for model in n_rounds if is_named_baseline(model) or model == hub.settings.score.baseline
        ]
        named.sort(key=lambda model: (not model.lower().endswith("-baseline"), -n_rounds[model], model))
        return named[:BASELINES_ASKED]

    return hub.remember("witnesses", find)


def _first_medians(hub: Hub, model: str, target: Target) -> dict[str, pd.Series]:
    """For some rounds, the model's median for each series at its first horizon."""
    files = [
        file for file in teams_files(hub) if file.model_id == model and file.round_id in round_dates(hub)
    ]
    files = sample_files(hub, files, ROUNDS_ASKED, 1)
    centres = medians(hub, hub.remember(("witness", model), lambda: read_quietly(hub, files)), target)
    source = history_source(hub, with_habits(hub, study_sources), target)
    columns = series_columns_among(hub, source_columns(hub, source)) if source else []
    centres = centres.assign(series=series_labels(centres, columns).astype(str)).sort_values(
        "date", kind="stable"
    )
    return {
        file.round_id: centres[centres["file"] == file.path].groupby("series")["value"].first()
        for file in files
    }


def _misfit(centres: pd.Series, history: pd.DataFrame) -> float:
    return disagreement(centres, history[-60:].ffill().iloc[-1]) if len(history) else float("nan")
