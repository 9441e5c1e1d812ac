"""Check what hubcore is about to write."""

import posixpath
from dataclasses import replace

import numpy as np

from hubcore.cache import content_digest
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_DIR, parse_file_name
from hubcore.validation.cache import ValidationCache, cache_table, dates_in
from hubcore.validation.data_checks import check_data
from hubcore.validation.findings import Checklist, CheckResult
from hubcore.validation.metadata import check_metadata
from hubcore.validation.rules import rules_of


def problems_in(hub: Hub, path: str, data: bytes) -> list[tuple[str, np.ndarray]]:
    """Return a line and the rows at fault, counted from 0, for each data check that a submission fails.

    ``path`` is where it would be written. Checks that need R are left out. A check that stops the run
    hides later ones, so ask again after dropping rows.
    """
    rules, name = rules_of(hub), parse_file_name(posixpath.basename(path))
    for_round = rules.for_data(name.round_id)
    runnable = [check for check in for_round.configured if not check.needs_r]
    checklist = Checklist(path, rules.settings.validation.skip)
    table = check_data(checklist, replace(for_round, configured=runnable), name, data)
    if table is not None and checklist.report().ok:  # so that the next run neither checks nor parses it
        content = content_digest(data)
        cache_table(path, content, table, rules.vocabulary)
        if len(runnable) == len(for_round.configured):
            cache = hub.remember("validation cache", lambda: ValidationCache(rules.settings.validation.skip))
            cache.put(
                path, content, for_round, name.round_id, checklist.results, dates_in(table, rules.config)
            )
    return [
        (_line(result), checklist.rows_at_fault[result.name]) for result in checklist.results if not result.ok
    ]


def metadata_problems(hub: Hub, path: str, data: bytes) -> list[str]:
    """Return a line for each thing that is wrong with a metadata file that would be written at ``path``."""
    rules, folder = rules_of(hub), hub.path(METADATA_DIR)
    need_r = [check.name for check in rules.configured("validate_model_metadata") if check.needs_r]
    checklist = Checklist(path, [*rules.settings.validation.skip, *need_r])
    check_metadata(checklist, rules, lambda: data, [entry.name for entry in folder.glob("*")])
    failed = [result for result in checklist.results if not result.ok]
    return [f"{result.name}: {finding.problem}" for result in failed for finding in result.findings]


def _line(result: CheckResult) -> str:
    return " ".join(f"{result.name}: {result.message}".splitlines())
