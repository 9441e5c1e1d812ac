"""A hub in an S3 bucket, read through a mirror in the cache folder.

The mirror has a file for each key of the bucket, so that listing and globbing work as in a clone. A file is
an empty placeholder until ``hub.path``, ``hub.read`` or ``hub.fetch`` asks for it. Once downloaded it
carries the key's size and time, which is how a later command knows that it has not changed.
"""

import atexit
import os
import posixpath
import tempfile
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import fs

from hubcore.cache import SETTLING_SECONDS, digest, store
from hubcore.errors import HubcoreError, ReadFailure, Skipped, call_folder, listing
from hubcore.hub.hub import Hub
from hubcore.hub.layout import name_of
from hubcore.hub.rounds import Moment
from hubcore.tables.files import MAX_FILE_BYTES, write_atomic
from hubcore.workers import progress

CREDENTIALS = "HUBCORE_S3_CREDENTIALS"
# The hubverse keeps submissions here as they came, and their Parquet conversions in model-output.
RAW = "raw/model-output/"
DOWNLOADS_AT_ONCE = 8
TIMEOUT_SECONDS = 30
LONGEST_NAME = 255


class BucketFile(NamedTuple):
    key: str  # with the bucket's name in front, as pyarrow takes it
    size: int
    mtime_ns: int


class Bucket:
    """The files at an address, as they were listed when the hub was opened."""

    def __init__(self, location: str) -> None:
        self.address = f"s3://{location}"
        self.endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        if not _is_plain(location):
            raise HubcoreError(f"{self.address} is not an address. Give s3://BUCKET or s3://BUCKET/FOLDER.")
        try:
            self._client = self._connect(location.partition("/")[0])
            is_hub = self._client.get_file_info(f"{location}/hub-config").type == fs.FileType.Directory
            found = self._client.get_file_info(fs.FileSelector(location, recursive=True)) if is_hub else []
        except (OSError, pa.ArrowException) as error:
            raise ReadFailure(
                f"{self.address}: cannot be listed ({error}). Check the address and your connection. "
                f"For a private bucket, set {CREDENTIALS}=1 to use your AWS credentials."
            ) from error
        if not is_hub:
            raise HubcoreError(
                f"{self.address} is not a hub: it has no hub-config folder. Check the address."
            )
        self.files: dict[str, BucketFile] = {}
        self.originals: dict[str, BucketFile] = {}  # by the path that they have in a clone
        for file in (BucketFile(one.path, one.size, one.mtime_ns) for one in found if one.is_file):
            if (path := file.key.removeprefix(f"{location}/")).startswith(RAW):
                self.originals[path.removeprefix("raw/")] = file
            else:
                self.files[path] = file

    def _connect(self, name: str) -> Any:
        if (choice := os.environ.get(CREDENTIALS) or "0") not in ("0", "1"):
            raise HubcoreError(f"{CREDENTIALS} is {choice!r}. Give 1 to use your AWS credentials, or 0.")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
        return fs.S3FileSystem(
            anonymous=choice == "0",
            endpoint_override=self.endpoint,
            region=region if self.endpoint else fs.resolve_s3_region(name),
            connect_timeout=TIMEOUT_SECONDS,
            request_timeout=TIMEOUT_SECONDS,
        )

    def download(self, file: BucketFile) -> bytes:
        with self._client.open_input_file(file.key) as stream:
            if stream.size() != file.size:
                raise OSError("it has changed since the bucket was listed")
            # pyarrow takes a short answer for a whole one. So mark the last byte, and see that it is
            # overwritten. The second mark is for a file that ends in the first.
            data = bytearray(file.size)
            for mark in (0xA5, 0x5A):
                data[-1] = mark
                stream.seek(0)
                if stream.readinto(data) == file.size and data[-1] != mark:
                    return bytes(data)
        raise OSError("it was cut short")


def _is_plain(path: str) -> bool:
    """Tell whether a key can be a path below a folder.

    >>> [_is_plain(key) for key in ("a/b.csv", "a/../../b.csv", "/b.csv", "a//b.csv")]
    [True, False, False, False]
    """
    forbidden = '\0\\:*?"<>|' if os.name == "nt" else "\0"
    names = path.split("/")
    is_usable = all(name not in ("", ".", "..") and len(name.encode()) <= LONGEST_NAME for name in names)
    return is_usable and not any(character in path for character in forbidden)


class Mirror:
    """A folder that stands for some files of a bucket. ``files`` has them by their path in the hub."""

    def __init__(self, bucket: Bucket, files: Mapping[str, BucketFile], view: str = "") -> None:
        self.bucket = bucket
        plain = [path for path in files if _is_plain(path)]
        folders = {path[:end] for path in plain for end, character in enumerate(path) if character == "/"}
        self.files = {path: files[path] for path in plain if path not in folders}
        self.unusable = files.keys() - self.files.keys()
        self._home = _mirrors_folder() / digest(bucket.endpoint, bucket.address, view)[:16]
        self.root = self._home / posixpath.basename(bucket.address)
        self._fresh: set[str] = set()  # downloaded by this command, and too new to be trusted by the next
        call_folder(self.root, bucket.address)
        try:
            self._match_listing(folders)
        except OSError as error:
            raise ReadFailure(
                f"{bucket.address}: cannot be mirrored in the cache ({error.strerror}). Free some space, or "
                "set HUBCORE_CACHE_DIR to another folder."
            ) from error

    def _match_listing(self, folders: set[str]) -> None:
        """Remove what the bucket no longer has, and put a placeholder for each new or changed file."""
        missing = set(self.files)
        for folder, _, names in os.walk(self.root, topdown=False):
            relative = Path(folder).relative_to(self.root).as_posix()
            for path in (posixpath.normpath(f"{relative}/{name}") for name in names):
                if path not in self.files:
                    (self.root / path).unlink(missing_ok=True)
                elif not self.has(path) and (self.root / path).stat().st_size:
                    os.truncate(self.root / path, 0)
                missing.discard(path)
            if relative != "." and relative not in folders:
                with suppress(FileNotFoundError):
                    Path(folder).rmdir()
        for folder in folders:
            (self.root / folder).mkdir(parents=True, exist_ok=True)
        for path in missing:
            (self.root / path).open("ab").close()

    def has(self, path: str) -> bool:
        """Tell whether the mirror has the content that the bucket listed."""
        try:
            status, file = (self.root / path).stat(), self.files[path]
        except FileNotFoundError:
            return False
        is_same = status.st_mtime_ns == file.mtime_ns or path in self._fresh or not file.size
        return is_same and status.st_size == file.size

    def fetch(self, paths: Iterable[str]) -> None:
        """Download those of the files that are not here yet, several at a time."""
        listed = (path for path in dict.fromkeys(paths) if path in self.files)
        wanted = [path for path in listed if self.files[path].size <= MAX_FILE_BYTES and not self.has(path)]
        if not wanted:
            return
        with ThreadPoolExecutor(DOWNLOADS_AT_ONCE) as pool, progress("Downloading", len(wanted)) as advance:
            downloads = {pool.submit(self._download, path): path for path in wanted}
            try:
                for download in as_completed(downloads):
                    if error := download.exception():
                        raise ReadFailure(
                            f"s3://{self.files[downloads[download]].key}: cannot be downloaded ({error}). "
                            "Run the command again."
                        ) from error
                    advance()
            finally:
                pool.shutdown(cancel_futures=True)

    def _download(self, path: str) -> None:
        file = self.files[path]
        # S3 gives times in whole seconds, so a file this new could change again and keep its time.
        is_settled = time.time() - file.mtime_ns / 1e9 >= SETTLING_SECONDS
        write_atomic(self.root / path, self.bucket.download(file), scratch=self._home / ".partial")
        if is_settled:
            os.utime(self.root / path, ns=(file.mtime_ns, file.mtime_ns))
        self._fresh.add(path)


def _mirrors_folder() -> Path:
    """Return the cache's folder for mirrors, or without a cache one that ends with this process."""
    if (kept := store()).limit:
        with suppress(OSError):
            kept.mirrors.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(kept.mirrors, os.W_OK):
                return kept.mirrors.resolve()
    return Path(_temporary_folder().name).resolve()


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="hubcore-", ignore_cleanup_errors=True)


class RemoteHub(Hub):
    """A hub whose files are downloaded when they are asked for. It cannot be written, and has no past."""

    has_history = False

    def __init__(self, mirror: Mirror, at: Moment | None = None) -> None:
        self._mirror = mirror
        mirror.fetch(path for path in mirror.files if path.startswith("hub-config/"))
        super().__init__(mirror.root, at)

    def _afresh(self, at: Moment | None) -> Hub:
        return RemoteHub(self._mirror, at)

    def _in_bucket(self, path: str | Path) -> str:
        return Path(os.path.relpath(self.root / path, self.root)).as_posix()

    def fetch(self, paths: Iterable[str | Path]) -> None:
        self._mirror.fetch(map(self._in_bucket, paths))

    def size_of(self, relative: str) -> int:
        file = self._mirror.files.get(self._in_bucket(relative))
        return file.size if file else super().size_of(relative)

    def path(self, relative: str | Path) -> Path:
        path, name = super().path(relative), self._in_bucket(relative)
        if (file := self._mirror.files.get(name)) is None:
            if path.is_file():  # a placeholder that another process made from a later listing
                raise self._changed(name)
        elif file.size > MAX_FILE_BYTES:
            raise HubcoreError(f"{name}: has {file.size:,} bytes, over the limit of {MAX_FILE_BYTES:,}.")
        self._mirror.fetch([name])
        return path

    def read(self, relative: str, limit: int = MAX_FILE_BYTES) -> bytes:
        if len(data := super().read(relative, limit)) != self.size_of(relative):
            raise self._changed(relative)
        return data

    def _changed(self, name: str) -> ReadFailure:
        return ReadFailure(f"{self._mirror.bucket.address}/{name}: changed while it was read. Run again.")

    def require_clone(self, purpose: str) -> None:
        raise HubcoreError(
            f"{self._mirror.bucket.address} can only be read, and {purpose} needs a clone. Clone the hub's "
            "git repository, and give that folder as the hub."
        )

    def folder_to_validate(self, paths: Iterable[str]) -> Path:
        """Return a folder with the originals from ``raw/``, since the conversions have added columns.

        Of the submissions, it has those at the paths and each model's last, which shows how it names samples.
        """
        mirror, bucket = self._mirror, self._mirror.bucket
        if bucket.originals:
            others = {path: one for path, one in bucket.files.items() if not path.startswith("model-output/")}
            mirror = Mirror(bucket, others | bucket.originals, view=RAW)
        submissions = _submissions(mirror.files)
        last = {posixpath.dirname(path): path for path in submissions.values()}
        tops = tuple(f"{self._in_bucket(path)}/" for path in paths)
        named = (path for path in submissions.values() if "./" in tops or f"{path}/".startswith(tops))
        mirror.fetch([*(mirror.files.keys() - submissions.values()), *last.values(), *named])
        return mirror.root


def _submissions(paths: Iterable[str]) -> dict[tuple[str, str], str]:
    """Return the paths that are named as submissions, by model and round, in that order."""
    return {
        (name.model_id, name.round_id): path
        for path in sorted(paths)
        if (name := name_of(path)) and Path(path).parent.name == name.model_id
    }


def open_bucket(location: str, at: Moment | None = None) -> Hub:
    """List ``BUCKET`` or ``BUCKET/FOLDER``, bring its mirror up to date, and return it as a hub."""
    bucket = Bucket(location)
    store().trim_mirrors()
    atexit.unregister(store().trim_mirrors)
    atexit.register(store().trim_mirrors)
    mirror = Mirror(bucket, bucket.files)
    hub = RemoteHub(mirror, at)
    if mirror.unusable:
        hub.warn_once(Skipped(mirror.unusable, f"its key in {bucket.address} cannot be the path of a file."))
    originals, converted = _submissions(bucket.originals), _submissions(mirror.files)
    if lost := [path for key, path in originals.items() if key not in converted]:
        hub.warn_once(
            f"{bucket.address} has no converted copy of {listing(lost, 3)}, so these forecasts are left out. "
            "A clone of the hub has them."
        )
    return hub
