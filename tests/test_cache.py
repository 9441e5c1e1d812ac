import logging
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import hubcore
from hubcore import cache
from hubcore.cache import Store, cached, content_digest, digest, store
from hubcore.errors import ONCE, ReadFailure, log
from hubcore.hub.hub import Hub
from support.tiny_hub import make_tiny_hub


def entries(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_the_size_stays_under_the_limit_and_the_entries_in_use_stay(tmp_path):
    kept = Store(tmp_path, 20_000)
    (tmp_path / "notes.txt").write_text("not ours")
    kept.put(digest("in use"), b"x" * 1000)
    for number in range(100):
        kept.put(digest(number), b"y" * 1000)
        os.utime(kept._path(digest(number)), (number, number))
        assert kept.get(digest("in use")) is not None
        assert sum(path.stat().st_size for path in entries(kept.folder)) <= 20_000
    assert kept.get(digest(0)) is None and kept.get(digest(99)) is not None
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"!"])
def test_a_damaged_entry_is_absent(tmp_path, damage):
    kept = Store(tmp_path, 10_000)
    kept.put(digest("a"), b"some bytes")
    (path,) = entries(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    assert kept.get(digest("a")) is None


def test_writers_at_once_never_show_half_an_entry(tmp_path):
    def work(number):
        kept, seen = Store(tmp_path, 400_000), set()
        for turn in range(40):
            kept.put(digest(turn % 9), bytes([number]) * 50_000)
            seen.add(bytes(kept.get(digest(turn % 9)) or b""))
        return seen

    with ThreadPoolExecutor(3) as pool:
        seen = set().union(*pool.map(work, range(3)))
    assert seen - {b""} == {bytes([number]) * 50_000 for number in range(3)}


def test_a_folder_that_cannot_be_made_does_no_harm(tmp_path):
    (tmp_path / "file").touch()
    kept = Store(tmp_path / "file", 10_000)
    kept.put(digest("a"), b"bytes")
    assert kept.get(digest("a")) is None


def test_a_limit_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv("HUBCORE_CACHE_MB", "2 GB")
    with pytest.raises(hubcore.HubcoreError, match="HUBCORE_CACHE_MB is '2 GB'"):
        store()


def test_a_file_is_not_taken_on_trust_while_it_is_new(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("one")
    digests = cache.FileDigests(tmp_path)
    digests.of("a", lambda path: (tmp_path / path).read_bytes())
    assert digests.known("a") is None
    monkeypatch.setattr(cache, "SETTLING_SECONDS", -1)
    digests.of("a", lambda path: (tmp_path / path).read_bytes())
    assert digests.known("a") == content_digest(b"one")
    before = (tmp_path / "a").stat()
    (tmp_path / "b").write_text("two")
    os.utime((tmp_path / "b").replace(tmp_path / "a"), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert digests.known("a") is None


def test_warnings_come_again_with_a_result_even_if_they_were_not_shown_at_first(tmp_path, caplog):
    calls = []

    def compute():
        calls.append(log.warning("The data are odd."))
        log.warning("Wrote a file.", extra=ONCE)
        return 7

    with caplog.at_level(logging.ERROR, "hubcore"):
        assert cached("test", str(tmp_path), compute) == 7
    assert cached("test", str(tmp_path), compute) == 7
    assert len(calls) == 1 and caplog.messages == ["The data are odd."]


def test_a_result_that_rests_on_a_read_failure_is_not_stored(tmp_path):
    hub = Hub(make_tiny_hub(tmp_path))

    def forgiving():
        with suppress(ReadFailure):
            raise ReadFailure("git did not answer")
        return "nothing there"

    for _ in range(2):  # the second time, the hub remembers the value
        assert cached("test", str(tmp_path), lambda: hub.remember("git", forgiving)) == "nothing there"
    assert cached("test", str(tmp_path), lambda: "found") == "found"
