"""A folder of entries, one file each, with a size limit.

An entry is renamed into place and starts with a checksum, so a kill, a second process or a damaged
disk can only make it absent. Entries are JSON, Arrow or NumPy arrays, never pickles.
"""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xxhash

from hubcore.errors import HubcoreError

FORMAT = "entries-v1"
DEFAULT_MEGABYTES = 2000
_LIBRARIES = ("numpy", "pandas", "pyarrow", "scipy", "pydantic", "jsonschema", "plotly")


def content_digest(data: bytes | memoryview) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def cache_key(*parts: object) -> str:
    """A key for parts whose ``repr`` is complete and stable. It changes with hubcore and its libraries."""
    return content_digest(f"{_code_version()}{parts!r}".encode(errors="surrogatepass"))


@cache
def source_digest(package: str, pattern: str = "*.py") -> str:
    """Changes when a loaded package's files do, even if its version stays. Empty if it has no file."""
    file = getattr(sys.modules.get(package), "__file__", None)
    if file is None or not Path(file).is_file():
        return ""
    found = Path(file).parent.rglob(pattern) if Path(file).name == "__init__.py" else [Path(file)]
    sources = sorted(str(path) for path in found if path.parent.name != "__pycache__" and path.is_file())
    return content_digest(b"".join(Path(source).read_bytes() for source in sources))


@cache
def _code_version() -> str:
    # The folder names of distributions hold their versions, and are much quicker to read than metadata.
    specs = filter(None, map(find_spec, _LIBRARIES))
    folders = {Path(spec.origin).parents[1] for spec in specs if spec.origin}
    installed = {path.name for folder in folders for path in folder.glob("*.dist-info")}
    used = sorted(name for name in installed if name.partition("-")[0] in _LIBRARIES)
    return f"{source_digest('hubcore', '*.*')} {sys.version} {used}"


class Store:
    """A limit of 0 keeps nothing. A folder that cannot be written does no harm."""

    def __init__(self, folder: Path, limit: int) -> None:
        self.folder, self.limit = folder / FORMAT, limit
        self._room: int | None = None  # bytes that may be added before the folder is measured again
        self._is_writable = True

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Within the block, entries are only read."""
        before, self._is_writable = self._is_writable, False
        try:
            yield
        finally:
            self._is_writable = before

    def get(self, key: str) -> memoryview | None:
        if not self.limit:
            return None
        path = self._path(key)
        try:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123 - pathlib costs as much as the reading
                data = memoryview(file.read())
        except OSError:
            return None
        if data[:8] != _checksum(key, data[8:]):
            return None
        if self._is_writable:
            with suppress(OSError):
                os.utime(path)  # the entries used longest ago go first
        return data[8:]

    def put(self, key: str, data: bytes | memoryview) -> None:
        if not self._is_writable or len(data) + 8 > self.limit // 2:
            return
        if self._room is None or self._room < len(data) + 8:
            self._room = self._make_room(len(data) + 8)
        self._room -= len(data) + 8
        path = self._path(key)
        temporary = f"{path}.{os.urandom(8).hex()}.tmp"
        try:
            if not os.access(folder := path.removesuffix(key), os.F_OK):
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                Path(folder).mkdir(exist_ok=True)
            with open(temporary, "wb") as file:  # noqa: PTH123
                file.writelines([_checksum(key, data), data])
            os.replace(temporary, path)  # noqa: PTH105
        except OSError:
            with suppress(OSError):
                Path(temporary).unlink()

    def get_json(self, key: str) -> Any:
        data = self.get(key)
        return None if data is None else json.loads(bytes(data))

    def put_json(self, key: str, value: Any) -> None:
        self.put(key, json.dumps(value).encode())

    def _path(self, key: str) -> str:
        return f"{self.folder}{os.sep}{key[:1]}{os.sep}{key}"

    def _make_room(self, needed: int) -> int:
        """Remove the entries used longest ago if the folder is nearly full, and give the room to use."""
        entries = []
        for entry in (entry for folder in self.folder.glob("?/") for entry in _listed(folder)):
            with suppress(OSError):  # another process may have removed it
                status = entry.stat()
                entries.append((status.st_mtime_ns, status.st_size, entry.path))
        step = max(needed, self.limit // 10)  # small, since other processes may be filling it too
        excess = sum(size for _, size, _ in entries) + step - self.limit
        for _, size, path in sorted(entries):
            if excess <= 0:
                break
            with suppress(OSError):
                Path(path).unlink()
                excess -= size
        return step


def _listed(folder: Path) -> list[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return list(entries)
    return []


def _checksum(key: str, data: bytes | memoryview) -> bytes:
    """Eight bytes, which keeps the arrays behind it aligned."""
    return xxhash.xxh3_64_digest(data, seed=int(key[:16], 16))


def store() -> Store:
    """The store that ``HUBCORE_CACHE_DIR`` and ``HUBCORE_CACHE_MB`` describe."""
    return _store(os.environ.get("HUBCORE_CACHE_DIR"), os.environ.get("HUBCORE_CACHE_MB"))


@cache
def _store(folder: str | None, megabytes: str | None) -> Store:
    try:
        limit = max(0, int(float(megabytes or DEFAULT_MEGABYTES) * 1e6))
    except (ValueError, OverflowError):
        raise HubcoreError(
            f"HUBCORE_CACHE_MB is {megabytes!r}. Give a number of megabytes, or 0 for no cache."
        ) from None
    if not folder:
        from platformdirs import user_cache_dir

        folder = user_cache_dir("hubcore", appauthor=False)
    return Store(Path(folder).expanduser().absolute(), limit)
