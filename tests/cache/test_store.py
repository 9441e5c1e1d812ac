import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import hubcore
from hubcore.cache import file_digests
from hubcore.cache.store import Store, cache_key, content_digest, store


def entries(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_the_size_stays_under_the_limit_and_the_entries_in_use_stay(tmp_path):
    kept = Store(tmp_path, 20_000)
    (tmp_path / "notes.txt").write_text("not ours")
    kept.put(cache_key("in use"), b"x" * 1000)
    for number in range(100):
        kept.put(cache_key(number), b"y" * 1000)
        os.utime(kept._path(cache_key(number)), (number, number))
        assert kept.get(cache_key("in use")) is not None
        assert sum(path.stat().st_size for path in entries(kept.folder)) <= 20_000
    assert kept.get(cache_key(0)) is None and kept.get(cache_key(99)) is not None
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"!"])
def test_a_damaged_entry_is_absent(tmp_path, damage):
    kept = Store(tmp_path, 10_000)
    kept.put(cache_key("a"), b"some bytes")
    (path,) = entries(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    assert kept.get(cache_key("a")) is None


def test_writers_at_once_never_show_half_an_entry(tmp_path):
    def work(number):
        kept, seen = Store(tmp_path, 400_000), set()
        for turn in range(40):
            kept.put(cache_key(turn % 9), bytes([number]) * 50_000)
            seen.add(bytes(kept.get(cache_key(turn % 9)) or b""))
        return seen

    with ThreadPoolExecutor(3) as pool:
        seen = set().union(*pool.map(work, range(3)))
    assert seen - {b""} == {bytes([number]) * 50_000 for number in range(3)}


def test_a_folder_that_cannot_be_made_does_no_harm(tmp_path):
    (tmp_path / "file").touch()
    kept = Store(tmp_path / "file", 10_000)
    kept.put(cache_key("a"), b"bytes")
    assert kept.get(cache_key("a")) is None


def test_a_limit_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv("HUBCORE_CACHE_MB", "2 GB")
    with pytest.raises(hubcore.HubcoreError, match="HUBCORE_CACHE_MB is '2 GB'"):
        store()


def test_a_file_is_not_taken_on_trust_while_it_is_new(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("one")
    digests = file_digests.FileDigests(Store(tmp_path / "cache", 10_000), tmp_path)
    digests.of("a", lambda path: (tmp_path / path).read_bytes())
    assert digests.known("a") is None
    monkeypatch.setattr(file_digests, "SETTLING_SECONDS", -1)
    digests.of("a", lambda path: (tmp_path / path).read_bytes())
    assert digests.known("a") == content_digest(b"one")
    before = (tmp_path / "a").stat()
    (tmp_path / "b").write_text("two")
    os.utime((tmp_path / "b").replace(tmp_path / "a"), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert digests.known("a") is None
