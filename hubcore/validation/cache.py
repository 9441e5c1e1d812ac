"""Cache the results of the checks on rows, and the parsed table for whoever reads the file next."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import Any

from hubcore.cache import CacheEntry, digest
from hubcore.errors import HubcoreError
from hubcore.hub.config.tasks import HubConfig, Round, Values
from hubcore.hub.layout import SubmissionFile, parse_file_name
from hubcore.submissions.table import SubmissionTable
from hubcore.submissions.tolerate import Vocabulary, cache_entry, tolerate
from hubcore.validation.data_checks import DataRules
from hubcore.validation.findings import CheckResult, Detail, plain_result


class ValidationCache:
    """The results of the checks on rows, stored under a file's digest and its round's rules.

    A file that passed is not checked again when the hub only lists more dates.
    """

    def __init__(self, skip: Collection[str]) -> None:
        self._skip = sorted(skip)
        self._rule_keys: dict[tuple[str, tuple[str, ...] | None], str] = {}

    def get(self, path: str, content: str, rules: DataRules, round_id: str) -> list[CheckResult] | None:
        entry = CacheEntry[Any]("verdict", (path, content)).get()
        if entry is None or entry["rules"] != self._rule_key(rules, round_id, entry["dates"]):
            return None
        return [_result(*fields) for fields in entry["results"]]

    def put(
        self,
        path: str,
        content: str,
        rules: DataRules,
        round_id: str,
        results: Sequence[CheckResult],
        dates: Collection[str] | None,
    ) -> None:
        """Store results. ``dates`` are those of ``dates_in``, or None if the file was not read."""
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
            parts = (replace(rules, config=config, hub=Path()), rules.config.targets, self._skip)
            self._rule_keys[asked] = digest(*parts, describe=_by_name)
        return self._rule_keys[asked]


def _by_name(value: Any) -> Any:
    """Describe a built-in check by its name and options, for ``digest``."""
    return (
        (value.func, value.args, value.keywords)
        if isinstance(value, partial)
        else getattr(value, "__qualname__", value)
    )


def dates_in(table: SubmissionTable, config: HubConfig) -> set[str]:
    """Return each column of dates with each date that the table has in it."""
    dated = [name for name in table.names if config.task_id_types.get(name) == "Date"]
    return {f"{name} {day}" for name in dated for day in table[name].texts if day}


def _listing_only(config: HubConfig, spec: Round, dates: Collection[str]) -> Round:
    """Return the round without the optional dates that a file does not use."""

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


def _result(name: str, status: Any, message: str, findings: list[list[Any]]) -> CheckResult:
    if not findings:
        return plain_result(name, status, message)
    return CheckResult(name, status, message, tuple(Detail(*fields) for fields in findings))


def cache_table(path: str, content: str, table: SubmissionTable, vocabulary: Vocabulary) -> None:
    """Store a checked file's table for the reader, so that a run parses each file once."""
    name = parse_file_name(path.rpartition("/")[2])
    entry = cache_entry(SubmissionFile(name.round_id, name.model_id, path), content, vocabulary)
    with suppress(HubcoreError):  # reading the file will say why it cannot be used
        entry.put(tolerate(table, vocabulary, name.round_id))
