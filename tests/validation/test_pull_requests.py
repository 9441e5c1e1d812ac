"""``--since``, ``--author`` and the GitHub Action, against a local repository."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import hubcore
from support import small_hub as small
from support.hubs import put
from support.repository import git
from support.shared import ROOT
from support.small_hub import METADATA, PATH, as_csv, failures, settings, statuses, valid_rows

NEW = PATH.replace(small.ROUND, "2025-01-11")
NEW_ROWS = valid_rows(round_id="2025-01-11")
FIRST_WINDOW, SECOND_WINDOW = "2024-12-31", "2025-01-07"


def commit(hub):
    git(hub, "add", "--all")
    git(hub, "commit", "-m", "Change")


def on_base(hub, change):
    git(hub, "switch", "main")
    change()
    commit(hub)
    git(hub, "switch", "request")


@pytest.fixture
def hub(hub):
    """A hub in a subfolder of a repository, on a branch, with one earlier submission."""
    put(hub, PATH, as_csv(valid_rows()))
    put(hub, "target-data/time-series.csv", "date,target,observation\n2025-01-04,hosp,3\n")
    git(hub.parent, "init", "-b", "main")
    commit(hub)
    git(hub, "switch", "-c", "request")
    return hub


def judge(hub, at=SECOND_WINDOW):
    return hubcore.validate(hub, since="main", at=at)


@pytest.mark.parametrize("committed", [True, False])
def test_only_changed_files_are_checked(hub, committed):
    put(hub, NEW, as_csv(NEW_ROWS))
    put(hub, "model-output/README.md", "Notes")
    put(hub, "../elsewhere.txt", "Not in the hub")
    if committed:
        commit(hub)
    report = judge(hub)
    assert [file.path for file in report.files] == ["hub-config", "model-output/README.md", NEW]
    assert report.summary == "2 passed, 0 failed, 1 not checked"
    assert list(failures(judge(hub, at=None))) == ["submission_time"]


def test_a_request_cannot_loosen_the_rules_that_judge_it(hub):
    on_base(hub, lambda: settings(hub, "{caps: {hosp: {population_share: 0.01}}}"))
    git(hub, "merge", "main")
    put(hub, NEW, as_csv([row | {"location": "02"} if row["location"] == "01" else row for row in NEW_ROWS]))
    settings(hub, "{deadline_exempt: team-model, skip: value_cap}")
    put(hub, "auxiliary-data/locations.csv", "location,population\nUS,1e9\n02,1e9\n")
    put(hub, "hub-config/tasks.json", (hub / "hub-config/tasks.json").read_text().replace("-3", "300"))
    commit(hub)
    assert hubcore.validate(hub, NEW, at="2025-02-01").ok
    report = judge(hub, "2025-02-01")
    assert list(failures(report)) == ["submission_time", "value_cap"]
    assert statuses(report)["valid_config"] == "warning"


def test_what_the_base_gained_since_the_fork_applies_and_is_no_change_of_the_request(hub):
    put(hub, NEW, as_csv(NEW_ROWS))
    commit(hub)
    on_base(hub, lambda: settings(hub, "{extensions: {2025-01-11: 2025-02-01}}"))
    report = judge(hub, "2025-02-01")
    assert (report.ok, statuses(report)["valid_config"]) == (True, "success")


def test_a_changed_config_must_be_valid_and_may_repair_a_broken_one(hub):
    good = (hub / "hub-config/tasks.json").read_text()
    on_base(hub, lambda: put(hub, "hub-config/tasks.json", "{"))
    git(hub, "merge", "main")
    put(hub, "hub-config/tasks.json", "{}")
    assert "schema_version" in failures(judge(hub))["valid_config"].message
    put(hub, "hub-config/tasks.json", good)
    assert judge(hub).ok


CHANGES = {
    "modify": lambda hub: put(hub, PATH, as_csv(valid_rows(scale=2))),
    "remove": lambda hub: git(hub, "rm", PATH),
    "rename": lambda hub: git(hub, "mv", PATH, "model-output/team-model/README.md"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_submission_may_change_only_while_its_window_is_open(hub, change):
    CHANGES[change](hub)
    commit(hub)
    assert judge(hub, FIRST_WINDOW).ok
    assert failures(judge(hub))["valid_file_status"].status == "error"


@pytest.mark.parametrize(
    ("severity", "status"), [("failure", "failure"), ("message", "warning"), ("none", None)]
)
def test_the_hub_sets_the_severity_of_a_change(hub, severity, status):
    on_base(
        hub,
        lambda: settings(hub, f"{{file_modification_check: {severity}, allow_submit_window_mods: false}}"),
    )
    git(hub, "rm", PATH)
    assert statuses(judge(hub, FIRST_WINDOW)).get("valid_file_status") == status


def test_metadata_may_be_modified_and_not_removed(hub):
    put(hub, METADATA, {"model_id": "team-model", "notes": "New"})
    assert judge(hub).ok
    (hub / METADATA).unlink()
    assert list(failures(judge(hub))) == ["valid_file_status"]


def test_a_dataset_may_be_deleted_only_if_the_hub_allows_it(hub):
    git(hub, "rm", "target-data/time-series.csv")
    commit(hub)
    assert list(failures(judge(hub))) == ["target_dataset_exists"]
    on_base(hub, lambda: settings(hub, "{allow_target_type_deletion: true}"))
    assert judge(hub).ok


@pytest.mark.parametrize("ref", ["nowhere", "--output=written"])
def test_an_unknown_ref_is_unusable_input(cli, hub, ref):
    result = cli("validate", "--hub", hub, f"--since={ref}")
    assert (result.exit_code, "fetch-depth" in result.stderr) == (2, True)
    assert not list(hub.glob("written*"))


def run_action(hub, temporary, /, **inputs):
    """The action's last step as a runner would run it, with this environment in place of the install."""
    action = yaml.safe_load((ROOT / "action.yml").read_text())
    assert not any("${{" in step.get("run", "") for step in action["runs"]["steps"])
    step = action["runs"]["steps"][-1]
    inputs = dict.fromkeys(action["inputs"], "") | inputs
    env = {
        name: inputs[re.fullmatch(r"\$\{\{ inputs\.(\w+) }}", value)[1]]
        for name, value in step["env"].items()
    }
    (temporary / "hubcore-venv").symlink_to(Path(sys.executable).parents[1])
    env |= {"RUNNER_TEMP": str(temporary), "GITHUB_STEP_SUMMARY": str(temporary / "summary.md")}
    command = ["bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", step["run"]]
    return subprocess.run(command, cwd=hub.parent, env=os.environ | env, capture_output=True, text=True)


def test_the_action_annotates_a_faulty_request(hub, tmp_path_factory):
    put(hub, NEW, as_csv([NEW_ROWS[0] | {"location": "1"}, *NEW_ROWS[1:]]))
    put(hub, "../click.py", "raise SystemExit('a file of the request was run')")
    commit(hub)
    temporary = tmp_path_factory.mktemp("runner")
    done = run_action(hub, temporary, hub="hub", since="main", at="2025-01-07T12:00:00Z")
    assert done.returncode == 1
    assert done.stdout.startswith(
        f"::error file=hub/{NEW},line=2,title=valid_vals::location '1' is not allowed"
    )
    assert "Validation failed" in (temporary / "summary.md").read_text()


def test_the_action_passes_a_sound_request(hub, tmp_path_factory):
    put(hub, NEW, as_csv(NEW_ROWS))
    commit(hub)
    done = run_action(
        hub, tmp_path_factory.mktemp("runner"), hub="hub", since="main", skip="file_n\nsubmission_time"
    )
    assert (done.returncode, done.stdout) == (0, "2 passed, 0 failed\n")


def test_a_misspelt_check_to_skip_cannot_be_merged_and_can_be_mended(hub):
    settings(hub, "{skip: [file_m]}")
    assert "validation.skip: Unknown check 'file_m'" in failures(judge(hub))["valid_config"].message
    commit(hub)
    git(hub, "branch", "--force", "main")
    settings(hub, "{skip: [file_n]}")
    assert judge(hub).ok
    put(hub, NEW, as_csv(NEW_ROWS))
    assert "In the base: validation.skip" in failures(judge(hub))["valid_config"].message


def test_a_base_without_the_hub_is_named_as_the_cause(hub):
    on_base(hub, lambda: git(hub, "rm", "-r", "hub-config"))
    with pytest.raises(hubcore.HubcoreError, match="main has no hub-config"):
        judge(hub)


def test_a_named_path_without_changes_is_not_passed_in_silence(hub):
    assert hubcore.validate(hub, PATH, since="main").summary == "1 passed, 0 failed, 1 not checked"
    assert "file_exists" in failures(hubcore.validate(hub, NEW, since="main"))


@pytest.mark.parametrize("form", ["text", "github", "markdown"])
def test_a_submission_in_a_misspelt_folder_is_listed_as_not_checked(cli, hub, form):
    put(hub, misplaced := NEW.replace("model-output", "model_output"), as_csv(NEW_ROWS))
    done = cli("validate", "--hub", hub, "--since", "main", "--format", form)
    assert done.exit_code == 0
    assert f"Not checked: {misplaced}" in done.stdout.replace("`", "")


@pytest.mark.parametrize(("attribute", "crlf_lines"), [("text", -1), ("text eol=crlf", 3)])
def test_converted_line_endings_are_no_change(hub, attribute, crlf_lines):
    on_base(hub, lambda: put(hub, PATH, as_csv(valid_rows()).replace("\n", "\r\n", crlf_lines)))
    git(hub, "reset", "--hard", "main")
    put(hub, ".gitattributes", f"*.csv {attribute}\n")
    git(hub, "add", ".gitattributes")
    git(hub, "commit", "-m", "Normalise")
    git(hub, "branch", "--force", "main")
    (hub / PATH).unlink()
    git(hub, "checkout", "--", PATH)
    os.utime(hub / PATH, (0, 0))
    assert PATH.encode() in git(hub, "diff", "--name-only"), "git itself takes the file for modified"
    put(hub, NEW, as_csv(NEW_ROWS))
    assert [file.path for file in judge(hub).files] == ["hub-config", NEW]
    put(hub, PATH, as_csv(valid_rows(scale=2)))
    assert "valid_file_status" in failures(judge(hub))


def test_a_committed_change_counts_whatever_the_working_tree_shows(hub):
    put(hub, PATH, as_csv(valid_rows(scale=2)))
    commit(hub)
    git(hub, "restore", "--source", "main", PATH)
    assert "valid_file_status" in failures(judge(hub))


@pytest.mark.parametrize(
    ("designated", "author", "ok"),
    [
        (["ann", "Bo-Li"], "bo-li", True),
        ("@ann", "ann", True),
        ([1234], "1234", True),
        ("joanna", "ann", False),
        (None, "None", False),
    ],
)
def test_an_author_must_be_designated_in_the_base(cli, hub, designated, author, ok):
    on_base(
        hub, lambda: put(hub, METADATA, {"model_id": "team-model", "designated_github_users": designated})
    )
    put(hub, METADATA, {"model_id": "team-model", "designated_github_users": [author]})
    put(hub, NEW, as_csv(NEW_ROWS))
    report = hubcore.validate(hub, since="main", at=SECOND_WINDOW, author=author)
    assert [file.path for file in report.files if not file.ok] == ([] if ok else [METADATA, NEW])
    assert list(failures(report)) == ([] if ok else ["author_designated"])


def test_a_new_model_cannot_designate_its_own_author_and_a_stranger_cannot_withdraw_a_file(hub):
    put(hub, "model-metadata/new-model.yml", {"model_id": "new-model", "designated_github_users": ["ann"]})
    assert hubcore.validate(hub, since="main", author="ann").ok
    put(hub, added := PATH.replace("team-", "new-"), as_csv(valid_rows()))
    git(hub, "rm", PATH)
    report = hubcore.validate(hub, since="main", at=FIRST_WINDOW, author="ann")
    assert [file.path for file in report.files if not file.ok] == [added, PATH]


def test_an_author_cannot_be_judged_without_a_base(cli, hub):
    result = cli("validate", "--hub", hub, "--author", "ann")
    assert (result.exit_code, "--since" in result.stderr) == (2, True)


def test_whatever_a_reader_would_take_for_data_is_checked(hub):
    paths = {
        "model-output/x-README/2025-01-04-x-README.csv",
        "model-output/team-model/readme.csv",
        "model-output/readme.csv.gz",
        "model-output/team-model/.late.csv",
        "model-output/team-model/~$late.parquet",
        "model-output/.hidden/2025-01-04-team-model.csv",
        "Model-Output/team-model/2025-01-11-team-model.csv",
        "model-metadata/x-README.yml",
        "target-data/oracle-output/README.md",
    }
    for path in paths:
        put(hub, path, as_csv(NEW_ROWS))
    assert paths <= {file.path for file in judge(hub).files if not file.ok}


def test_a_link_to_a_folder_is_checked_whatever_its_name(hub):
    (hub / "model-output/team-model/README").symlink_to("../../auxiliary-data")
    assert "symbolic link" in failures(judge(hub))["file_exists"].message
