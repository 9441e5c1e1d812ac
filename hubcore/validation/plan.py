"""Work out which paths to check, and as what."""

import os
import posixpath
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hubcore.errors import HubcoreError
from hubcore.hub.layout import METADATA_DIR, METADATA_SCHEMA, is_aside
from hubcore.validation.pull_request import Change
from hubcore.validation.submission.file_name import name_of
from hubcore.validation.target_data.dataset import MEASURES, TARGET_DIR, dataset_of
from hubcore.validation.target_data.dataset_checks import dataset_entries
from hubcore.validation.tree import Tree

CONFIG_DIR = "hub-config"
Kind = Literal["config", "config file", "submission", "metadata", "dataset", "target file", "other"]


@dataclass(frozen=True)
class Item:
    path: str
    kind: Kind
    change: Change | None = None


def within(path: str, folder: str) -> bool:
    return folder == "." or f"{path}/".startswith(f"{folder}/")


@dataclass(frozen=True)
class Planner:
    tree: Tree
    output_dir: str

    def whole_hub(self) -> list[Item]:
        folders = [METADATA_DIR, TARGET_DIR, self.output_dir]
        present = [folder for folder in folders if os.path.lexists(self.tree.root / folder)]
        return [Item(CONFIG_DIR, "config"), *(item for folder in present for item in self._below(folder))]

    def named(self, paths: Iterable[str]) -> list[Item]:
        return list(dict.fromkeys(item for path in paths for item in self._named(path)))

    def changed(self, changes: Mapping[str, Change], named: Iterable[str]) -> list[Item]:
        """The changes within the named paths. A path without any is listed, or refused if it is missing."""
        items: list[Item] = []
        for folder in named:
            folder_items = [
                Item(path, self._kind(path), how) for path, how in changes.items() if within(path, folder)
            ]
            if not folder_items and folder != ".":
                known = os.path.lexists(self.tree.root / folder) or posixpath.basename(folder) in MEASURES
                folder_items = [Item(folder, "other")] if known else self._named(folder)
            items = list(dict.fromkeys([*items, *folder_items]))
        touched = dict.fromkeys(
            dataset_of(item.path) for item in items if item.kind == "target file" and item.change
        )
        datasets = [Item(f"{TARGET_DIR}/{dataset_name}", "dataset", "modified") for dataset_name in touched]
        in_config = [item for item in items if within(item.path, CONFIG_DIR) and not is_aside(item.path)]
        config = Item(CONFIG_DIR, "config", "modified" if any(item.change for item in in_config) else None)
        return [config, *datasets, *(item for item in items if item not in in_config)]

    def relative(self, given: str | os.PathLike[str]) -> str:
        """A path given from the hub or from the current folder, as a path of the hub."""
        root, text = self.tree.root, os.fspath(given)
        if "\0" in text:
            raise HubcoreError(f"{text!r} is not a usable path.")
        inner = [path for top in (root, Path.cwd()) if (path := self._from_root(top / text)) is not None]
        # hubValidations takes a submission's path from the model output folder.
        short = [f"{self.output_dir}/{path}" for path in inner[:1]]
        found = [path for path in inner + short if os.path.lexists(root / path)]
        found += [path for path in inner if self._kind(path) != "other"]
        if not found and (not inner or os.path.lexists(text)):
            raise HubcoreError(
                f"{text} is outside the hub {root}. Put the file in its place, as in "
                f"{self.output_dir}/<team>-<model>/, or point --hub at its hub."
            )
        return (found or inner)[0]

    def _from_root(self, path: Path) -> str | None:
        """Links on the way to the hub are followed, and links within it are not."""
        path = Path(os.path.normpath(path))
        for top in [*reversed(path.parents), path]:
            if os.path.realpath(top) == str(self.tree.root):
                return path.relative_to(top).as_posix()
        return None

    def _kind(self, path: str) -> Kind:
        if is_aside(path) and not os.path.isdir(self.tree.root / path):  # noqa: PTH112  (readers enter links)
            return "other"
        # On Windows and macOS, Model-Output is the same folder as model-output.
        if within(path.lower(), self.output_dir.lower()):
            return "submission"
        if within(path.lower(), METADATA_DIR):
            return "metadata"
        return "target file" if dataset_of(path) or path == TARGET_DIR else "other"

    def _below(self, folder: str) -> list[Item]:
        paths = self.tree.walk(folder) if self.tree.is_folder(folder) else [folder]
        datasets = [name for name in MEASURES if folder == TARGET_DIR and dataset_entries(self.tree, name)]
        files = [Item(path, self._kind(path)) for path in paths]
        return [
            *(Item(f"{TARGET_DIR}/{name}", "dataset") for name in datasets),
            *(i for i in files if i.kind != "other"),
        ]

    def _named(self, path: str) -> list[Item]:
        kind, name = self._kind(path), posixpath.basename(path)
        if path == ".":
            return self.whole_hub()
        if posixpath.dirname(path) == TARGET_DIR and name in MEASURES:
            return [Item(path, "dataset"), *(self._below(path) if self.tree.is_folder(path) else [])]
        if kind != "other":
            return self._below(path)
        if name.endswith(".json") and name != "model-metadata-schema.json" and not within(path, TARGET_DIR):
            return [Item(path, "config file")]
        present = os.path.lexists(self.tree.root / path)
        if within(path, CONFIG_DIR) and not is_aside(path) and (present or path == METADATA_SCHEMA):
            return [Item(CONFIG_DIR, "config")]
        if present and (is_aside(path) or within(path, TARGET_DIR)):
            return [Item(path, "other")]
        # Submissions that are not yet in their place, such as the copies that `fix` writes.
        files = [f"{path}/{entry}" for entry in self.tree.entries(path)] or [path]
        if present and (drafts := [Item(file, "submission") for file in files if name_of(file)]):
            return drafts
        raise HubcoreError(
            f"{path} {'is nothing that validate checks' if present else 'does not exist'}. Give a path in "
            f"{self.output_dir}, {METADATA_DIR}, {CONFIG_DIR} or {TARGET_DIR}."
        )
