"""``--format github`` in a job: a local repository stands for GitHub's, and a local server for its API."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from support.hubs import put
from support.repository import commit, git
from support.small_hub import METADATA, PATH, as_csv, make_small_hub, valid_rows

IN_TIME, STILL_IN_TIME, LATE, LATER = (
    f"{day}T12:00:00Z" for day in ("2024-12-30", "2024-12-31", "2025-01-20", "2025-01-21")
)
ROWS, OTHER_ROWS = as_csv(valid_rows()), as_csv(valid_rows(scale=2))


class GitHub:
    """A repository with the hub in a subfolder, and one pull request."""

    def __init__(self, folder, cli, monkeypatch):
        self.folder, self.cli, self.monkeypatch = folder, cli, monkeypatch
        self.origin, self.clone, self.runs = folder / "origin", folder / "clone", []
        self.hub = make_small_hub(self.origin / "hub")
        put(self.hub, METADATA, {"model_id": "team-model", "designated_github_users": ["ann"]})
        put(self.hub, "model-metadata/b-model.yml", {"model_id": "b-model"})
        commit(self.origin, None)
        git(self.folder, "clone", "--no-local", self.origin, self.clone)
        git(self.origin, "switch", "-c", "request")

    def head(self):
        return git(self.origin, "rev-parse", "request").decode().strip()

    def push(self, files, at=IN_TIME, repository="ann/hub"):
        for path, content in files.items():
            put(self.hub, path, content)
        commit(self.origin, "2024-12-30")
        run = {"event": "pull_request", "created_at": at, "head_sha": self.head()}
        self.runs.append(run | {"head_repository": {"full_name": repository}})

    def change_base(self, files):
        git(self.origin, "switch", "main")
        for path, content in files.items():
            put(self.hub, path, content)
        commit(self.origin, None)
        git(self.origin, "switch", "request")

    def job(
        self,
        name="pull_request_target",
        action="opened",
        at=IN_TIME,
        sender="ann",
        since="origin/main",
        **more,
    ):
        """The command's result, with the job's outputs."""
        git(self.clone, "pull", "origin", "main")
        if name == "pull_request":
            git(self.clone, "fetch", "origin", "request")
            git(self.clone, "switch", "--detach")
            git(self.clone, "merge", "--no-ff", "--no-edit", self.head())
        head = {"sha": self.head(), "ref": "request", "repo": {"full_name": "ann/hub"}}
        request = {"head": head, "base": {"ref": "main"}, "user": {"login": "ann"}}
        request |= {"created_at": "2024-12-01T00:00:00Z", "updated_at": at} | more
        put(
            self.folder,
            "event.json",
            {"action": action, "pull_request": request, "sender": {"login": sender}},
        )
        put(self.folder, "outputs", "")
        for variable, value in {
            "EVENT_NAME": name,
            "EVENT_PATH": self.folder / "event.json",
            "OUTPUT": self.folder / "outputs",
            "SHA": git(self.clone, "rev-parse", "HEAD").decode().strip(),
        }.items():
            self.monkeypatch.setenv(f"GITHUB_{variable}", str(value))
        options = ["--since", since, "--at", at] if since else []
        result = self.cli("validate", "--hub", self.clone / "hub", "--format", "github", *options)
        result.mergeable = (self.folder / "outputs").read_text() == "mergeable=true\n"
        return result


@pytest.fixture
def github(tmp_path, cli, monkeypatch):
    github = GitHub(tmp_path, cli, monkeypatch)

    class Api(BaseHTTPRequestHandler):
        def do_GET(self):
            allowed = self.headers["Authorization"] == "Bearer token"
            self.send_response(200 if allowed and self.path.startswith("/repos/o/n/actions/runs?") else 403)
            self.end_headers()
            self.wfile.write(json.dumps({"workflow_runs": github.runs}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Api) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("GITHUB_API_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("GITHUB_REPOSITORY", "o/n")
        monkeypatch.setenv("GITHUB_TOKEN", "token")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield github
        server.shutdown()


@pytest.mark.parametrize("since", ["origin/main", None])
def test_a_job_on_the_base_judges_the_requests_files_and_runs_none(github, since):
    ran = github.folder / "ran"
    git(github.clone, "config", "filter.tidy.smudge", f"touch {ran}; cat")
    git(github.clone, "config", "filter.tidy.clean", f"touch {ran}; cat")
    git(github.clone, "config", "filter.tidy.required", "true")
    git(github.clone, "config", "core.hooksPath", "hub/hooks")
    put(github.hub, "hooks/post-checkout", f"#!/bin/sh\ntouch {ran}\n")
    (github.hub / "hooks/post-checkout").chmod(0o755)
    github.push({PATH: ROWS.replace(",US,", ",XX,", 1), ".gitattributes": "*.csv filter=tidy\n"})
    result = github.job(since=since)
    assert result.exit_code == 1
    assert result.stdout.startswith(f"::error file=hub/{PATH},line=")
    assert not ran.exists()
    assert not (github.clone / "hub" / PATH).exists()
    assert len(git(github.clone, "worktree", "list").splitlines()) == 1


@pytest.mark.parametrize("name", ["pull_request", "pull_request_target"])
def test_a_sound_request_may_be_merged_with_metadata_that_the_base_gained_since(github, name):
    github.push({PATH.replace("team-", "new-"): ROWS})
    metadata = {"model_id": "new-model", "designated_github_users": ["Ann"]}
    github.change_base({"model-metadata/new-model.yml": metadata})
    result = github.job(name)
    assert (result.exit_code, result.stdout, result.mergeable) == (0, "2 passed, 0 failed\n", True)


def test_a_request_whose_changes_cannot_be_seen_never_passes(github, cli):
    assert "changes nothing" in github.job().stderr
    github.push({PATH: ROWS})
    lost = github.job(head={"sha": "1" * 40})
    assert (lost.exit_code, "cannot be fetched" in lost.stderr) == (2, True)
    assert github.job(head={}).exit_code == 2
    github.change_base({PATH: OTHER_ROWS})
    conflicting = github.job()
    assert (conflicting.exit_code, "Resolve its conflicts" in conflicting.stderr) == (2, True)


@pytest.mark.parametrize(
    ("files", "event", "reason"),
    [
        ({"../.github/workflows/merge.yml": "on: push"}, {}, "merge.yml is not a submission"),
        ({METADATA: {"model_id": "team-model"}}, {}, "team-model.yml is not a submission"),
        ({"model-output/team-model/README.md": "Notes"}, {}, "README.md was not found to be a punctual"),
        ({PATH.replace("team-", "b-"): ROWS}, {}, "ann is not among the designated_github_users of b-model"),
        ({}, {"user": {"login": "eve"}}, "eve is not among"),
        ({}, {"action": "synchronize", "sender": "eve"}, "eve is not among"),
        ({}, {"draft": True}, "draft"),
    ],
)
def test_a_valid_request_with_anything_else_waits_for_a_person(github, files, event, reason):
    github.push({PATH: ROWS} | files)
    result = github.job(**event)
    assert (result.exit_code, result.mergeable) == (0, False)
    assert reason in result.stderr


def test_a_skipped_deadline_is_not_a_kept_one(github):
    github.change_base({"hub-config/hubcore.yml": "version: 1\nvalidation: {skip: [submission_time]}"})
    github.push({PATH: ROWS}, LATE)
    result = github.job(at=LATE)
    assert (result.exit_code, result.mergeable) == (0, False)


def test_reopening_after_the_deadline_leaves_a_punctual_file_punctual(github, monkeypatch):
    github.push({PATH: ROWS})
    assert github.job(action="reopened", at=LATE).mergeable
    monkeypatch.delenv("GITHUB_TOKEN")
    unknown = github.job(action="reopened", at=LATE)
    assert (unknown.exit_code, "actions: read" in unknown.stderr) == (1, True)


@pytest.mark.parametrize("update", [["merge", "--no-edit"], ["rebase"]], ids=["merge", "rebase"])
def test_update_branch_after_the_deadline_leaves_a_punctual_correction_punctual(github, update):
    github.change_base({PATH: ROWS})
    git(github.origin, "merge", "main")
    github.push({PATH: OTHER_ROWS})
    github.change_base({"README.md": "News"})
    git(github.origin, *update, "main")
    github.push({}, LATE)
    assert github.job("pull_request", "synchronize", LATE).exit_code == 0


@pytest.mark.parametrize(
    "pushes",
    [
        [(ROWS, IN_TIME), (OTHER_ROWS, LATE)],
        [(ROWS, IN_TIME), (OTHER_ROWS, STILL_IN_TIME), (ROWS, LATE)],
        [(ROWS, IN_TIME, "eve/hub"), (ROWS, LATE)],
    ],
    ids=["changed", "chosen afterwards", "from another fork"],
)
def test_a_late_push_is_late_whatever_date_its_commit_claims(github, pushes):
    for rows, *run in pushes:
        github.push({PATH: rows}, *run)
    result = github.job(action="reopened", at=LATER)
    assert (result.exit_code, result.mergeable) == (1, False)
    assert "title=submission_time" in result.stdout


def test_every_file_is_annotated_early_and_every_message_has_its_place(cli, hub, tmp_path, monkeypatch):
    paths = [PATH.replace("team-", f"t{number}-") for number in range(10)]
    for path in paths:
        put(hub, path, ROWS.replace(",US,", ",XX,", 1))
    summary = tmp_path / "summary.md"
    summary.write_text("x" * (2**20 - 500))
    monkeypatch.setenv("GITHUB_STEP_SUMMARY", str(summary))
    lines = cli("validate", "--hub", hub, "--format", "github").stdout.splitlines()[:-1]
    assert all(path in line for path, line in zip(paths, lines[:10], strict=True))
    messages = [line.split("::", 2)[2] for line in lines[10:]]
    assert all(f"In {path}:2 [valid_vals]" in text for path, text in zip(paths, messages, strict=True))
    assert summary.stat().st_size <= 2**20
    assert "Validation failed" in summary.read_text()
