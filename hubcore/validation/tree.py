"""The files being judged. They come from strangers, so no link among them is followed."""

import difflib
import os
import posixpath
from collections.abc import Iterator
from pathlib import Path

from hubcore.hub.layout import cannot_list
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.files import MAX_FILE_BYTES, MAX_NESTING, is_plainly_below, read_bytes
from hubcore.validation.findings.checklist import Unusable


class Tree:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._entries: dict[str, list[str]] = {}

    def entries(self, folder: str) -> list[str]:
        """The names in a folder; none if it is missing or behind a link."""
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
        """Every path below a folder that is not itself a folder. A link is listed, and not entered."""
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
