import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore_plugins.forecasters.command import command
from support.forecasters import frame, request_for
from support.shared import ROOT

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs process groups")

# The median of the last week's reports, with a spread that follows it.
MODEL = """
import csv, os, statistics, sys
reports = {}
for row in csv.DictReader(sys.stdin):
    if row["value"] != "NA":
        reports.setdefault(row["location"], []).append(float(row["value"]))
print("location,step,level,value")
for location, values in reports.items():
    for step in range(1, int(os.environ["HUBCORE_STEPS"]) + 1):
        for level in os.environ["HUBCORE_LEVELS"].split(","):
            print(location, step, level, statistics.median(values[-7:]) * (0.5 + float(level)), sep=",")
"""
# Starts a child that holds the FIFO in argv[1] open, and then both wait.
STUBBORN = """
import subprocess, sys, time
subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], stdout=open(sys.argv[1], "w"))
time.sleep(60)
"""
ROUND = "reference_date=2025-01-06"


def python(code, *arguments):
    return [sys.executable, "-I", "-S", "-c", code, *map(str, arguments)]


def printing(*lines):
    return python("import sys; print(*sys.argv[1:], sep='\\n')", *lines)


@pytest.fixture
def hub(tmp_path):
    for folder in ("hub-config", "target-data"):
        shutil.copytree(ROOT / folder, tmp_path / "hub" / folder)
    return tmp_path / "hub"


def test_it_keeps_the_contract():
    hubcore.check_plugin("command", options={"command": python(MODEL)})


def test_the_program_gets_the_history_the_signals_and_the_request(tmp_path):
    code = """
import os, sys
e = os.environ
told = [e["HUBCORE_" + name] for name in ("PROTOCOL", "STEPS", "STEP_DAYS", "LEVELS")]
cases = open(e["HUBCORE_SIGNALS"] + "/cases.csv").read()
open(sys.argv[1], "w").write(sys.stdin.read() + cases + " ".join(told))
print("location,step,draw,value", "01,1,1," + e["HUBCORE_SEED"], sep="\\n")
"""

    def drawn_seed(seed):
        request = request_for([5, np.nan, 7.5], steps=1, step_days=7, seed=seed, cases=frame([90]))
        return command(request, command=python(code, tmp_path / "seen"), signals=["cases"]).values.item()

    assert drawn_seed(1) == drawn_seed(1) != drawn_seed(2)
    assert (tmp_path / "seen").read_text().splitlines() == [
        *["location,date,value", "01,2024-03-16,5.0", "01,2024-03-23,NA", "01,2024-03-30,7.5"],
        *["location,date,value", "01,2024-03-30,90.0"],
        "1 1 7 0.25,0.5,0.75",
    ]


def test_paths_stay_whole_in_any_row_order_and_as_r_writes_them():
    rows = ['"","step","draw","location","value"', '"1",2,1,"01",11', '"2",1,2,"01",20', '"3",1,1,"01",1e+01']
    answer = command(request_for([1], steps=2), command=printing(*rows, '"4",2,2,"01",21'))
    assert sorted(answer.values[0].tolist()) == [[10, 11], [20, 21]]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [([], "no forecast for it"), (["01,1,0.25,1", "01,1,0.5,NA"], "no value for step 1, level 0.5")],
)
def test_an_incomplete_location_is_refused(rows, reason):
    answer = command(request_for([1], steps=1), command=printing("location,step,level,value", *rows))
    assert reason in answer.refused["01"]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (printing("Loading package", "location,step,level,value"), "begins with 'Loading package'"),
        (python(""), "begins with ''"),
        (printing("location,step,level,value", "01,1,0.5,many"), "not CSV with numbers"),
        (printing("location,step,level,value", "1,1,0.5,3"), "leading zeros"),
        (printing("location,step,level,value", "01,1,0.5,3", "01,1,0.5,4"), "two rows"),
        (python("raise SystemExit('no such package')"), "status 1: no such package"),
        ("hubcore-has-no-such-program", "cannot be started"),
        ("Rscript 'model.R", "cannot be split"),
        ("", "is empty"),
    ],
)
def test_what_goes_wrong_is_named(program, message):
    with pytest.raises(hubcore.HubcoreError, match=message):
        command(request_for([1]), command=program)


def test_no_shell_reads_the_command(tmp_path):
    program = shlex.join(python("import sys; sys.exit(' '.join(sys.argv[1:]))"))
    with pytest.raises(hubcore.HubcoreError, match=r"\$HOME \* ; echo > "):
        command(request_for([1]), command=f"{program} $HOME * ; echo > {tmp_path}/written")
    assert not (tmp_path / "written").exists()


@pytest.fixture
def fifo(tmp_path):
    """A path, and a wait for its writers to come (True) or for all of them to go (False)."""
    os.mkfifo(tmp_path / "fifo")
    descriptor = os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK)

    def has_writers():
        try:
            return bool(os.read(descriptor, 1))
        except BlockingIOError:
            return True

    def comes_to(wanted):
        deadline = time.monotonic() + 30
        while has_writers() != wanted and time.monotonic() < deadline:
            time.sleep(0.02)
        return has_writers() == wanted

    yield tmp_path / "fifo", comes_to
    os.close(descriptor)


@posix_only
def test_the_time_limit_ends_the_program_and_its_children(fifo):
    path, comes_to = fifo
    with pytest.raises(hubcore.HubcoreError, match="stopped after 1 seconds"):
        command(request_for([1]), command=python(STUBBORN, path), time_limit=1)
    assert comes_to(False)


@posix_only
def test_the_program_does_not_outlive_a_killed_hubcore(fifo, tmp_path):
    path, comes_to = fifo
    code = (
        "import os, pathlib, sys; from hubcore_plugins.forecasters.command import run_program;"
        "null = pathlib.Path(os.devnull); run_program(sys.argv[1:], {}, null, null, 60)"
    )
    with subprocess.Popen([sys.executable, "-c", code, *python(STUBBORN, path)]) as parent:
        started = comes_to(True)
        parent.kill()
    assert started
    assert comes_to(False)


def test_a_command_on_the_command_line_writes_a_valid_submission(cli, hub):
    (hub / "model.py").write_text(MODEL)
    setting = f"command={shlex.join([sys.executable, str(hub / 'model.py')])}"
    result = cli(
        "forecast",
        "team-r",
        "--plugin",
        "command",
        "--set",
        setting,
        "--where",
        ROUND,
        "--hub",
        hub,
        "--jobs",
        1,
    )
    assert result.exit_code == 0, result.stderr
    rows = hubcore.read_forecasts(hub)
    by_level = rows.groupby(pd.to_numeric(rows["output_type_id"]))["value"].sum()
    assert by_level[0.75] == pytest.approx(1.25 * by_level[0.5], rel=0.02)


@pytest.mark.parametrize("arguments", [["forecast", "team-r", "--where", ROUND], ["run"]])
def test_a_command_in_the_hubs_config_runs_only_when_allowed(cli, hub, tmp_path, arguments):
    trace = tmp_path / "ran"
    program = python(f"open({str(trace)!r}, 'w')\n{MODEL}")
    model = {"plugin": "command", "where": ROUND, "options": {"command": program}}
    (hub / "hub-config/hubcore.yml").write_text(json.dumps({"version": 1, "forecasters": {"team-r": model}}))

    refused = cli(*arguments, "--hub", hub, "--jobs", 1)
    assert refused.exit_code != 0
    assert "--allow-commands" in refused.stderr
    assert not trace.exists()

    cli(*arguments, "--hub", hub, "--jobs", 1, "--allow-commands")
    assert trace.exists()
    assert list(hub.glob("model-output/team-r/2025-01-06-*"))


@pytest.mark.parametrize(
    ("system", "line", "words"),
    [
        ("nt", 'Rscript "my model.R"', ["Rscript", "my model.R"]),
        (
            "nt",
            r'"C:\R 4\Rscript.exe" a\b.R --to="D:\x y\" #1',
            [r"C:\R 4\Rscript.exe", r"a\b.R", "--to=D:\\x y\\", "#1"],
        ),
        ("posix", r"Rscript my\ model.R 'a b' ''", ["Rscript", "my model.R", "a b", ""]),
    ],
)
def test_quotes_group_words_on_every_system(monkeypatch, system, line, words):
    module = sys.modules[command.__module__]
    monkeypatch.setattr(module, "os", SimpleNamespace(name=system))
    assert module._arguments(line) == words
