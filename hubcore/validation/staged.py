"""Check paths wherever their hubs lie, as a commit hook must: it is given paths from the repository's top."""

import os
import posixpath
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from hubcore.hub.layout import METADATA_DIR
from hubcore.validation.findings.results import Detail, FileReport, Report
from hubcore.validation.plan import CONFIG_DIR, within
from hubcore.validation.rules import Rules
from hubcore.validation.target_data.dataset import TARGET_DIR


def validate_by_hub(paths: Iterable[str], top: Path, validate: Callable[[Path, list[str]], Report]) -> Report:
    """One report on the paths that lie in the folders of a hub at or below ``top``."""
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

    checks = [replace(check, findings=tuple(map(moved, check.findings))) for check in file.checks]
    return FileReport(posixpath.join(folder, file.path), tuple(checks))
