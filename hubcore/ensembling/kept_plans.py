"""The fingerprints of an ensemble's round, kept so that a finished round's members are not read again."""

from typing import Any

from hubcore.cache import CacheEntry, digest, file_digests, store
from hubcore.ensembling.combining import CombineJob
from hubcore.ensembling.context import forecasters_of
from hubcore.ensembling.planner import Planner
from hubcore.errors import HubcoreError, recording
from hubcore.forecasting.planned_rounds import PlannedRound
from hubcore.forecasting.publisher import Skip
from hubcore.plugin.fingerprint import fingerprint
from hubcore.submissions.batches import reader


class KeptPlans:
    """Only for ensembles that look at nothing but the round: the others depend on all that came before."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._hub = planner, planner.hub
        self._keys: dict[str, str | None] = {}

    def recall(self, round_: PlannedRound) -> dict[str, str] | None:
        """The fingerprints that ``prepare`` would give, after saying again what it said."""
        key = self._keys[round_.id] = self._key(round_)
        if key is None or (entry := CacheEntry[Any]("ensemble", key).get(self._hub.shown)) is None:
            return None
        for model, target in entry["members"]:
            self._planner.targets_by_member.setdefault(model, []).append(self._hub.config.target(target))
        return entry["fingerprints"]

    def prepare(self, round_: PlannedRound) -> Skip | tuple[list[CombineJob], dict[str, str]]:
        with recording() as said:
            prepared = self._planner.prepare(round_)
        if not isinstance(prepared, Skip) and (key := self._keys.get(round_.id)) and key == self._key(round_):
            jobs, fingerprints = prepared
            members = [(model, job.target) for job in jobs for model in job.request.members.models]
            CacheEntry[Any]("ensemble", key).put({"fingerprints": fingerprints, "members": members}, said)
        return prepared

    def _key(self, round_: PlannedRound) -> str | None:
        hub, planner, recipe = self._hub, self._planner, self._planner.recipe
        files = planner.files.get(round_.id)
        if not files or not store().limit or planner.lookback_days or recipe.plugin.history_days:
            return None
        try:
            contents = [(file.path, file_digests(hub.root).of(file.path, hub.read)) for file in files]
        except HubcoreError:
            return None
        models, eligibility = [file.model_id for file in files], planner.eligibility
        designated = [
            [eligibility.designations.covers(m, target) for m in models] for target in planner.targets
        ]
        with hub.unchanging():
            forecasters = [forecasters_of(hub, models, round_.id, target.id) for target in planner.targets]
        rules = (round_.spec, hub.settings, hub.roles, reader(hub).types, reader(hub).sample_id_columns)
        choices = (eligibility.rule, eligibility.exclusions, planner.left_out, designated, forecasters)
        return digest(fingerprint(recipe), round_.id, contents, rules, choices)
