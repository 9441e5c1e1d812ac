"""Find the paths to check, and tell what each one is."""

import difflib
import os
import posixpath
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hubcore.errors import HubcoreError
from hubcore.hub.git import Change
from hubcore.hub.layout import METADATA_DIR, METADATA_SCHEMA, cannot_list, is_aside, name_of
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.files import MAX_FILE_BYTES, MAX_NESTING, is_plainly_below, read_bytes
from hubcore.validation.findings import Unusable

CONFIG_DIR = "hub-config"
TARGET_DIR = "target-data"
MEASURES = {"time-series": "observation", "oracle-output": "oracle_value"}


class Tree:
    """The files being judged. They come from strangers, so no link among them is followed."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._entries: dict[str, list[str]] = {}

    def entries(self, folder: str) -> list[str]:
        """List the names in a folder. One that is missing or behind a link has none."""
        if folder not in self._entries:
            try:
                names = os.listdir(self.root / folder) if self.is_folder(folder) else []  # noqa: PTH208
            except OSError as error:
                raise cannot_list(folder, error) from error
            self._entries[folder] = sorted(names)
        return self._entries[folder]

    def is_folder(self, path: str) -> bool:
        return os.path.isdir(self.root / path) and not self._behind_link(path)  # noqa: PTH112

    def walk(self, folder: str) -> Iterator[str]:
        """Yield every path below a folder that is not itself a folder. A link is listed, and not entered."""
        for name in self.entries(folder):
            path = posixpath.join(folder, name)
            if path.count("/") < MAX_NESTING and self.is_folder(path):
                yield from self.walk(path)
            else:
                yield path

    def check_present(self, path: str) -> None:
        if self._behind_link(path):
            raise Unusable(
                Finding("The path is or passes through a symbolic link.", "Put the file itself there.")
            )
        if not os.path.isfile(self.root / path):  # noqa: PTH113
            folder, name = posixpath.split(path)
            near = difflib.get_close_matches(name, set(self.entries(folder)) - {name}, n=1)
            raise Unusable(
                Finding("There is no such file.", f"Did you mean {near[0]}?" if near else "Check the path.")
            )

    def read(self, path: str, limit: int = MAX_FILE_BYTES) -> bytes:
        self.check_present(path)
        return read_bytes(self.root / path, limit, name=path)

    def _behind_link(self, path: str) -> bool:
        return not is_plainly_below(self.root, path) and os.path.realpath(self.root / path) != str(
            self.root / path
        )


def dataset_of(path: str) -> str | None:
    """Return the dataset that a path of the hub is, or lies in."""
    top, _, rest = path.partition("/")
    name = rest.partition("/")[0].rsplit(".", 1)[0]
    return name if top == TARGET_DIR and name in MEASURES else None


def dataset_entries(tree: Tree, dataset_name: str) -> list[str]:
    paths = (f"{TARGET_DIR}/{name}" for name in tree.entries(TARGET_DIR))
    return [path for path in paths if dataset_of(path) == dataset_name]


Kind = Literal["config", "config file", "submission", "metadata", "dataset", "target file", "other"]


@dataclass(frozen=True)
class Item:
    path: str
    kind: Kind
    change: Change | None = None


def within(path: str, folder: str) -> bool:
    return folder == "." or f"{path}/".startswith(f"{folder}/")


@dataclass(frozen=True)
class PathPlanner:
    tree: Tree
    output_dir: str

    def whole_hub(self) -> list[Item]:
        folders = [METADATA_DIR, TARGET_DIR, self.output_dir]
        present = [folder for folder in folders if os.path.lexists(self.tree.root / folder)]
        return [Item(CONFIG_DIR, "config"), *(item for folder in present for item in self._below(folder))]

    def named(self, paths: Iterable[str]) -> list[Item]:
        return list(dict.fromkeys(item for path in paths for item in self._named(path)))

    def changed(self, changes: Mapping[str, Change], named: Iterable[str]) -> list[Item]:
        """List the changes within the named paths. A path without any is listed, or refused if missing."""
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
        """Turn a path given from the hub or from the current folder into a path of the hub."""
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
        """Return the path from the hub's root. Links on the way there are followed, but none within it."""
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
