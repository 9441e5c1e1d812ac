"""Who the models are, when they submitted, and what each ensemble was made of."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hubcore.errors import HubcoreError, ReadFailure, describe
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.records import made_by_ensemble, read_records
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.metadata import Metadata, read_metadata


@dataclass(frozen=True)
class FeaturedModels:
    """The ensembles and baselines that the page shows for the hub, the likeliest first."""

    ensembles: tuple[str, ...]
    baselines: tuple[str, ...]

    @classmethod
    def of(cls, hub: Hub, files: Sequence[SubmissionFile]) -> "FeaturedModels":
        """List the hub's own ensembles, and then those that hubcore made, as ``hubcore.yml`` orders them."""
        found, models = find_hub_models(hub), {file.model_id for file in files}
        made = [model for model in sorted(models) if made_by_ensemble(hub, model)]
        listed = [model for model in hub.settings.ensembles if model in models]
        published = [model for model in found.ensembles if model not in made]
        return cls(tuple(dict.fromkeys([*published, *listed, *made])), found.baselines)


def describe_models(
    hub: Hub,
    files: Sequence[SubmissionFile],
    places: Mapping[str, int],
    backtests: Collection[SubmissionFile],
) -> dict[str, Any]:
    """Describe each model with a submission or metadata. ``places`` is 0 for an unusable file."""
    rounds = {key: at for at, key in enumerate(sorted({file.round_id for file in files}))}
    metadata = {model: _shown(fields) for model, fields in read_metadata(hub).items()}
    ids = sorted({*metadata, *(file.model_id for file in files)}, key=lambda model: (model.lower(), model))
    counts: dict[str, list[int | None]] = {model: [None] * len(rounds) for model in ids}
    for file in files:
        counts[file.model_id][rounds[file.round_id]] = places.get(file.path, 0)
    backtested: dict[str, list[int]] = {model: [] for model in ids}
    for file in sorted(backtests):
        backtested[file.model_id].append(rounds[file.round_id])
    models = [
        {
            "id": model,
            "fields": metadata.get(model, []),
            "places": counts[model],
            "backtests": backtested[model],
        }
        for model in ids
    ]
    return {"rounds": list(rounds), "models": models}


def _shown(fields: Metadata) -> list[tuple[str, str]]:
    return [(str(name), text) for name, value in fields.items() if (text := _as_text(value))]


def _as_text(value: Any) -> str:
    """Return a field as lines of text, without email addresses, since the page is meant to be published."""
    if isinstance(value, dict):
        return ", ".join(filter(None, (_as_text(entry) for name, entry in value.items() if name != "email")))
    if isinstance(value, list):
        return "\n".join(filter(None, map(_as_text, value)))
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return "" if value is None else str(value).strip()


def describe_ensembles(hub: Hub, files: Sequence[SubmissionFile]) -> list[dict[str, Any]]:
    """Describe each ensemble that hubcore made, by target and output type, round by round."""
    submitted = {(file.model_id, file.round_id) for file in files}
    entries: list[dict[str, Any]] = []
    for model in sorted({file.model_id for file in files}):
        parts: dict[tuple[str, str], list[dict[str, Any]]] = {}
        try:
            for record in read_records(hub, model) if made_by_ensemble(hub, model) else ():
                for target, details in record["targets"].items():
                    for type_name, combined in details.get("output_types", {}).items():
                        if (model, record["round_id"]) in submitted:
                            entry = _round(record["round_id"], combined)
                            parts.setdefault((target, type_name), []).append(entry)
        except ReadFailure:
            raise
        except (HubcoreError, LookupError, TypeError, AttributeError, ValueError) as error:
            hub.warn_once(f"The run records of {model} cannot be read, so no weights show: {describe(error)}")
            continue
        entries += [
            {"model": model, "target": t, "type": k, "rounds": rounds} for (t, k), rounds in parts.items()
        ]
    return sorted(entries, key=lambda entry: (entry["model"], entry["type"] != "quantile"))


def _round(round_id: str, record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the members' shares of the weight, averaged over the task ids that it varies by."""
    weights, varies_by = dict.fromkeys(record["members"], 1.0), []
    if record.get("weights"):
        rows = sorted(record["weights"], key=lambda row: row["model_id"])
        varies_by = [name for name in rows[0] if name not in ("model_id", "weight")]
        groups = [tuple(row[name] for name in varies_by) for row in rows]
        totals, weights = defaultdict[object, float](float), defaultdict(float)
        for group, row in zip(groups, rows, strict=True):
            totals[group] += row["weight"]
        for group, row in zip(groups, rows, strict=True):
            weights[row["model_id"]] += row["weight"] / (totals[group] or 1)
    total = sum(weights.values()) or math.nan
    shares = {model: weight / total for model, weight in weights.items()}
    return {
        "round": round_id,
        "weighted": bool(record.get("weights")),
        "variesBy": varies_by,
        "shares": [[str(model), round(share, 5)] for model, share in shares.items() if math.isfinite(share)],
        "notes": [f"{model}: {note}" for model, notes in record.get("notes", {}).items() for note in notes],
    }
