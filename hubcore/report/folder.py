"""Replace a report whole or not at all.

All files but ``index.html`` lie in a folder named after their content. Renaming the new
``index.html`` into place is therefore the one step that switches reports, and no browser mixes
cached files of two.
"""

import hashlib
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hubcore.cache import content_digest
from hubcore.errors import HubcoreError, listing
from hubcore.hub.records import LOCK_WAIT_SECONDS
from hubcore.report.encoding import script
from hubcore.tables.files import inside, write_atomic

FORMAT_VERSION = 1
GENERATOR = "hubcore report"
INDEX, LOCK, DRAFT = "index.html", ".hubcore-lock", ".hubcore-draft"
_FILES = re.compile(r"report-[0-9a-f]{16}")


class PendingSite:
    """The files of a report that no reader sees yet."""

    def __init__(self, out: Path) -> None:
        self._out, self._folder, self._hash = out, out / DRAFT, hashlib.sha256()
        _remove(self._folder)  # left by a build that was killed
        self._folder.mkdir()

    def add(self, name: str, data: bytes) -> None:
        self._hash.update(f"{name} {content_digest(data)} ".encode())
        (self._folder / name).write_bytes(data)

    def add_data(self, name: str, content: Mapping[str, Any]) -> None:
        self.add(f"{name}.js", script(name, content))

    @property
    def final_name(self) -> str:
        return f"report-{self._hash.hexdigest()[:16]}"

    def publish(self, index: str) -> Path:
        """Put the files and then ``index.html`` in place, and remove the earlier report."""
        final = self._out / self.final_name
        if final.is_dir() and not final.is_symlink():  # the same report, perhaps damaged since
            for file in self._folder.iterdir():
                file.replace(final / file.name)
        else:
            _remove(final)
            self._folder.rename(final)
        write_atomic(self._out / INDEX, index.encode(), scratch=self._folder)
        for path in self._out.iterdir():
            if _FILES.fullmatch(path.name) and path != final:
                _remove(path)
        return self._out / INDEX


@contextmanager
def pending_site(out: Path) -> Iterator[PendingSite]:
    """Yield a new site in ``out``, which one process holds at a time. It is dropped unless published."""
    import filelock

    try:
        _refuse_foreign(out)
        out.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(inside(out, LOCK), timeout=LOCK_WAIT_SECONDS):
            try:
                yield PendingSite(out)
            finally:
                _remove(out / DRAFT)
    except filelock.Timeout as error:
        raise HubcoreError(f"Another hubcore process is still writing to {out}. End it, or wait.") from error
    except OSError as error:
        raise HubcoreError(
            f"{out}: the report cannot be written ({error.strerror}). An earlier report is unchanged. "
            "Free some space, make the folder writable, or choose another with --out."
        ) from error


def foreign_entries(out: Path) -> list[str]:
    """Return the names that keep a report out of a folder; none if it holds an earlier report."""
    if not out.exists() or _is_our_index(out / INDEX):
        return []
    # A fresh GitHub Pages branch has .git and perhaps CNAME, and they are never touched.
    names = sorted(path.name for path in out.iterdir())
    return [n for n in names if not (n.startswith(".") or n == "CNAME" or _FILES.fullmatch(n))]


def _refuse_foreign(out: Path) -> None:
    if foreign := foreign_entries(out):
        raise HubcoreError(
            f"{out}: is not a hubcore report, and holds {listing(foreign, 3)}. Nothing was changed. "
            "Choose a new or empty folder with --out."
        )


def _is_our_index(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="{GENERATOR} '.encode() in file.read(1000)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
