"""The project's workflows, and those that it hands to hubs, by actionlint."""

import shutil
import subprocess
import sysconfig

import pytest

import hubcore
from support.repository import git
from support.shared import ROOT

ACTIONLINT = shutil.which("actionlint", path=sysconfig.get_path("scripts"))


@pytest.mark.skipif(ACTIONLINT is None, reason="needs actionlint, from the extra `dev`")
def test_workflows_are_sound_and_use_only_what_the_action_has(tmp_path):
    hub = tmp_path / "hub"
    hubcore.init(hub, ROOT / "target-data/time-series.csv")
    git(hub, "init")
    shutil.copy(ROOT / "action.yml", hub)
    folder = hub / ".github/workflows"
    for workflow in [*ROOT.glob(".github/workflows/*.yml"), *ROOT.glob("docs/examples/*.yml")]:
        shutil.copy(workflow, folder)
    for workflow in folder.iterdir():  # actionlint knows the inputs and outputs of a local action
        workflow.write_bytes(workflow.read_bytes().replace(b"uses: OWNER/hubcore@main", b"uses: ./"))
    assert {"validate.yml", "merge.yml", "test.yml"} <= {workflow.name for workflow in folder.iterdir()}
    done = subprocess.run([ACTIONLINT], cwd=hub, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
