"""Tell a hub's baselines and its own ensembles from the teams' models, by their names and metadata."""

import re
from collections import Counter
from dataclasses import dataclass

from hubcore.hub.hub import Hub
from hubcore.submissions.metadata import Metadata, flag, rank, read_metadata

HUBCORE_TEAM = "hubcore"
_BASELINE = re.compile(r"baseline|^base_|^(naive|persistence|flat_?line)$", re.IGNORECASE)
_ENSEMBLE = re.compile(r"ensemble|(^|[-_])ens($|_)", re.IGNORECASE)
_COMBINATION = re.compile(r"(^|_)(lop|pool|trained)($|_)|^(mean|median)$", re.IGNORECASE)


@dataclass(frozen=True)
class HubModels:
    """Model ids among those with submissions, the likeliest to be the hub's main one first.

    Attributes
    ----------
    baselines
        The hub's and the teams'.
    ensembles
        The hub's own.
    other_ensembles
        Those that may be made of the hub's models, and seem to be a team's entry.
    """

    baselines: tuple[str, ...]
    ensembles: tuple[str, ...]
    other_ensembles: tuple[str, ...]

    @property
    def baseline(self) -> str | None:
        """The baseline to compare with, unless there is only hubcore's."""
        return next((model for model in self.baselines if _team(model) != HUBCORE_TEAM), None)


def is_named_baseline(model_id: str) -> bool:
    return "baseline" in _team(model_id) or bool(_BASELINE.search(_name(model_id)))


def find_hub_models(hub: Hub) -> HubModels:
    metadata = read_metadata(hub)
    round_counts = Counter(file.model_id for file in hub.submissions())
    title_words = set(re.findall(r"[a-z0-9]+", hub.config.name.lower()))

    def named_as_hub(model: str) -> bool:
        ranked_as_hub = rank(metadata.get(model, {})).startswith(("ensemble", "hub"))
        team = _team(model)
        return "hub" in team or team.startswith("ensemble") or team in title_words or ranked_as_hub

    def likeliest_first(models: list[str], plain_name: str) -> tuple[str, ...]:
        def unlikeliness(model: str) -> tuple[bool, bool, int, str]:
            return not named_as_hub(model), _name(model) != plain_name, -round_counts[model], model

        return tuple(sorted(models, key=unlikeliness))

    baselines = likeliest_first([m for m in round_counts if is_named_baseline(m)], "baseline")
    baseline_teams = [_team(model) for model in baselines if _team(model) != HUBCORE_TEAM]
    of_the_hub, of_teams = [], []
    for model in round_counts.keys() - set(baselines):
        fields = metadata.get(model, {})
        if _team(model) == HUBCORE_TEAM or not _may_combine_hub_models(model, fields, named_as_hub(model)):
            continue
        plainly_the_hubs = _name(model) == "ensemble" and flag(fields, "ensemble_of_hub_models")
        if named_as_hub(model) or _team(model) in baseline_teams[:1] or plainly_the_hubs:
            of_the_hub.append(model)
        else:
            of_teams.append(model)
    return HubModels(
        baselines, likeliest_first(of_the_hub, "ensemble"), likeliest_first(of_teams, "ensemble")
    )


def _may_combine_hub_models(model: str, fields: Metadata, named_as_hub: bool) -> bool:
    stated = flag(fields, "ensemble_of_hub_models")
    if stated or rank(fields) == "ensemble":
        return True
    if named_as_hub:
        return bool(_ENSEMBLE.search(model) or _COMBINATION.search(_name(model)))
    return stated is None and bool(_ENSEMBLE.search(_name(model)))


def _team(model_id: str) -> str:
    return model_id.partition("-")[0].lower()


def _name(model_id: str) -> str:
    return model_id.partition("-")[2].lower()
