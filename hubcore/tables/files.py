"""Read files within limits, keep paths inside the hub, and write files whole or not at all.

Each limit is far above any real hub's files.
"""

import errno
import os
import re
import shutil
import stat
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from hubcore.errors import HubcoreError, ReadFailure

_PLAIN_NAME = re.compile(r"\.?\w[\w.=-]*")
_BAD_PATH = (errno.ELOOP, errno.ENAMETOOLONG)
MAX_FILE_BYTES = 1 << 30
MAX_DECOMPRESSED_BYTES = 2 << 30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = MAX_DECOMPRESSED_BYTES // 8
MAX_WORKBOOK_BYTES = 256 << 20  # unpacked
MAX_WORKBOOK_CELLS = 5_000_000
MAX_CONFIG_BYTES = 32 << 20
MAX_YAML_BYTES = 1 << 20
MAX_NESTING = 64
MAX_YAML_NODES = 200_000  # counted with aliases expanded


def inside(root: Path, relative: str | Path) -> Path:
    """Return the path below ``root`` (already resolved), refused if it or a link on the way leads outside."""
    path = root / relative
    if is_plainly_below(root, os.fspath(relative)):
        return path
    try:
        real = Path(os.path.realpath(path))
    except (OSError, ValueError) as error:
        raise HubcoreError(f"{str(relative)!r} is not a usable path: {error}.") from error
    if not real.is_relative_to(root):
        raise HubcoreError(f"{relative}: leads outside the hub. Put the file itself inside the hub.")
    return path


def is_plainly_below(root: Path, relative: str) -> bool:
    """Whether the path has only plain names and no link, which is far quicker to tell than its real path."""
    path = str(root)
    for name in relative.split("/"):
        path = f"{path}/{name}"
        if not _PLAIN_NAME.fullmatch(name) or os.path.islink(path):  # noqa: PTH114
            return False
    return os.name != "nt"  # where a junction is not called a link


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES, *, name: str | None = None) -> bytes:
    """Return the content of a regular file of at most ``limit`` bytes. Errors call it ``name``."""
    name = name or str(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise HubcoreError(f"{name}: is not a regular file. Give the path of a file.")
        if status.st_size > limit:
            raise HubcoreError(
                f"{name}: has {status.st_size:,} bytes, over the limit of {limit:,}. Split or shrink it."
            )
        return path.read_bytes()
    except OSError as error:
        raise cannot_read(name, error) from error
    except ValueError as error:
        raise HubcoreError(f"{name!r} is not a usable path: {error}.") from error


def cannot_read(name: str, error: OSError) -> HubcoreError:
    """Return the error for a file that did not open: a ``ReadFailure``, unless the file is not there."""
    is_absent = isinstance(error, FileNotFoundError | NotADirectoryError) or error.errno in _BAD_PATH
    return (HubcoreError if is_absent else ReadFailure)(
        f"{name}: cannot be read ({error.strerror}). Check the path and its rights."
    )


def write_atomic(path: Path, data: bytes, *, scratch: Path | None = None) -> None:
    """Write ``data`` to a temporary file in ``scratch`` (default: beside ``path``), then rename it."""
    write_together({path: data}, scratch or path.parent)


def write_together(files: Mapping[Path, bytes], scratch: Path) -> None:
    """Write all files or none: each goes to ``scratch`` first, and a failed rename undoes the others."""
    temporary = {path: scratch / f".{uuid.uuid4().hex}.tmp" for path in files}
    earlier = {path: scratch / f".{uuid.uuid4().hex}.tmp" for path in list(files)[:-1] if path.is_file()}
    renamed: list[Path] = []
    try:
        for path, data in files.items():
            scratch.mkdir(parents=True, exist_ok=True)
            with temporary[path].open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path, copy in earlier.items():
            shutil.copy(path, copy)
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary[path].replace(path)
            renamed.append(path)
    except OSError as error:
        state = "Nothing was changed." if _undo(renamed, earlier) else "Other files are written already."
        raise HubcoreError(
            f"{path}: cannot be written ({error.strerror}). {state} "
            "Free some space or make the folder writable, then run again."
        ) from error
    finally:
        for leftover in (*temporary.values(), *earlier.values()):
            with suppress(OSError):
                leftover.unlink()


def _undo(written: list[Path], earlier: Mapping[Path, Path]) -> bool:
    try:
        for path in written:
            if path in earlier:
                earlier[path].replace(path)
            else:
                path.unlink()
    except OSError:
        return False
    return True


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is built."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise HubcoreError(f"{name}: has {count:,} {what}, over the limit of {limit:,}. Split it.")


def check_unpacked(name: str, size: int) -> None:
    if size > MAX_DECOMPRESSED_BYTES:
        raise HubcoreError(
            f"{name}: unpacks to more than the limit of {MAX_DECOMPRESSED_BYTES >> 30} GiB. Split it."
        )
