import re
import runpy
import shlex

import click
import pytest

from hubcore.cli import cli
from hubcore.hub.config.settings import parse_settings
from support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def test_the_references_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs/reference/generate.py"))["pages"]().items():
        assert (ROOT / "docs/reference" / name).read_text() == text, "run `make docs`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        assert not anchor or anchor in anchors(linked), f"{path}#{anchor}"


def test_the_commands_shown_have_the_flags_shown():
    text = "\n".join(page.read_text().replace("\\\n", " ") for page in PAGES)
    lines = [
        line
        for block in re.findall(r"^```(?:sh|console)\n(.*?)^```", text, re.S | re.M)
        for line in block.splitlines()
    ]
    shown = [
        shlex.split(line.removeprefix("$ "), comments=True)
        for line in lines
        if re.match(r"(\$ )?hubcore ", line)
    ]
    assert len(shown) > 30
    for _, *words in shown:
        command = cli
        while isinstance(command, click.Group) and not words[0].startswith("-"):
            command = command.get_command(None, words.pop(0))
        flags = {
            flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)
        }
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= {*flags, "--help"}, words


def test_the_settings_shown_are_valid():
    examples = re.findall(
        r"^```yaml\n(version: .*?)^```", "\n".join(page.read_text() for page in PAGES), re.S | re.M
    )
    assert len(examples) >= 4
    assert {parse_settings(example.encode()).version for example in examples} == {1}


def test_the_function_in_the_readme_is_scored_beside_the_teams(monkeypatch, capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"^```python\n(.*?)^```", readme, re.S | re.M)
    monkeypatch.chdir(ROOT)
    exec(example, {"__name__": "__main__"})
    assert {"my-walk", "sim-cases", "sim-trend"} <= set(capsys.readouterr().out.split())
