import importlib
import json
import shutil
import sys
import tomllib

import pytest

import hubcore
from hubcore.plugin.registry import HOOKS, Registry, registry, temporarily
from support.shared import ROOT


def example_hub(parent):
    for folder in ("hub-config", "model-metadata", "model-output", "target-data"):
        shutil.copytree(ROOT / folder, parent / "hub" / folder)
    return parent / "hub"


@pytest.fixture
def scaffolded(cli, monkeypatch):
    """Write a package, make it importable, and give the declaration that its entry point registers."""

    def make(folder, kind):
        assert cli("plugins", "new", "my-plugin", "--kind", kind, "--out", folder).exit_code == 0
        project = tomllib.loads((folder / "pyproject.toml").read_text())
        module = project["project"]["entry-points"]["hubcore"]["my-plugin"]
        assert project["tool"]["setuptools"]["py-modules"] == [module]
        monkeypatch.syspath_prepend(folder)
        own = Registry()
        own.add(importlib.import_module(module))
        (entry,) = own.entries
        return entry.plugin

    yield make
    sys.modules.pop("hubcore_my_plugin", None)


@pytest.mark.parametrize("kind", HOOKS)
def test_a_new_plugin_is_short_and_passes_its_own_test(cli, scaffolded, tmp_path, kind):
    plugin = scaffolded(tmp_path, kind)
    assert (plugin.kind, plugin.name) == (kind, "my-plugin")
    assert len((tmp_path / "hubcore_my_plugin.py").read_text().splitlines()) < 25
    tests = {}
    exec((tmp_path / "test_hubcore_my_plugin.py").read_text(), tests)
    with temporarily(plugin):
        tests["test_keeps_the_contract"]()
        assert cli("plugins", "check", "my-plugin").exit_code == 0


@pytest.mark.parametrize("kind", ["forecaster", "ensemble", "scorer", "analysis"])
def test_the_command_in_a_new_plugins_readme_works(cli, scaffolded, tmp_path, kind):
    hub = example_hub(tmp_path)
    plugin = scaffolded(tmp_path / "new", kind)
    words = (tmp_path / "new/README.md").read_text().splitlines()[-2].split()
    jobs = ["--jobs", 1] if kind in ("forecaster", "ensemble") else []
    with temporarily(plugin):
        result = cli(*words[1:-1], hub, "--where", "reference_date=2025-01-06", *jobs)
    assert result.exit_code == 0, result.output
    assert list(tmp_path.glob("hub/model-output/team-my_plugin/*")) if jobs else "sim-trend" in result.stdout


@pytest.mark.parametrize(
    ("name", "message"),
    [("../up", "cannot name"), ("2fast", "cannot name"), ("sarix", "is taken"), ("plugins", "is taken")],
)
def test_a_bad_name_writes_nothing(cli, tmp_path, name, message):
    result = cli("plugins", "new", name, "--out", tmp_path / "new")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr


def test_a_folder_in_use_is_left_alone(cli, tmp_path):
    (tmp_path / "pyproject.toml").write_text("mine")
    assert cli("plugins", "new", "fresh", "--out", tmp_path).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_list_names_a_broken_plugin_beside_the_others(cli, monkeypatch):
    monkeypatch.setitem(registry().broken, "rotten", "ImportError: no module named torch")
    result = cli("plugins", "list", "--kind", "ensemble", "--format", "json")
    rows = {row["name"]: row for row in json.loads(result.stdout)}
    assert {row["kind"] for row in rows.values()} == {"ensemble", "broken"}
    assert "torch" in rows["rotten"]["description"]
    assert "do not load: rotten" in result.stderr
    assert "no module named torch" in cli("plugins", "check", "rotten").stderr


def test_the_options_of_one_plugin(cli):
    def options(name):
        rows = json.loads(cli("plugins", "list", name, "--format", "json").stdout)
        return {row["option"]: (row["type"], row["default"], row["help"]) for row in rows}

    assert options("covidnearterm")["paths"] == ("integer (1 to 100000)", "1000", "Sample paths to draw.")
    assert options("covidnearterm")["weighting"][:2] == ("unweighted or equal or triangular", "unweighted")
    assert options("command")["command"][:2] == ("text or [text, ...]", "(required)")
    assert options("sarix")["indicator"][:2] == ("signal or null", "null")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["list", "sarx"], "Did you mean 'sarix'?"),
        (["check", "sarix", "--kind", "scorer"], "Unknown scorer"),
        (["check", "sarix", "--set", "oder=1"], "Did you mean 'order'?"),
        (["check", "command"], "--set command=VALUE"),
    ],
)
def test_unusable_input_ends_with_status_2(cli, arguments, message):
    result = cli("plugins", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_failed_check_ends_with_status_1(cli):
    with temporarily(hubcore.Forecaster("empty", lambda request: None)):
        result = cli("plugins", "check", "empty")
    assert result.exit_code == 1
    assert "it returned NoneType" in result.stdout


def test_a_new_check_finds_fault_once_a_hub_switches_it_on(cli, scaffolded, tmp_path):
    hub = example_hub(tmp_path)
    rule = "default: {validate_model_data: {not_too_large: {fn: my-plugin, args: {largest: 50}}}}"
    (hub / "hub-config/validations.yml").write_text(rule)
    with temporarily(scaffolded(tmp_path / "new", "check")):
        result = cli("validate", "model-output/sim-trend/2025-01-06-sim-trend.csv", "--hub", hub)
    assert result.exit_code == 1
    assert "Some values are above 50" in result.stdout
