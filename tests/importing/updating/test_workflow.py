import os
import subprocess

import pytest
import yaml

import hubcore
from hubcore.hub.config.settings import Settings, parse_settings
from hubcore.importing.updating.workflows import update_workflow
from support.repository import commit, git
from support.tiny_hub import make_tiny_hub


def workflow(timezone="UTC", settings="", folder="."):
    return yaml.safe_load(
        update_workflow(timezone, parse_settings(f"version: 1\n{settings}".encode()), folder)
    )


@pytest.mark.parametrize(
    ("timezone", "settings", "hours"),
    [
        ("US/Eastern", "", "1,2,19,23"),
        ("Australia/Sydney", "", "4,8,10,11"),
        ("Europe/Paris", "validation: {deadline_time: '12:00'}", "2,6,8,9"),
    ],
)
def test_it_runs_several_times_before_the_deadline_in_summer_and_winter(timezone, settings, hours):
    triggers = workflow(timezone, settings)[True]  # YAML 1.1 reads the key "on" as true
    assert triggers["schedule"] == [{"cron": f"17 {hours} * * *"}]


def test_each_job_has_only_the_permissions_that_it_needs():
    document = yaml.safe_load(update_workflow("UTC", Settings()))
    assert document["permissions"] == {}
    assert {name: job["permissions"] for name, job in document["jobs"].items()} == {
        "update": {"contents": "write"},
        "publish": {"pages": "write", "id-token": "write"},
    }


@pytest.mark.skipif(os.name == "nt", reason="the step is a shell script")
@pytest.mark.parametrize("name", ["Commit the data", "Commit"])
def test_a_commit_step_pushes_beside_a_merged_request_and_leaves_out_the_report(tmp_path, name):
    job = workflow(settings="report: {out: public}", folder="hub")["jobs"]["update"]
    step = next(step for step in job["steps"] if step.get("name") == name)
    git(tmp_path, "init", "--bare", "-b", "main", "origin")
    git(tmp_path, "clone", "origin", "team")

    def push(name):
        (tmp_path / "team" / name).write_text(name)
        commit(tmp_path / "team", "2025-01-01")
        git(tmp_path / "team", "push", "origin", "HEAD:main")

    push("first")
    git(tmp_path, "clone", "origin", "runner")
    push("merged")
    hub = tmp_path / "runner" / job["defaults"]["run"]["working-directory"]
    (hub / "public").mkdir(parents=True)
    for file in ("public/index.html", "forecast.csv"):
        (hub / file).write_text(file)
    for _ in range(2):  # the second time there is nothing to commit
        script = "gh() { :; }\n" + step["run"]
        subprocess.run(["bash", "-ec", script], cwd=hub, env=os.environ | step["env"], check=True)
    pushed = git(tmp_path / "origin", "ls-tree", "-r", "--name-only", "main").split()
    assert pushed == [b"first", b"hub/forecast.csv", b"merged"]
    assert job["steps"][-1]["with"]["path"] == "hub/public"


def test_the_checkout_needs_no_credentials_later():
    checkout = workflow()["jobs"]["update"]["steps"][0]["with"]
    assert checkout["fetch-depth"] == 0 and "filter" not in checkout


def test_adopt_writes_the_workflow_of_a_subfolder_at_the_top(tmp_path):
    git(tmp_path, "init")
    hubcore.adopt(make_tiny_hub(tmp_path / "hubs/flu"), workflow=True)
    document = yaml.safe_load((tmp_path / ".github/workflows/update-hubs-flu.yml").read_text())
    assert document["jobs"]["update"]["defaults"]["run"]["working-directory"] == "hubs/flu"
