"""Install from a git URL into a clean environment, and follow the tutorials there."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from support.shared import ROOT

PYTHON_EXAMPLE = """
import hubcore
hubcore.forecast(".", "hub-rolling_mean")
print(hubcore.score(".", baseline="hub-baseline").to_string())
"""


def shell(script, folder, environment):
    result = subprocess.run(
        ["bash", "-euc", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    return result.stdout


def commands(page):
    """The commands of a guide, without the blocks that it marks as not run."""
    text = (ROOT / "docs/guides" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"(?<!-->\n)^```(sh|console)\n(.*?)^```", text, re.S | re.M)
    return "".join(
        code if language == "sh" else "".join(re.findall(r"^\$ (.*\n)", code, re.M))
        for language, code in blocks
    )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a user who installed the working tree's files; pip builds the wheel on the way."""
    folder = tmp_path_factory.mktemp("install")
    listed = shell("git ls-files --cached --others --exclude-standard", ROOT, os.environ).splitlines()
    for name in (name for name in listed if (ROOT / name).is_file()):
        (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, folder / "source" / name)
    environment = {
        name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")
    }
    environment["PATH"] = f"{folder / 'venv/bin'}{os.pathsep}{os.environ['PATH']}"
    script = f"""
        git -C source init -q
        git -C source add -A
        git -C source -c user.name=test -c user.email=test@example.org commit -qm test
        "{sys.executable}" -m venv venv
        venv/bin/pip install -q --constraint source/constraints.txt "git+file://{folder}/source"
        rm -rf source
    """
    shell(script, folder, environment)
    return environment


def test_the_package_has_all_its_plugins_under_its_own_name(installed, tmp_path):
    script = """
import importlib.util, hubcore
kinds = sorted(set(hubcore.list_plugins().kind))
print(kinds, importlib.util.find_spec("plugins"), "site-packages" in hubcore.__file__)
"""
    (tmp_path / "look.py").write_text(script)
    assert (
        shell("python look.py", tmp_path, installed)
        == "['analysis', 'derivation', 'ensemble', 'forecaster', 'scorer'] None True\n"
    )


def test_the_maintainers_tutorial(installed, tmp_path):
    output = shell(commands("maintaining-a-hub.md") + "hubcore run", tmp_path, installed)
    assert output.endswith("site/index.html\n")
    assert "hub-adaptive" in output.split("Leaderboard")[1]
    (tmp_path / "example.py").write_text(PYTHON_EXAMPLE)
    assert "hub-rolling_mean" in shell("python ../example.py", tmp_path / "hub", installed)


def test_a_contributor_gets_from_a_scaffold_to_the_leaderboard(installed, tmp_path):
    output = shell(commands("contributing-a-model.md") + "hubcore report --hub hub", tmp_path, installed)
    assert "myteam-walk" in output.split("wis_relative_skill")[1]
    (leaderboard,) = tmp_path.glob("hub/site/*/scores-0.js")
    assert "myteam-walk" in leaderboard.read_text()
