"""The small install of the Action and the commit hook: validate-requirements.txt, and nothing else."""

import csv
import json
import os
import shutil
import subprocess
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.hubs import put
from support.repository import commit, git
from support.shared import ROOT, SHARED, needs_shared
from support.small_hub import PATH, as_csv, make_small_hub, valid_rows


def requirements(file):
    lines = (ROOT / file).read_text().splitlines()
    return {canonicalize_name(Requirement(line).name) for line in lines if line[0] not in "#-"}


NAMES = requirements("validate-requirements.txt")
RUN_COMMANDS = """
import json, sys
sys.path[:0] = sys.argv[1:]
from click.testing import CliRunner
from hubcore.cli import cli
commands = json.load(sys.stdin)
results = [CliRunner().invoke(cli, ["--debug", *words], catch_exceptions=False) for words in commands]
print(json.dumps([[result.exit_code, result.stdout] for result in results]))
"""


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    """A folder with just the listed packages, linked from this environment to spare their download."""
    folder = tmp_path_factory.mktemp("libraries")
    for distribution in map(metadata.distribution, NAMES):
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            (folder / top).symlink_to(distribution.locate_file(top))
    return folder


def validate_with(libraries, argument_lists):
    """Each command's exit status and output, from a Python that sees no other package."""
    commands = json.dumps([["validate", *map(str, arguments)] for arguments in argument_lists])
    python = [sys.executable, "-I", "-S", "-c", RUN_COMMANDS, libraries, ROOT]
    done = subprocess.run(
        python,
        input=commands,
        capture_output=True,
        text=True,
        env={"PATH": os.environ["PATH"]} | {"HUBCORE_CACHE_DIR": str(libraries / "cache")},
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout)


@pytest.mark.parametrize("system", ["Linux", "Darwin", "Windows"])
def test_the_list_is_pinned_and_holds_its_own_dependencies(system):
    assert requirements("constraints.txt") >= NAMES
    platform = {"platform_system": system, "sys_platform": system.lower().replace("windows", "win32")}
    needs = [Requirement(need) for name in NAMES for need in metadata.requires(name) or ()]
    needed = [
        need.name for need in needs if not need.marker or need.marker.evaluate(platform | {"extra": ""})
    ]
    assert set(map(canonicalize_name, needed)) <= NAMES


@needs_shared
def test_the_conformance_cases_need_nothing_else(libraries):
    folder = SHARED / "conformance"
    cases = list(csv.DictReader((folder / "cases.csv").read_text().splitlines()))
    commands = [
        ["--hub", folder / case["hub"], case["path"], "--format", "json"]
        + ["--skip", "valid_config"] * ("(config check off)" in case["evidence"])
        for case in cases
    ]
    for case, (_, output) in zip(cases, validate_with(libraries, commands), strict=True):
        checks = [check for file in json.loads(output)["files"] for check in file["checks"]]
        failed = [check["name"] for check in checks if check["status"] in ("failure", "error")]
        assert ";".join(failed) == case["failing_checks"], case["id"]


def test_a_whole_hub_and_a_pull_request_need_nothing_else(libraries, tmp_path):
    hub = make_small_hub(tmp_path)
    commit(hub, None)
    put(hub, PATH, as_csv(valid_rows()).replace(",US,", ",XX,", 1))
    request = ["--hub", hub, "--since", "main", "--author", "ann", "--format", "github", "--jobs", 2]
    (example, _), (status, output) = validate_with(libraries, [["--hub", ROOT], request])
    assert (example, status) == (0, 1)
    assert all(f"title={check}" in output for check in ("author_designated", "submission_time", "valid_vals"))


def test_pre_commit_installs_the_hook_and_finds_hubs_in_subfolders(libraries, tmp_path):
    source, repository = tmp_path / "source", tmp_path / "repository"
    for name in git(ROOT, "ls-files", "--cached", "--others", "--exclude-standard").decode().splitlines():
        if (ROOT / name).is_file() and ("/" not in name or name.startswith(("hubcore/", "plugins/"))):
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    commit(source, None)
    put(make_small_hub(repository / "sound"), PATH, as_csv(valid_rows()))
    put(make_small_hub(repository / "hubs/faulty"), PATH, as_csv(valid_rows()).replace(",US,", ",XX,", 1))
    for path in (
        "hub-config/README.md",
        "target-data/raw.json",
        "model-output/.gitkeep",
        "docs/model-output/a.csv",
    ):
        put(repository / "sound", path, "Notes")
    git(repository, "init")
    git(repository, "add", "--all")
    # pip finds the listed packages on PYTHONPATH, and logs whatever it installs besides.
    variables = {
        "PYTHONPATH": libraries,
        "PIP_LOG": tmp_path / "pip.log",
        "PRE_COMMIT_HOME": tmp_path / "home",
    }
    done = subprocess.run(
        [sys.executable, "-m", "pre_commit", "try-repo", source],
        cwd=repository,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1, done.stdout + done.stderr
    assert f"hubs/faulty/{PATH}:2: error [valid_vals]" in done.stdout
    assert " passed, 1 failed" in done.stdout
    log = (tmp_path / "pip.log").read_text()
    assert "Successfully installed hubcore-" in log
    assert "Collecting pandas" not in log
