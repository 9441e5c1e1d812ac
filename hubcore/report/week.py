"""The latest round of a target, with all its series in one file, for the page that the report opens on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import made_by_ensemble
from hubcore.report.folder import Draft
from hubcore.report.packing import NO_DATE, pack
from hubcore.submissions.hub_models import find_hub_models

DAYS_OF_CONTEXT = 120  # of observations before the first date that is forecast


@dataclass(frozen=True)
class Reference:
    """The models that stand for the hub, the likeliest first."""

    ensembles: tuple[str, ...]
    baselines: tuple[str, ...]

    @classmethod
    def of(cls, hub: Hub, files: Sequence[SubmissionFile]) -> "Reference":
        """The ensembles are the hub's own, then those that hubcore made, as ``hubcore.yml`` orders them."""
        found, models = find_hub_models(hub), {file.model_id for file in files}
        made = [model for model in sorted(models) if made_by_ensemble(hub, model)]
        listed = [model for model in hub.settings.ensembles if model in models]
        published = [model for model in found.ensembles if model not in made]
        return cls(tuple(dict.fromkeys([*published, *listed, *made])), found.baselines)


def write_week(
    draft: Draft,
    name: str,
    forecasts: pd.DataFrame,
    totals: pd.DataFrame,
    reports: pd.DataFrame,
    reference: Reference,
) -> dict[str, Any]:
    """Write ``name`` (one model's forecasts, and recent reports) and ``name-others`` (the other models').

    ``totals`` are those of trajectories. The round is the last in which more than a
    baseline submitted. The model is the hub's ensemble, or else the one with the most forecasts.
    """
    models, rounds = forecasts["model"].array, forecasts["round"].array
    is_baseline = forecasts["model"].isin(reference.baselines).to_numpy()
    last = int(rounds.codes[is_baseline if is_baseline.all() else ~is_baseline].max())
    latest = forecasts[rounds.codes == last]
    counts = latest["model"].value_counts(sort=False)
    present = counts.index[counts > 0].tolist()
    busiest = max(present, key=lambda model: (model not in reference.baselines, counts[model]))
    shown = next((model for model in reference.ensembles if model in present), busiest)

    tables = {"forecasts": latest, "totals": totals[totals["round"].isin([rounds.categories[last]])]}
    ends = latest["end"][latest["end"] != NO_DATE]
    if len(reports) and len(ends):
        reports = reports[reports["date"].between(ends.min() - DAYS_OF_CONTEXT, ends.max())]

    def packed(wanted: list[str]) -> dict[str, Any]:
        chosen = {
            key: table[table["model"].isin(wanted)].drop(columns="round") for key, table in tables.items()
        }
        return {
            key: pack(rows.assign(model=models.categories.get_indexer(rows["model"])))
            for key, rows in chosen.items()
        }

    draft.add_data(name, packed([shown]) | {"reports": pack(reports)})
    draft.add_data(f"{name}-others", packed([model for model in present if model != shown]))
    numbers = models.categories.get_indexer([shown, *present])
    return {"round": last, "model": int(numbers[0]), "models": np.sort(numbers[1:]).tolist()}
