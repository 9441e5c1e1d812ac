"""The results of the checks on a submission's rows, kept under the file's digest and its round's rules."""

import re
from collections.abc import Collection, Sequence
from dataclasses import astuple, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from hubcore.cache import CacheEntry, digest
from hubcore.hub.config.tasks import HubConfig, Round, Values
from hubcore.validation.findings.results import CheckResult, Detail
from hubcore.validation.strict.coded_table import Table
from hubcore.validation.submission.sequence import DataRules

_ADDRESS = re.compile(r" at 0x[0-9A-Fa-f]+")


class Verdicts:
    """A hub lists more dates each week. That cannot fault a clean file, so its verdict outlives it."""

    def __init__(self, skip: Collection[str]) -> None:
        self._skip = sorted(skip)
        self._rule_keys: dict[tuple[str, tuple[str, ...] | None], str] = {}

    def recall(self, path: str, content: str, rules: DataRules, round_id: str) -> list[CheckResult] | None:
        entry = CacheEntry[Any]("verdict", (path, content)).get()
        if entry is None or entry["rules"] != self._rule_key(rules, round_id, entry["dates"]):
            return None
        return [_result(*fields) for fields in entry["results"]]

    def keep(
        self,
        path: str,
        content: str,
        rules: DataRules,
        round_id: str,
        results: Sequence[CheckResult],
        dates: Collection[str] | None,
    ) -> None:
        """``dates`` are those that the file names, as "column day"; None if it was not read."""
        if any(check.is_plugin for check in rules.configured):  # a plugin may look at anything
            return
        is_clean = dates is not None and all(result.ok and not result.findings for result in results)
        used = sorted(dates or ()) if is_clean else None
        entry = {"rules": self._rule_key(rules, round_id, used), "dates": used}
        CacheEntry[Any]("verdict", (path, content)).put(entry | {"results": list(map(_fields, results))})

    def _rule_key(self, rules: DataRules, round_id: str, dates: Sequence[str] | None) -> str:
        asked = (round_id, None if dates is None else tuple(dates))
        if asked not in self._rule_keys:
            config = rules.config
            if dates is not None:
                config = replace(config, rounds=(_listing_only(config, config.round(round_id), set(dates)),))
            described = _ADDRESS.sub("", repr(replace(rules, config=config, hub=Path())))
            self._rule_keys[asked] = digest(described, repr(rules.config.targets), self._skip)
        return self._rule_keys[asked]


def dates_in(table: Table, config: HubConfig) -> set[str]:
    dated = [name for name in table.names if config.task_id_types.get(name) == "Date"]
    return {f"{name} {day}" for name in dated for day in table[name].texts if day}


def _listing_only(config: HubConfig, spec: Round, dates: Collection[str]) -> Round:
    """The round without the optional dates that a file does not use."""

    def narrowed(name: str, values: Values) -> Values:
        if config.column_types[name] != "Date":
            return values
        used = (day for day in values.optional if day is None or f"{name} {day}" in dates)
        return replace(values, optional=tuple(used))

    tasks = tuple(
        replace(task, task_ids={name: narrowed(name, values) for name, values in task.task_ids.items()})
        for task in spec.model_tasks
    )
    return replace(spec, ids=(), model_tasks=tasks)


def _fields(result: CheckResult) -> tuple[Any, ...]:
    return result.name, result.status, result.message, list(map(astuple, result.findings))


_shared_result = lru_cache(maxsize=1024)(CheckResult)  # so that the report on a large hub stays small


def _result(name: str, status: Any, message: str, findings: list[list[Any]]) -> CheckResult:
    if not findings:
        return _shared_result(name, status, message)
    return CheckResult(name, status, message, tuple(Detail(*fields) for fields in findings))
