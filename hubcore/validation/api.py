"""``hubcore.validate``."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hubcore.errors import HubcoreError, unknown
from hubcore.hub.hub import Hub, HubLike, open_hub
from hubcore.hub.rounds import Moment, parse_moment
from hubcore.validation.findings.results import Report
from hubcore.validation.plan import Planner
from hubcore.validation.pull_request import Base, PullRequest
from hubcore.validation.rules import Rules
from hubcore.validation.runner import OnParsed, Runner
from hubcore.validation.tree import Tree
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
        The hub's folder.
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
    root = _root(hub, given)
    now = None if at is None and since is None else parse_moment("now" if at is None else at)
    if author is not None and (since is None or not author.strip()):
        raise HubcoreError("--author needs an account's name, and --since: the base says who may submit.")
    skipped = [skip] if isinstance(skip, str) else list(skip)
    if forecasts is not None:
        from hubcore.validation.drafts import check_drafts  # it needs pandas

        if given or since is not None:
            raise HubcoreError("A table of forecasts is checked by itself. Leave out paths and since.")
        rules = Rules(root)
        return Report(tuple(check_drafts(Hub(root), forecasts, rules, _skipped(rules, skipped), now)))
    base = None if since is None else Base.at(root, since)
    request = PullRequest(base, base.changes(), author) if base else None
    return judge(root, given, skipped, now, request, Workers(jobs, scheduler))


def judge(
    root: Path,
    paths: Iterable[PathLike],
    skip: Iterable[str],
    now: dt.datetime | None,
    request: PullRequest | None,
    workers: Workers,
    on_parsed: OnParsed | None = None,
) -> Report:
    """Check the paths, or the whole hub; of a pull request, only what it changes in them."""
    rules, tree = Rules(root, request.base.read if request else None), Tree(root)
    planner = Planner(tree, rules.output_dir)
    named = [planner.relative(path) for path in paths] or ["."]
    items = planner.changed(request.changes, named) if request else planner.named(named)
    runner = Runner(rules, tree, _skipped(rules, list(skip)), now, request, on_parsed)
    return Report(tuple(runner.run(items, workers)))


def _root(hub: HubLike, paths: list[PathLike]) -> Path:
    """A JSON config file can be checked in a folder that is not yet a hub."""
    lone_configs = paths and all(os.fspath(path).endswith(".json") for path in paths)
    return Path(hub).resolve() if lone_configs and not isinstance(hub, Hub) else open_hub(hub).root


def _skipped(rules: Rules, names: list[str]) -> frozenset[str]:
    """A broken file, or a misspelt name in the settings, is for valid_config to report."""
    try:
        known = rules.check_names
    except HubcoreError:
        known = set(names)
    for name in set(names) - known:
        raise unknown("check to skip", name, known)
    with suppress(HubcoreError):
        names = [*names, *rules.settings.validation.skip]
    return frozenset(names)
