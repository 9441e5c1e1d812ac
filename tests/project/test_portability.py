"""What differs on Windows and macOS. These tests run there as they are, and simulate it on Linux."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import hubcore
from support import small_hub, tiny_hub
from support.hubs import put
from support.repository import commit, git
from support.shared import ROOT


def on_code_page(*arguments, **variables):
    """Run the command with streams in cp1252, as Windows opens them."""
    code = "import sys, hubcore.cli; sys.stdout.reconfigure(encoding='cp1252'); hubcore.cli.main()"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONIOENCODING"}
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, env=environment | variables, capture_output=True)


def test_a_code_page_can_list_the_plugins():
    done = on_code_page("plugins", "list", PYTHONIOENCODING="cp1252")
    assert (done.returncode, b"baseline" in done.stdout) == (0, True)


@pytest.mark.parametrize(
    ("variables", "shown"), [({}, "−1".encode()), ({"PYTHONIOENCODING": "cp1252"}, rb"\u22121")]
)
def test_a_character_outside_the_code_page_is_still_shown(tmp_path, variables, shown):
    hub, rows = small_hub.make_small_hub(tmp_path), small_hub.valid_rows()
    put(hub, small_hub.PATH, small_hub.as_csv([rows[0] | {"value": "−1"}, *rows[1:]]))
    done = on_code_page("validate", "--hub", hub, **variables)
    assert (done.returncode, done.stderr) == (1, b"")
    assert shown in done.stdout


def test_a_clone_with_crlf_line_endings_is_the_same_hub(tmp_path):
    hub, clone = tiny_hub.make_tiny_hub(tmp_path / "hub"), tmp_path / "clone"

    def run(folder):
        forecasts = hubcore.forecast(folder, "team-model", plugin="rolling_mean")
        return {*forecasts.status, *hubcore.ensemble(folder, "team-mean", plugin="mean").status}

    assert run(hub) == {"written"}
    commit(hub, None)
    git(tmp_path, "clone", "--config", "core.autocrlf=true", hub, clone)
    assert b"\r\n" in next(clone.glob("model-output/team-model/*.csv")).read_bytes()
    assert run(clone) == run(hub)
    assert hubcore.validate(clone, since="origin/main").summary == "1 passed, 0 failed"
    assert hubcore.score(clone).equals(hubcore.score(hub))


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R (Debian's r-base-core)")
def test_the_manuals_r_model_writes_valid_submissions(cli, tmp_path, monkeypatch):
    page = (ROOT / "docs/methods/forecasters/command.md").read_text(encoding="utf-8")
    (tmp_path / "my model.R").write_text(re.search(r"^```r\n(.*?)^```", page, re.S | re.M)[1])
    monkeypatch.chdir(tmp_path)
    hub = tiny_hub.make_tiny_hub(tmp_path / "hub")
    setting = 'command=Rscript "my model.R"'
    done = cli("forecast", "team-walk", "--plugin", "command", "--set", setting, "--hub", hub, "--jobs", 1)
    assert done.exit_code == 0, done.stderr
    assert set(hubcore.read_forecasts(hub).model_id) == {"team-walk"}
    assert hubcore.validate(hub).ok
