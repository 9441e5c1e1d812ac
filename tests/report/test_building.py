"""The folder: what is written, replaced and refused. These tests need no browser."""

import base64
import errno
import os
import re
import shutil
import subprocess
import sys
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import hubcore
from hubcore.report.encoding import pack
from support.hubs import files_of, put
from support.report import configure


def test_command_prints_the_index_and_honours_settings(cli, hub):
    configure(hub, report={"out": "public/scores", "title": "Our hub"}, analyses={"absent": {}})
    result = cli("report", "--hub", hub)
    assert (result.exit_code, result.stdout) == (1, f"{hub / 'public/scores/index.html'}\n")
    assert "Warning: The analysis absent failed" in result.stderr
    assert "<h1>Our hub</h1>" in Path(result.stdout.strip()).read_text()


def test_same_inputs_give_the_same_bytes_anywhere(hub, tmp_path):
    put(hub, "model-output/a-steady/notes.txt", "a stray file, which the page names")
    moved = shutil.copytree(hub, tmp_path / "elsewhere")
    command = [sys.executable, "-m", "hubcore", "report", "--hub", moved]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert files_of(hubcore.build_report(hub).parent) == files_of(moved / "site")


def test_a_run_gives_the_report_that_the_command_gives(hub, tmp_path):
    put(hub, "model-output/a-steady/notes.txt", "a stray file")
    put(hub, "model-output/c-broken/2025-01-04-c-broken.csv", "no,table")
    put(hub, "hub-config/admin.json", "// a comment\n" + (hub / "hub-config/admin.json").read_text())
    of_run = files_of(hubcore.run(hub).report.parent)
    assert of_run == files_of(hubcore.build_report(hub, out=tmp_path / "alone").parent)
    assert all(text in of_run["index.html"] for text in (b"notes.txt", b"c-broken.csv", b"has a comment"))


def test_the_page_offers_a_target_only_the_rounds_and_models_that_have_it(hub):
    first = min(path.name[:10] for path in hub.glob("model-output/*/*.csv"))
    for path in [*hub.glob(f"model-output/*/{first}-*.csv"), *hub.glob("model-output/a-steady/*.csv")]:
        path.write_text("".join(line for line in path.read_text().splitlines(True) if "trend" not in line))
    site = hubcore.build_report(hub).parent
    counts, trends = (next(site.glob(f"*/forecasts-{number}.js")).read_text() for number in (0, 1))
    for name in (f'["{first}"', '"a-steady"'):
        assert name in counts and name not in trends


def test_rebuilding_replaces_our_files_and_keeps_others(hub, tmp_path):
    site = hubcore.build_report(hub).parent
    put(site, "notes.txt", "mine")
    shutil.rmtree(hub / "model-output/c-rare")
    hubcore.build_report(hub)
    next(site.glob("*/roster.js")).unlink()
    hubcore.build_report(hub)
    clean = hubcore.build_report(hub, out=tmp_path / "clean").parent
    assert files_of(site) == files_of(clean) | {"notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["index.html", "thesis.tex"])
def test_a_folder_that_is_not_our_report_is_refused(cli, hub, tmp_path, name):
    put(tmp_path, f"theirs/{name}", "<p>theirs</p>")
    result = cli("report", "--hub", hub, "--out", tmp_path / "theirs")
    assert result.exit_code == 2 and f"is not a hubcore report, and holds {name}" in result.stderr
    assert files_of(tmp_path / "theirs") == {name: b"<p>theirs</p>"}


def test_a_fresh_pages_branch_is_accepted(hub):
    put(hub, "site/.git/HEAD", "ref")
    put(hub, "site/CNAME", "hub.example.org")
    assert {".git/HEAD", "CNAME", "index.html"} <= set(files_of(hubcore.build_report(hub).parent))


@pytest.mark.parametrize(("out", "cause"), [("../up", "outside the hub"), ("model-output/x", "model-output")])
def test_settings_cannot_send_the_report_astray(hub, out, cause):
    configure(hub, report={"out": out})
    with pytest.raises(hubcore.HubcoreError, match=cause):
        hubcore.build_report(hub)
    assert not (hub / out).exists()


def test_a_full_disk_leaves_the_earlier_report(hub, monkeypatch):
    before = files_of(site := hubcore.build_report(hub).parent)
    shutil.rmtree(hub / "model-output/c-rare")
    write = Path.write_bytes

    def until_full(path, data):
        if path.name == "plotly.min.js":
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    with pytest.raises(hubcore.HubcoreError, match="No space left"):
        hubcore.build_report(hub)
    assert files_of(site) == before


def test_a_build_killed_at_its_last_step_leaves_the_earlier_report(hub, tmp_path):
    before = files_of(site := hubcore.build_report(hub).parent)
    shutil.rmtree(hub / "model-output/c-rare")
    dying = "import os, sys, hubcore; os.fsync = lambda _: os._exit(9); hubcore.build_report(sys.argv[1])"
    assert subprocess.run([sys.executable, "-c", dying, hub]).returncode == 9
    assert before.items() < files_of(site).items()
    hubcore.build_report(hub)
    assert files_of(site) == files_of(hubcore.build_report(hub, out=tmp_path / "clean").parent)


def test_two_builds_at_once_give_one_whole_report(hub, tmp_path):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(hubcore.build_report, [hub, hub])
    assert first == second
    assert files_of(first.parent) == files_of(hubcore.build_report(hub, out=tmp_path / "clean").parent)


def test_an_unknown_baseline_is_a_warning(cli, hub):
    configure(hub, score={"baseline": "hub-baselin"})
    result = cli("report", "--hub", hub)
    assert result.exit_code == 0 and "Did you mean 'hub-baseline'" in result.stderr


@given(st.lists(st.floats(), max_size=20) | st.lists(st.integers(-1, 256), max_size=20))
@example(np.random.default_rng(0).lognormal(size=5000).tolist())
def test_packing_keeps_six_digits_of_any_number(values):
    packed = pack({"x": np.array(values, dtype=float)})
    kind = np.dtype(packed["types"]["x"].split(" in ")[-1])
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["packed"]), wbits=-15), np.uint8)
    restored = np.frombuffer(planes.reshape(kind.itemsize, len(values)).T.tobytes(), kind)
    np.testing.assert_allclose(restored, values, rtol=1e-7, atol=1e-37)


def test_the_scripts_declare_each_name_once_use_it_and_cite_files_that_exist():
    package = Path(hubcore.__file__).parent
    text = "\n".join(path.read_text() for path in package.glob("report/static/*.js"))
    names = re.findall(r"^(?:async function|function|const|let) (\w+)", text, re.MULTILINE)
    uses = Counter(re.findall(r"\w+", text))
    assert len(names) == len(set(names)) > 200
    assert [name for name in names if uses[name] < 2] == ["receive"]  # which the data files call
    assert [name for name in re.findall(r"[\w/]+\.py\b", text) if not any(package.rglob(name))] == []
