"""Take each planned path through its checks. The rows of submissions are checked by workers."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from hubcore.cache import file_digests
from hubcore.errors import HubcoreError
from hubcore.hub.layout import (
    METADATA_DIR,
    METADATA_SCHEMA,
    SubmissionName,
    parse_file_name,
)
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.tolerate import Vocabulary
from hubcore.tables.files import MAX_YAML_BYTES
from hubcore.validation.cache import ValidationCache, cache_table, dates_in
from hubcore.validation.config import file_findings, hub_config_findings
from hubcore.validation.data_checks import DataRules, check_data
from hubcore.validation.file_checks import check_file
from hubcore.validation.findings import Checklist, CheckResult, FileReport, finding_from
from hubcore.validation.metadata import check_metadata
from hubcore.validation.paths import CONFIG_DIR, Item, Tree, dataset_entries, dataset_of
from hubcore.validation.pull_request import (
    PullRequest,
    check_status,
    may_describe,
    may_submit,
    removal,
    submission_status,
)
from hubcore.validation.rules import Rules
from hubcore.validation.target_data import check_dataset, check_target_file
from hubcore.workers import JobLost, Workers, progress

# Files travel in batches, so that the config is not sent once for each.
BATCH_FILES, BATCH_BYTES = 32, 4 << 20


@dataclass(frozen=True)
class _Job:
    rules: DataRules
    path: str
    name: SubmissionName
    data: bytes
    skip: frozenset[str]
    digest: str | None  # None in a pull request, which does not use the cache
    vocabulary: Vocabulary | None  # if the table is to be cached for the reader


class _Checked(NamedTuple):
    results: list[CheckResult]
    dates: set[str] | None = None
    lasting: bool = False  # whether the same file would always get these results


def _check_batch(jobs: list[_Job]) -> list[_Checked]:
    results = []
    for job in jobs:
        checklist = Checklist(job.path, job.skip)
        try:
            table = check_data(checklist, job.rules, job.name, job.data)
            dates = None if table is None else dates_in(table, job.rules.config)
            results.append(_Checked(checklist.results, dates, lasting=True))
            if job.vocabulary and job.digest and table is not None:
                cache_table(job.path, job.digest, table, job.vocabulary)
        except MemoryError:
            checklist.note("file_read", "error", "There is not enough memory to check the file.")
            results.append(_Checked(checklist.results))
    return results


@dataclass(frozen=True)
class Runner:
    """``rules`` judge the files of ``tree``. In a pull request they are those of the base."""

    rules: Rules
    tree: Tree
    skip: frozenset[str]
    now: dt.datetime | None
    request: PullRequest | None = None
    cache_tables: bool = False

    def run(self, items: Sequence[Item], workers: Workers) -> list[FileReport]:
        results: dict[Item, list[CheckResult]] = {item: [] for item in items}
        config = next((item for item in items if item.kind == "config"), None)
        kinds = ["submission", "dataset", "target file", *(["metadata"] if config else [])]
        judged = {item: None for item in items if item.kind in kinds}
        if config:
            results[config].append(self._config_entry(config, in_use=bool(judged)))
        else:
            for position, item in enumerate(judged):  # as in hubValidations, it is each file's first check
                results[item].append(replace(self._config, findings=()) if position else self._config)
        if judged and not self._config.ok:
            # Only metadata rests on the metadata schema.
            only_schema = all(finding.path == METADATA_SCHEMA for finding in self._config.findings)
            stopped = {item for item in judged if item.kind == "metadata" or not only_schema}
            items = [item for item in items if item not in stopped]
            results = {item: checks for item, checks in results.items() if checks or item not in stopped}
        with progress("Validating", len(items)) as advance:
            for batch, outcome in workers.map(_check_batch, self._batches(items, results, advance)):
                if isinstance(outcome, JobLost):
                    lost = CheckResult("file_read", "error", f"The file was not checked: {outcome}.")
                    outcome = [_Checked([lost])] * len(batch)
                elif isinstance(outcome, Exception):
                    raise outcome
                for (item, job), checked in zip(batch.items(), outcome, strict=True):
                    results[item] += checked.results
                    if job.digest and checked.lasting:
                        round_id = job.name.round_id
                        self._cache.put(job.path, job.digest, job.rules, round_id, *checked[:2])
                    advance()
        if self.request is None:
            file_digests(self.tree.root).save()
        return [FileReport(item.path, tuple(checks)) for item, checks in results.items()]

    @cached_property
    def _cache(self) -> ValidationCache:
        return ValidationCache(self.skip)

    @cached_property
    def _config(self) -> CheckResult:
        findings = hub_config_findings(self.rules)
        if self.rules.from_base:  # the files in the working tree may look quite different
            findings = (replace(found, problem=f"In the base: {found.problem}") for found in findings)
        result = Checklist(CONFIG_DIR, self.skip).check("valid_config", findings, "error")
        if result.status == "skipped":
            self.rules.config  # noqa: B018  (with no usable config, nothing can be checked)
        return result

    def _config_entry(self, item: Item, *, in_use: bool) -> CheckResult:
        """Check the config. A pull request is judged by the old one, and the new one must be valid too."""
        if item.change is None or (in_use and not self._config.ok):
            return self._config
        changed = Finding(
            "The config is changed. The other files are judged by the config of the base.",
            "Have a maintainer review the change.",
            warning=True,
        )
        findings = chain([changed], hub_config_findings(Rules(self.tree.root)))
        return Checklist(CONFIG_DIR, self.skip).check("valid_config", findings, "error")

    def _batches(
        self, items: Sequence[Item], results: dict[Item, list[CheckResult]], advance: Callable[[], None]
    ) -> Iterator[tuple[dict[Item, _Job], list[_Job]]]:
        """Run all checks that need the disk, and hand on the submissions whose rows are to be checked."""
        batch: dict[Item, _Job] = {}
        for item in items:
            checklist = Checklist(item.path, self.skip)
            job = self._check(item, checklist)
            results[item] += checklist.results
            if job is None:
                advance()
                continue
            batch[item] = job
            if len(batch) == BATCH_FILES or sum(len(job.data) for job in batch.values()) > BATCH_BYTES:
                yield batch, list(batch.values())
                batch = {}
        if batch:
            yield batch, list(batch.values())

    def _check(self, item: Item, checklist: Checklist) -> _Job | None:
        path, rules, tree, now = item.path, self.rules, self.tree, self.now
        if self.request and now:
            now = self.request.submitted_at(rules, tree, path, now)
        self._check_change(item, checklist, now)
        self._check_author(item, checklist)
        if item.change == "removed":
            return None
        if item.kind == "submission":
            check_file(checklist, rules, tree, now)
            return None if checklist.stopped else self._job(checklist)
        if item.kind == "config file":
            checklist.check("valid_config", file_findings(rules, path), "error")
        elif item.kind == "metadata":
            check_metadata(
                checklist, rules, lambda: tree.read(path, MAX_YAML_BYTES), tree.entries(METADATA_DIR)
            )
        elif item.kind == "target file":
            check_target_file(checklist, rules, tree, str(dataset_of(path)))
        elif item.kind == "dataset":
            dataset_name = str(dataset_of(path))
            may_be_gone = item.change and rules.settings.validation.allow_target_type_deletion
            if may_be_gone and not dataset_entries(tree, dataset_name):
                checklist.note("target_dataset_exists", "skipped", "The hub allows a dataset to be deleted.")
            else:
                check_dataset(checklist, rules, tree, dataset_name)
        return None

    def _check_change(self, item: Item, checklist: Checklist, now: dt.datetime | None) -> None:
        """Check that a pull request may do this to the file, at the severity that the hub has set."""
        if item.change is None or now is None or item.kind not in ("submission", "metadata", "target file"):
            return
        settings = self.rules.settings.validation
        is_target = item.kind == "target file"
        severity = settings.target_file_modification_check if is_target else settings.file_modification_check
        if item.kind == "submission":
            check_status(checklist, severity, submission_status(self.rules, item.path, item.change, now))
        else:
            check_status(checklist, severity, removal(item.change))

    def _check_author(self, item: Item, checklist: Checklist) -> None:
        check = {"submission": may_submit, "metadata": may_describe}.get(item.kind)
        if check and self.request and self.request.author:
            checklist.check("author_designated", check(self.rules, item.path, self.request.author))

    def _job(self, checklist: Checklist) -> _Job | None:
        """Return the job of checking the rows, unless the cache has the results or the file is unreadable."""
        path, digest = checklist.path, None
        name = parse_file_name(path.rpartition("/")[2])
        rules = self.rules.for_data(name.round_id)
        try:
            if self.request is None:
                digests = file_digests(self.tree.root)
                known = digests.known(path)
                data, digest = (None, known) if known else digests.read(path, self.tree.read)
                if recalled := self._cache.get(path, digest, rules, name.round_id):
                    checklist.results += recalled
                    return None
                if data is None:
                    data, digest = digests.read(path, self.tree.read)
            else:
                data = self.tree.read(path)
        except HubcoreError as error:
            with checklist:
                checklist.require("file_read", [finding_from(error, path)])
            return None
        return _Job(
            rules, path, name, data, self.skip, digest, self.rules.vocabulary if self.cache_tables else None
        )
