"""The rules that judge a hub's files, from the hub itself or from the base of a pull request."""

import os
import posixpath
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hubcore.errors import HubcoreError, log, skipping_defects, unknown
from hubcore.hub.config.parser import parse_config
from hubcore.hub.config.roles import find_roles
from hubcore.hub.config.settings import SETTINGS_FILE, Settings, parse_settings
from hubcore.hub.config.tasks import TASKS_FILE, HubConfig, Round
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_SCHEMA
from hubcore.submissions.sample_ids import infer_sample_id_columns, stated_sample_id_columns
from hubcore.submissions.tolerate import Vocabulary
from hubcore.tables.documents import parse_json
from hubcore.tables.files import MAX_CONFIG_BYTES, MAX_FILE_BYTES, MAX_YAML_BYTES, inside, read_bytes
from hubcore.validation.configured import Configured, on_submission, sample_sums, within_caps
from hubcore.validation.data_checks import DataRules
from hubcore.validation.findings import CHECKS
from hubcore.validation.validations_file import (
    VALIDATIONS_FILE,
    merged,
    parse_validations,
    prepare,
    read_populations,
)

ReadFile = Callable[[str, int], bytes | None]
"""The bytes at a path of the hub, within a limit, or None where there is no file."""


def is_below_hub(path: str) -> bool:
    return "\0" not in path and posixpath.normpath(path).split("/")[0] not in ("", ".", "..")


def on_disk(root: Path, path: str, limit: int) -> bytes | None:
    file = inside(root, path)
    return read_bytes(file, limit, name=path) if os.path.lexists(file) else None


class Rules:
    """The config and settings by which files are judged. Each part is read when it is first needed."""

    def __init__(self, root: Path, source: ReadFile | None = None) -> None:
        self.root, self.from_base = root, source is not None
        self.source = source or partial(on_disk, root)
        self._configured: dict[tuple[str, str], list[Configured]] = {}
        self._data_rules: dict[str, DataRules] = {}

    def read(self, path: str, limit: int = MAX_FILE_BYTES) -> bytes:
        data = self.source(path, limit)
        if data is None:
            raise HubcoreError(f"{path}: is missing. Add it to the hub.")
        return data

    def json(self, path: str) -> Any:
        """Return a parsed JSON file, or None if it is absent."""
        data = self.source(path, MAX_CONFIG_BYTES)
        return None if data is None else parse_json(data, path)

    @cached_property
    def config(self) -> HubConfig:
        return parse_config(
            self.json("hub-config/admin.json") or {},
            parse_json(self.read(TASKS_FILE, MAX_CONFIG_BYTES), TASKS_FILE),
            self.json("hub-config/target-data.json"),
        )

    @cached_property
    def output_dir(self) -> str:
        """The folder of submissions. A broken config gives the default, and ``valid_config`` says why."""
        with skipping_defects(), suppress(KeyError, TypeError):
            if is_below_hub(folder := self.json("hub-config/admin.json")["model_output_dir"]):
                return posixpath.normpath(folder)
        return "model-output"

    @cached_property
    def settings(self) -> Settings:
        data = self.source(SETTINGS_FILE, MAX_YAML_BYTES)
        return Settings() if data is None else parse_settings(data)

    @cached_property
    def validations(self) -> dict[str, dict[str, dict[str, Any]]]:
        return parse_validations(self.source(VALIDATIONS_FILE, MAX_YAML_BYTES) or b"")

    @cached_property
    def check_names(self) -> set[str]:
        stages = (stage for block in self.validations.values() for stage in block.values())
        return set(CHECKS).union(*stages)

    @cached_property
    def metadata_schema(self) -> Any:
        """The validator for metadata."""
        from hubcore.validation.metadata_schema import validator_for

        return validator_for(parse_json(self.read(METADATA_SCHEMA, MAX_CONFIG_BYTES), METADATA_SCHEMA))

    def configured(self, stage: str, round_id: str | None = None) -> list[Configured]:
        """Return the checks that ``validations.yml`` switches on for a stage and a round."""
        block = round_id if round_id in self.validations else "default"
        if (stage, block) not in self._configured:
            entries = merged(*(self.validations.get(key, {}).get(stage, {}) for key in ("default", block)))
            self._configured[stage, block] = [
                prepare(name, entry, self.read) for name, entry in entries.items()
            ]
        return self._configured[stage, block]

    def for_data(self, round_id: str) -> DataRules:
        if round_id not in self._data_rules:
            checks = [*self._from_settings, *self.configured("validate_model_data", round_id)]
            derived = self.derived(self.config.round(round_id))
            self._data_rules[round_id] = DataRules(
                self.config, derived, checks, self.root, self.sample_id_columns
            )
        return self._data_rules[round_id]

    @cached_property
    def sample_id_columns(self) -> tuple[str, ...]:
        """The columns that name samples. In a pull request only the setting counts, never its own files."""
        if self.settings.sample_id_columns is None and not self.from_base:
            return infer_sample_id_columns(self.root, self.config)
        return stated_sample_id_columns(self.config, self.settings)

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary.of(self.config, self.sample_id_columns)

    def derived(self, spec: Round) -> tuple[str, ...]:
        """Return a round's derived task ids: those of ``hubcore.yml``, or else those of ``tasks.json``."""
        names = spec.derived_task_ids if self.stated_derived is None else self.stated_derived
        return tuple(name for name in names if name in spec.task_id_names)

    @cached_property
    def stated_derived(self) -> list[str] | None:
        names = self.settings.validation.derived_task_ids
        key = f"{SETTINGS_FILE}: derived_task_ids"
        for name in names or ():
            lists = [task.task_ids[name] for task in self.config.model_tasks if name in task.task_ids]
            if not lists:
                log.warning(f"{key}: {unknown('task id', name, self.config.task_id_types)}")
            elif any(any(values.required) for values in lists):
                raise HubcoreError(f"{key}: {name} has required values, so it cannot be derived. Remove it.")
        return names

    @cached_property
    def _from_settings(self) -> list[Configured]:
        settings, checks = self.settings.validation, []
        if settings.caps:
            try:
                checks.append(Configured("value_cap", partial(on_submission, within_caps, self._caps())))
            except HubcoreError as error:
                checks.append(Configured("value_cap", HubcoreError(str(error))))
        if settings.samples_sum_to_one:
            options = {"across": settings.samples_sum_to_one}
            checks.append(Configured("spl_sum1", partial(on_submission, sample_sums, options)))
        return checks

    def _caps(self) -> dict[str, Any]:
        caps, table = self.settings.validation.caps, self.settings.validation.population
        needed = any(cap.population_share for cap in caps.values())
        populations = read_populations(self.read, table.file, table.location, table.value) if needed else {}
        location = find_roles(self.config, self.settings).location or table.location
        return {"caps": caps, "populations": populations, "location": location}


def rules_of(hub: Hub) -> Rules:
    return hub.remember("validation rules", lambda: Rules(hub.root))
