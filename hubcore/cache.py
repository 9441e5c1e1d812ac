"""Keep results in a folder outside the hub, under a digest of all that decides them.

Nothing depends on an entry being there. An entry is renamed into place and starts with a checksum, so a
kill, a second process or a damaged disk can only make it absent. Entries are never pickles.
"""

import dataclasses
import json
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import xxhash

from hubcore.errors import HubcoreError, Message, Transcript, log, recording

FORMAT = "entries-v1"
MIRRORS = "buckets-v1"
DEFAULT_MEGABYTES = 2000


T = TypeVar("T")
Bytes = bytes | memoryview
_SCALARS = frozenset({str, int, float, bool, type(None)})


def content_digest(data: Bytes) -> str:
    """Return the digest of some bytes, such as a file's."""
    return xxhash.xxh3_128_hexdigest(data)


def digest(*parts: object, describe: Callable[[Any], Any] = lambda value: value) -> str:
    """Return a digest of values that is the same in every process.

    It follows containers and dataclasses, and takes bytes and arrays by their content. Anything else counts
    by its ``repr``, unless ``describe`` returns something to take in its place.

    >>> digest({"a", "b"}, [1]) == digest({"b", "a"}, [1]), digest("a", "b") == digest("ab")
    (True, False)
    """

    def text(value: Any) -> str:
        if type(value) in _SCALARS:
            return repr(value)
        if isinstance(value, list | tuple):
            are_scalars = _SCALARS.issuperset(map(type, value))  # as a hub's long lists of dates are
            return f"[{','.join(map(repr if are_scalars else text, value))}]"
        if isinstance(value, Mapping):
            return text(list(value.items()))
        if isinstance(value, Set):
            return text(sorted(map(text, value)))
        if isinstance(value, bytes | memoryview):
            return content_digest(value)
        if (described := describe(value)) is not value:
            return text(described)
        if hasattr(value, "__array_interface__"):
            cells = repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
            return text([value.shape, str(value.dtype), cells])
        if dataclasses.is_dataclass(value):
            return text([getattr(value, field.name) for field in dataclasses.fields(value)])
        return repr(value)

    return content_digest(text(parts).encode(errors="surrogatepass"))


class Codec(NamedTuple, Generic[T]):
    """How a kind of value becomes bytes, and back. Large ones can come in parts, which saves a copy."""

    encode: Callable[[T], Bytes | list[Bytes]]
    decode: Callable[[memoryview], T]


JSON: Codec[Any] = Codec(lambda value: json.dumps(value).encode(), lambda data: json.loads(bytes(data)))


def cached(
    name: str, key: object, compute: Callable[[], T], codec: Codec[T] = JSON, shown: set[str] | None = None
) -> T:
    """Return what ``compute`` returns, from the cache if it is there, and log again what it logged.

    ``key`` must hold all that decides the result, in a form that ``digest`` takes; None bypasses the cache.
    Nothing is stored if ``compute`` raises, returns None or met a ``ReadFailure``. Pass ``hub.shown`` as
    ``shown`` if it calls ``hub.warn_once``.
    """
    if key is None:
        return compute()
    entry = CacheEntry(name, key, codec)
    if (value := entry.get(shown)) is None:
        with recording() as transcript:
            value = compute()
        entry.put(value, transcript)
    return value


class CacheEntry(Generic[T]):
    """The two halves of ``cached``, for results that are computed elsewhere, such as in a worker."""

    def __init__(self, name: str, key: object, codec: Codec[T] = JSON) -> None:
        self._store, self._codec = store(), codec
        self._key = digest(_code_version(), name, key) if self._store.limit else ""

    def get(self, shown: set[str] | None = None) -> T | None:
        """Return the stored value and log its messages again, or return None."""
        if (data := self._store.get(self._key)) is None:
            return None
        start = 8 + int.from_bytes(data[:8])
        for fields in json.loads(bytes(data[8:start])):
            log.show(Message(*fields), set() if shown is None else shown)
        return self._codec.decode(data[start:])

    def put(self, value: T, transcript: Transcript | None = None) -> None:
        if not self._key or value is None or (transcript and transcript.read_failed):
            return
        messages = json.dumps(transcript.messages if transcript else []).encode()
        messages += b" " * (-len(messages) % 8)  # keeps the arrays behind it aligned
        encoded = self._codec.encode(value)
        parts = encoded if isinstance(encoded, list) else [encoded]
        self._store.put(self._key, len(messages).to_bytes(8), messages, *parts)


@cache
def _code_version() -> str:
    """Return a digest of hubcore's own files and of the versions of Python and the installed packages."""
    own = sorted(
        str(path) for path in Path(__file__).parent.rglob("*.*") if path.parent.name != "__pycache__"
    )
    # The folder names of distributions hold their versions, and are much quicker to read than metadata.
    installed = sorted(path.name for folder in set(sys.path) for path in Path(folder).glob("*.dist-info"))
    return digest([Path(path).read_bytes() for path in own], sys.version, installed)


class Store:
    """A folder with a file for each entry. A limit of 0 keeps nothing, and a failed write does no harm."""

    def __init__(self, folder: Path, limit: int) -> None:
        self.folder, self.limit = folder / FORMAT, limit
        self.mirrors = folder / MIRRORS
        self._room: int | None = None  # bytes that may be added before the folder is measured again
        self._is_writable = True

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Only read entries within the block."""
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

    def put(self, key: str, *parts: Bytes) -> None:
        size = 8 + sum(memoryview(part).nbytes for part in parts)
        if not self._is_writable or size > self.limit // 2:
            return
        if self._room is None or self._room < size:
            self._room = self._make_room(size)
        self._room -= size
        path = self._path(key)
        temporary = f"{path}.{os.urandom(8).hex()}.tmp"
        try:
            if not os.access(folder := path.removesuffix(key), os.F_OK):
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                Path(folder).mkdir(exist_ok=True)
            with open(temporary, "wb") as file:  # noqa: PTH123
                file.writelines([_checksum(key, *parts), *parts])
            os.replace(temporary, path)  # noqa: PTH105
        except OSError:
            with suppress(OSError):
                Path(temporary).unlink()

    def trim_mirrors(self) -> None:
        """Empty the oldest downloads until mirrors of buckets take at most half of the limit.

        The files stay, as placeholders: in a mirror, an absent file is one that the bucket lacks.
        """
        if not self.limit:
            return
        downloads = self._downloads()
        excess = sum(size for _, size, _ in downloads) - self.limit // 2
        for _, size, path in sorted(downloads):
            if excess > 0:
                with suppress(OSError):
                    os.truncate(path, 0)
                    excess -= size
        self._room = self._make_room(0)

    def _downloads(self) -> list[tuple[int, int, Path]]:
        """Return the time, size and path of each file that mirrors have downloaded."""
        found = []
        for path in (Path(folder, name) for folder, _, names in os.walk(self.mirrors) for name in names):
            with suppress(OSError):
                if (status := path.stat()).st_size:
                    found.append((status.st_ctime_ns, status.st_size, path))
        return found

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
        mirrored = min(sum(size for _, size, _ in self._downloads()), self.limit // 2)
        excess = sum(size for _, size, _ in entries) + mirrored + step - self.limit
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


def _checksum(key: str, *parts: Bytes) -> bytes:
    """Return eight bytes, a length that keeps the arrays behind it aligned."""
    checksum = xxhash.xxh3_64(seed=int(key[:16], 16))
    for part in parts:
        checksum.update(part)
    return checksum.digest()


def store() -> Store:
    """Return the store that ``HUBCORE_CACHE_DIR`` and ``HUBCORE_CACHE_MB`` describe."""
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


# A file written this recently could change again within one tick of the file system's clock.
SETTLING_SECONDS = 2.0

Read = Callable[[str], bytes]


def file_stamp(path: str) -> str | None:
    """Return a text that changes whenever the file does, or None while the file is too new to tell."""
    try:
        status = os.lstat(path)
    except (OSError, ValueError):
        return None
    is_new = time.time() - max(status.st_mtime, status.st_ctime) < SETTLING_SECONDS
    if is_new or not stat.S_ISREG(status.st_mode):
        return None
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


class FileDigests:
    """The digests of a folder's files, kept so that untouched files are not read again.

    Paths are relative to ``root``. The caller's ``read`` enforces its limits, and raises its errors.
    """

    def __init__(self, root: Path) -> None:
        self._root, self._entry = root, CacheEntry[dict[str, list[str]]]("file digests", str(root))
        self._known = self._entry.get() or {}
        self._unsaved = 0

    def known(self, path: str) -> str | None:
        """Return the digest of a file that has not been touched since it was last read."""
        stamp, digest = self._known.get(path, ("", ""))
        return digest if stamp and stamp == file_stamp(f"{self._root}/{path}") else None

    def read(self, path: str, read: Read) -> tuple[bytes, str]:
        """Return the file's bytes and their digest."""
        stamp = file_stamp(f"{self._root}/{path}")  # first, so that a change while reading shows later
        data = read(path)
        digest = content_digest(data)
        if stamp and store().limit and self._known.get(path) != [stamp, digest]:
            self._known[path], self._unsaved = [stamp, digest], self._unsaved + 1
        return data, digest

    def of(self, path: str, read: Read) -> str:
        return self.known(path) or self.read(path, read)[1]

    def save(self) -> None:
        """Store the digests once 2% are new: callers save after each batch, and each save writes them all."""
        if self._unsaved > len(self._known) // 50:
            self._entry.put(self._known)
            self._unsaved = 0


def file_digests(root: Path) -> FileDigests:
    return _file_digests(store(), root)


@lru_cache(maxsize=4)
def _file_digests(kept_in: Store, root: Path) -> FileDigests:
    return FileDigests(root)
