"""Run the code blocks of each guide in order, and compare what they print with what the guide shows.

A ``console`` block has commands after ``$`` and their output, in which ``...`` stands for anything. An ``sh``
block has only commands. A ``python`` block prints the ``text`` block that comes right after it, if any.
A comment on the line before a block can say:

    <!-- not run: REASON -->    for a block that needs the network or a real hub
    <!-- saved as PATH -->      the block is the content of a file
    <!-- status 1 -->           the exit status of its last command

``<!-- setup`` starts a comment with commands that the reader need not see; ``clock TIME`` sets the clock.
With RENEW_GUIDES=1, as in ``make docs``, output that differs is written into the guide.
"""

import datetime as dt
import difflib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from hubcore.cli import cli
from hubcore.hub import rounds
from hubcore.plugin.registry import registry
from support.shared import ROOT

GUIDES = sorted((ROOT / "docs/guides").glob("*.md"))
BLOCK = re.compile(
    r"^<!-- setup\n(?P<setup>.*?)^-->"
    r"|^(?:<!-- (?P<mark>[^\n]*) -->\n)?```(?P<language>\w+)\n(?P<code>.*?)^```"
    r"(?:\n\n```text\n(?P<printed>.*?)^```)?",
    re.S | re.M,
)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
IN_THIS_PROCESS = {name: {"jobs": 1, "time_limit": None} for name in ("forecast", "ensemble", "run")}
GIT_IDENTITY = {
    f"GIT_{role}_{key}": "guide@example.org" for role in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")
}


class Terminal:
    """A reader's terminal in an empty folder, with a fixed clock."""

    def __init__(self, folder, patch):
        self.folder, self.patch = folder, patch
        shutil.copytree(ROOT / "docs/examples", folder / "docs/examples")
        self.run(f"cd {folder}")
        self.run("clock 2025-06-02T12:00:00Z")

    def run(self, line, status=0):
        program, *words = shlex.split(line.replace("\\\n", " "), comments=True)
        if program == "hubcore":
            done = CliRunner().invoke(cli, words, catch_exceptions=False, default_map=IN_THIS_PROCESS)
            assert done.exit_code == status, f"{line}\n{done.output}"
            return done.output.replace(f"{self.folder}{os.sep}", ".../")
        if program == "cd":
            self.patch.chdir(words[0])
        elif program == "clock":
            self.patch.setattr(rounds, "_now", lambda: dt.datetime.fromisoformat(words[0]))
        elif [program, *words[:2]] == ["pip", "install", "-e"]:
            self.install(Path(words[2]).resolve())
        else:
            environment = os.environ | GIT_IDENTITY
            return subprocess.check_output(line, shell=True, text=True, env=environment)
        return ""

    def install(self, package):
        """Make a package's entry points visible, as pip would, but only to this test."""
        project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
        entries = "".join(
            f"{name} = {module}\n" for name, module in project["entry-points"]["hubcore"].items()
        )
        (record := package / f"{project['name']}-{project['version']}.dist-info").mkdir()
        (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
        (record / "entry_points.txt").write_text(f"[hubcore]\n{entries}")
        self.patch.syspath_prepend(package)
        registry.cache_clear()


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    yield Terminal(tmp_path.resolve(), monkeypatch)
    sys.modules.pop("hubcore_my_model", None)
    registry.cache_clear()


def renewed(shown, printed):
    """Return the shown output if it is true, and otherwise the printed lines that take its place."""
    lines = [line.rstrip() for line in printed.splitlines()]
    printed = "".join(f"{line}\n" for line in lines)
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"
        for line in shown.splitlines()
    )
    if re.fullmatch(pattern, printed):
        return shown
    if "..." not in shown.splitlines():
        return printed
    nearest = (
        [line] if line == "..." else difflib.get_close_matches(line, lines, 1, 0)
        for line in shown.splitlines()
    )
    text = "".join(f"{line}\n" for found in nearest for line in found)
    return printed if text == shown else text


def outputs(text, terminal, capsys):
    """Run a guide, and yield the place of each output that it shows with what was printed."""
    names = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        mark, language, code = block["mark"] or "", block["language"], block["code"]
        assert re.fullmatch(r"|not run: .+|saved as \S+|status \d", mark), mark
        if mark.startswith("not run"):
            continue
        if mark.startswith("saved as"):
            Path(mark.split()[-1]).write_text(code, encoding="utf-8")
        elif block["setup"] or language == "sh":
            for line in (block["setup"] or code).replace("\\\n", " ").splitlines():
                terminal.run(line)
        elif language == "console":
            for command in COMMAND.finditer(code):
                status = int(mark[-1]) if mark and command.end() == len(code) else 0
                start, end = (block.start("code") + place for place in command.span(2))
                yield start, end, terminal.run(command[1], status)
        elif language == "python":
            capsys.readouterr()
            exec(code, names)
            if block["printed"]:
                yield *block.span("printed"), capsys.readouterr().out


@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: guide.stem)
def test_a_guide_prints_what_it_shows(guide, terminal, capsys):
    text = true_text = guide.read_text(encoding="utf-8")
    for start, end, printed in reversed(list(outputs(text, terminal, capsys))):
        true_text = true_text[:start] + renewed(text[start:end], printed) + true_text[end:]
    if os.environ.get("RENEW_GUIDES"):
        guide.write_text(true_text, encoding="utf-8")
    else:
        assert text == true_text, "run `make docs`"


def test_output_that_is_no_longer_true_is_renewed():
    assert renewed("...\nWrote ... files\n", "Reading\nWrote 3 files\n") == "...\nWrote ... files\n"
    assert renewed("...\nWrote 2 files\n", "Reading\nWrote 3 files\n") == "...\nWrote 3 files\n"
    assert renewed("b\n...\na\n", "a\nb\n") == "a\nb\n"
    assert renewed("", "Warning\n") == "Warning\n"
