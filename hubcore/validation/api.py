"""``hubcore.validate``, for a hub's files, a table of forecasts, or the paths that a commit hook gives."""

from __future__ import annotations

import datetime as dt
import os
import posixpath
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hubcore.arguments import as_list
from hubcore.errors import HubcoreError, unknown
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.layout import METADATA_DIR, name_of, parse_file_name
from hubcore.hub.rounds import Moment, parse_moment
from hubcore.validation.data_checks import check_data
from hubcore.validation.file_checks import in_time, known_round
from hubcore.validation.findings import Checklist, Detail, FileReport, Report
from hubcore.validation.paths import CONFIG_DIR, TARGET_DIR, PathPlanner, Tree, within
from hubcore.validation.pull_request import Base, PullRequest
from hubcore.validation.rules import Rules
from hubcore.validation.runner import Runner
from hubcore.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


def validate(
    hub: HubLike = ".",
    paths: PathLike | Iterable[PathLike] | pd.DataFrame = (),
    *,
    forecasts: pd.DataFrame | None = None,
    skip: str | Iterable[str] = (),
    since: str | None = None,
    at: Moment | None = None,
    author: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Report:
    """Check a hub, or some of its files, by the hubverse rules.

    Parameters
    ----------
    hub
        The hub's folder, or its address.
    paths
        Submissions, metadata, config, target data or their folders, relative to the hub or to the
        current folder. Default: the whole hub.
    forecasts
        Hubverse rows to check in place of ``paths``, as the submissions that ``import_data`` would write.
        A finding's ``row`` counts the table's rows from 1. The table may also be given as ``paths``.
    skip
        Names of checks to leave out.
    since
        A git ref. Only what has changed since is checked, as a pull request, by that ref's config.
    at
        The time at which deadlines are judged: ISO 8601, in the hub's time zone unless it has its own.
        Deadlines are checked only with ``at`` or ``since``; with ``since`` alone the time is now.
    author
        With ``since``: a GitHub account, which must be among the ``designated_github_users`` that the ref's
        metadata gives for each model whose files have changed.
    jobs, scheduler
        The number of worker processes, or the address of a Dask scheduler.

    Returns
    -------
    Report
        ``ok`` is the verdict, ``files`` has each file's checks, and ``to_frame()`` is a table of them.
    """
    if hasattr(paths, "to_numpy"):  # a table, without loading pandas to ask
        if forecasts is not None:
            raise HubcoreError("There are two tables. Give the forecasts once.")
        paths, forecasts = (), paths
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    root = _root(hub, given, since, is_table=forecasts is not None)
    now = None if at is None and since is None else parse_moment("now" if at is None else at)
    if author is not None and (since is None or not author.strip()):
        raise HubcoreError(
            "--author needs an account's name. It also needs --since, as that branch says who may submit."
        )
    if forecasts is not None:
        if given or since is not None:
            raise HubcoreError("A table of forecasts is checked by itself. Leave out paths and since.")
        rules = Rules(root)
        return Report(
            tuple(_check_table(open_hub(hub), forecasts, rules, _skipped(rules, as_list(skip)), now))
        )
    base = None if since is None else Base.at(root, since)
    request = PullRequest(base, base.changes(), author) if base else None
    return judge(root, given, as_list(skip), now, request, Workers(jobs, scheduler))


def judge(
    root: Path,
    paths: Iterable[PathLike],
    skip: Iterable[str],
    now: dt.datetime | None,
    request: PullRequest | None,
    workers: Workers,
    *,
    cache_tables: bool = False,
) -> Report:
    """Check the paths, or the whole hub; of a pull request, only what it changes in them.

    ``cache_tables`` is for a caller that reads the submissions next, so that they are parsed only once.
    """
    rules, tree = Rules(root, request.base.read if request else None), Tree(root)
    planner = PathPlanner(tree, rules.output_dir)
    named = [planner.relative(path) for path in paths] or ["."]
    items = planner.changed(request.changes, named) if request else planner.named(named)
    runner = Runner(rules, tree, _skipped(rules, list(skip)), now, request, cache_tables)
    return Report(tuple(runner.run(items, workers)))


def _root(hub: HubLike, paths: list[PathLike], since: str | None, *, is_table: bool) -> Path:
    """Return the hub's folder. A JSON config file can be checked in a folder that is not yet a hub."""
    lone_configs = paths and all(os.fspath(path).endswith(".json") for path in paths)
    if lone_configs and not isinstance(hub, Hub) and Path(hub).is_dir():
        return Path(hub).resolve()
    hub = open_hub(hub)
    if since is not None:
        hub.require_clone("--since")
    return hub.folder_to_validate([] if is_table else [os.fspath(path) for path in paths] or ["."])


def _skipped(rules: Rules, names: list[str]) -> frozenset[str]:
    """Return the checks to skip. ``valid_config`` reports broken or misspelt settings."""
    try:
        known = rules.check_names
    except HubcoreError:
        known = set(names)
    for name in set(names) - known:
        raise unknown("check to skip", name, known)
    with suppress(HubcoreError):
        names = [*names, *rules.settings.validation.skip]
    return frozenset(names)


def _check_table(
    hub: Hub, forecasts: pd.DataFrame, rules: Rules, skip: frozenset[str], now: dt.datetime | None
) -> Iterator[FileReport]:
    """Check a table as the files that importing it would write. Importing sees to place and metadata."""
    from hubcore.submissions.in_memory import submissions_in  # these need pandas
    from hubcore.submissions.write import to_bytes

    for submission in submissions_in(hub, forecasts):
        path = submission.path_in(hub)
        data = to_bytes(submission.table, hub.config.column_types, path.rpartition(".")[2])
        report = _checked(path, data, rules, skip, now).report()
        yield _with_findings(report, partial(_in_table, submission.row_numbers))


def _checked(
    path: str, data: bytes, rules: Rules, skip: frozenset[str], now: dt.datetime | None
) -> Checklist:
    checklist = Checklist(path, skip)
    with checklist:
        name = checklist.obtain("file_name", lambda: parse_file_name(posixpath.basename(path)))
        checklist.require("round_id_valid", known_round(rules, name))
    checklist.check("submission_time", in_time(rules, name_of(path), now, path, lambda: data))
    if not checklist.stopped:
        check_data(checklist, rules.for_data(name.round_id), name, data)
    return checklist


def _in_table(row_numbers: np.ndarray, detail: Detail) -> Detail:
    """Place a finding at its row of the caller's table, since the file does not exist."""
    row = detail.row or (detail.line or 1) - 1
    return replace(detail, line=None, row=int(row_numbers[row - 1]) if row else None)


def validate_by_hub(paths: Iterable[str], top: Path, validate: Callable[[Path, list[str]], Report]) -> Report:
    """Check each path by the hub that it lies in, at or below ``top``, and return one report."""
    top = top.resolve()
    by_hub: dict[Path, list[str]] = defaultdict(list)
    for path in paths:
        file = Path(os.path.normpath(Path.cwd() / path))
        candidates = (folder for folder in file.parents if folder.is_relative_to(top))
        # The outermost, so that a hub-config slipped into a model's folder does not judge that folder.
        if hubs := [folder for folder in candidates if _is_part_of_hub(file, folder)]:
            by_hub[hubs[-1]].append(file.relative_to(hubs[-1]).as_posix())
    files = [
        _seen_from_above(file, "/".join(hub.relative_to(top).parts))
        for hub, inner_paths in by_hub.items()
        for file in validate(hub, inner_paths).files
    ]
    return Report(tuple(files))


def _is_part_of_hub(file: Path, root: Path) -> bool:
    if not (root / CONFIG_DIR).is_dir():
        return False
    path = file.relative_to(root).as_posix()
    return any(within(path, top) for top in (CONFIG_DIR, METADATA_DIR, TARGET_DIR, Rules(root).output_dir))


def _seen_from_above(file: FileReport, folder: str) -> FileReport:
    def moved(detail: Detail) -> Detail:
        return replace(detail, path=posixpath.join(folder, detail.path))

    return replace(_with_findings(file, moved), path=posixpath.join(folder, file.path))


def _with_findings(file: FileReport, change: Callable[[Detail], Detail]) -> FileReport:
    checks = (replace(check, findings=tuple(map(change, check.findings))) for check in file.checks)
    return FileReport(file.path, tuple(checks))
