"""What the files of a folder hold, without reading again those that have not been touched."""

import os
import stat
import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from hubcore.cache.store import Store, cache_key, content_digest, store

# A file written this recently could change again within one tick of the file system's clock.
SETTLING_SECONDS = 2.0
FILES_PER_READING = 50  # saving this many digests costs about as much as reading one file

Read = Callable[[str], bytes]


def stamp_of(path: str) -> str | None:
    """Changes whenever the file does, as in git's index. None while the file is too new to tell."""
    try:
        status = os.lstat(path)
    except (OSError, ValueError):
        return None
    is_new = time.time() - max(status.st_mtime, status.st_ctime) < SETTLING_SECONDS
    if is_new or not stat.S_ISREG(status.st_mode):
        return None
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


class FileDigests:
    """Paths are relative to ``root``. The caller's ``read`` enforces its limits, and raises its errors."""

    def __init__(self, kept_in: Store, root: Path) -> None:
        self._store, self._root, self._key = kept_in, root, cache_key("file digests", str(root))
        self._known: dict[str, list[str]] = kept_in.get_json(self._key) or {}
        self._unsaved = 0

    def known(self, path: str) -> str | None:
        """The digest of a file that is as it was when last read."""
        stamp, digest = self._known.get(path, ("", ""))
        return digest if stamp and stamp == stamp_of(f"{self._root}/{path}") else None

    def read(self, path: str, read: Read) -> tuple[bytes, str]:
        """The file's bytes and their digest."""
        stamp = stamp_of(f"{self._root}/{path}")  # first, so that a change while reading shows later
        data = read(path)
        digest = content_digest(data)
        if stamp and self._store.limit and self._known.get(path) != [stamp, digest]:
            self._known[path], self._unsaved = [stamp, digest], self._unsaved + 1
        return data, digest

    def of(self, path: str, read: Read) -> str:
        return self.known(path) or self.read(path, read)[1]

    def save(self) -> None:
        """All are written each time, so a few new ones wait: reading those files again is cheaper."""
        if self._unsaved > len(self._known) // FILES_PER_READING:
            self._store.put_json(self._key, self._known)
            self._unsaved = 0


_opened = lru_cache(maxsize=4)(FileDigests)


def file_digests(root: Path) -> FileDigests:
    return _opened(store(), root)
