import os
import subprocess

import pytest
import yaml

from hubcore.hub.config.settings import Settings, parse_settings
from hubcore.new_hub.update_workflow import update_workflow
from support.repository import commit, git


def workflow(timezone="UTC", settings="", folder="."):
    return yaml.safe_load(
        update_workflow(timezone, parse_settings(f"version: 1\n{settings}".encode()), folder)
    )


@pytest.mark.parametrize(
    ("timezone", "settings", "hour"),
    [
        ("US/Eastern", "", 1),
        ("Australia/Sydney", "", 10),
        ("Europe/Paris", "validation: {deadline_time: '12:00'}", 8),
    ],
)
def test_it_runs_before_the_deadline_in_summer_and_winter(timezone, settings, hour):
    triggers = workflow(timezone, settings)[True]  # YAML 1.1 reads the key "on" as true
    assert triggers["schedule"] == [{"cron": f"17 {hour} * * *"}]


def test_each_job_has_only_the_permissions_that_it_needs():
    document = yaml.safe_load(update_workflow("UTC", Settings()))
    assert document["permissions"] == {}
    assert {name: job["permissions"] for name, job in document["jobs"].items()} == {
        "update": {"contents": "write"},
        "publish": {"pages": "write", "id-token": "write"},
    }


@pytest.mark.skipif(os.name == "nt", reason="the step is a shell script")
def test_the_commit_step_pushes_the_week_beside_a_merged_request_and_leaves_out_the_report(tmp_path):
    job = workflow(settings="report: {out: public}", folder="hub")["jobs"]["update"]
    step = next(step for step in job["steps"] if step.get("name") == "Commit")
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
    for name in ("public/index.html", "forecast.csv"):
        (hub / name).write_text(name)
    for _ in range(2):  # the second time there is nothing to commit
        script = "gh() { :; }\n" + step["run"]
        subprocess.run(["bash", "-ec", script], cwd=hub, env=os.environ | step["env"], check=True)
    pushed = git(tmp_path / "origin", "ls-tree", "-r", "--name-only", "main").split()
    assert pushed == [b"first", b"hub/forecast.csv", b"merged"]
    assert job["steps"][-1]["with"]["path"] == "hub/public"
