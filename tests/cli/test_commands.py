import json
import subprocess
import sys

import pandas as pd
import pytest

import hubcore
from hubcore.cli.output import as_json, as_text
from hubcore.tables.guarded_csv import as_csv
from support.tiny_hub import (
    ROUNDS,
    make_tiny_hub,
    quantile_rows,
    snapshot,
    submit,
)


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(tmp_path)
    for round_id in ROUNDS:
        submit(root, "a-one", quantile_rows(round_id))
    return root


def test_help_imports_no_numeric_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hubcore", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "pandas", "pyarrow", "scipy", "numba", "statsmodels", "sklearn", "plotly"}


def test_every_public_name_loads():
    assert all(callable(getattr(hubcore, name)) for name in hubcore.__all__)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "--where", "place=06"], "Unknown column 'place'"),
        (["score", "--where", "location=6"], "No quantile forecast of 'cases' matches"),
        (["score", "--where", "model_id=a-on"], "Did you mean 'a-one'"),
        (["score", "--by", "place"], "Unknown --by column"),
        (["score", "--baseline", "a-two"], "Unknown baseline model"),
        (["score", "--target", "deaths"], "Choose from: cases"),
        (["score", "--metric", "crps"], "not quantile"),
        (["score", "--metric", "interval_coverage_80"], "level 0.1 is missing"),
        (["score", "--metric", "bias", "--baseline", "a-one"], "better when lower"),
        (["score", "--output-type", "pmf"], "has no pmf forecasts"),
        (["score", "--period", "winter"], "Unknown period"),
        (["forecast", "t-x", "--plugin", "basline"], "Did you mean 'baseline'"),
        (["forecast", "t-x"], "Give --plugin"),
        (["forecast", "../t-baseline"], "is not <team>-<model>"),
        (["forecast", "t-baseline", "--set", "sinse=1"], "Choose from: pause, since"),
        (["forecast", "t-baseline", "--set", "since=soon"], "valid date"),
        (["forecast", "t-baseline", "--where", "location=77"], "No task with data matches"),
        (["forecast", "t-baseline", "--where", "reference_date>2030-01-01"], "No round matches"),
        (["forecast", "t-baseline", "--correct", "baseline"], "does not correct"),
        (["exceedance", "t-baseline", "--threshold", "nan", "--within", "7"], "finite number"),
        (["exceedance", "t-baseline", "--threshold", "1", "--within", "99999"], "from 0 to 1000"),
        (["exceedance", "a-one", "--threshold", "1", "--within", "7", "--seed", "1"], "Give --plugin"),
        (["ensemble", "t-mean", "--members", "z-*"], "Unknown model 'z-*'"),
        (["ensemble", "t-mean", "--set", "weights={a-one: -1}"], "Use a number, 0 or more"),
        (["ensemble", "t-mean", "--exclude", "*"], "has no members"),
        (["ensemble", "t-mean", "--where", "location=77"], "matches --where"),
    ],
)
def test_unusable_input_gets_one_message_and_status_2(cli, hub, arguments, message):
    before = snapshot(hub, ".")
    result = cli(*arguments, "--hub", hub)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert snapshot(hub, ".") == before


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("tasks.json", "{", "tasks.json:1: not valid JSON"),
        ("tasks.json", "[]", "hubcore validate hub-config"),
        ("tasks.json", '{"rounds": [{}]}', "'model_tasks' is missing"),
        ("hubcore.yml", "score: {}", "version: 1"),
        ("hubcore.yml", "version: 2", "Upgrade hubcore"),
        ("hubcore.yml", "version: 1\nscore: {baselin: a}", "Did you mean 'baseline'"),
        ("hubcore.yml", "version: 1\ncolumns: {location: place}", "Unknown task id 'place'"),
    ],
)
@pytest.mark.parametrize("command", ["score", "run"])
def test_broken_config(cli, hub, command, file, text, message):
    (hub / "hub-config" / file).write_text(text)
    result = cli(command, "--hub", hub)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_missing_hub(cli, tmp_path):
    result = cli("score", "--hub", tmp_path / "none")
    assert result.exit_code == 2
    assert "is not a hub" in result.stderr
    with pytest.raises(hubcore.HubcoreError):
        cli("score", "--hub", tmp_path / "none", "--debug")


def test_out_writes_the_format_that_it_ends_in(cli, hub, tmp_path):
    assert cli("score", "--hub", hub, "--out", tmp_path / "scores.json").stdout == ""
    assert json.loads((tmp_path / "scores.json").read_text())[0]["count"] == 54


def test_other_peoples_text_stays_text():
    table = pd.DataFrame({"name": ["=1+1", "\x1b[2J", "-1"], "score": [float("inf"), float("nan"), -2.0]})
    assert as_csv(table).splitlines()[1::2] == ["'=1+1,inf", "-1,-2.0"]
    assert "\x1b" not in as_text(table)
    assert [row["score"] for row in json.loads(as_json(table))] == ["Inf", None, -2]


def test_out_writes_through_a_link(cli, hub):
    (hub / "latest.csv").symlink_to(hub / "scores.csv")
    cli("score", "--hub", hub, "--out", hub / "latest.csv")
    assert (hub / "scores.csv").read_text().startswith("model_id,wis")


def test_an_outlier_does_not_cost_a_column_its_digits():
    cells = as_text(pd.DataFrame({"skill": [0.612, 0.648, 1.0, 2500.0, 1e300]})).split()
    assert cells == ["skill", "0.612", "0.648", "1.000", "2500.000", "1e+300"]


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("score", ("hubcore_plugins.forecasters", "hubcore_plugins.ensembles", "hubcore.forecasting.runner")),
        ("validate", ("hubcore_plugins", "hubcore.validation.github", "urllib.request", "multiprocessing")),
    ],
)
def test_a_command_does_not_import_what_only_others_use(hub, command, unused):
    submit(hub, "team-a", quantile_rows(ROUNDS[0]))
    script = (
        "import atexit, sys, hubcore.cli; atexit.register(lambda: print(*sys.modules)); hubcore.cli.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, command, "--hub", hub], capture_output=True, text=True
    )
    assert "team-a" in done.stdout or "passed" in done.stdout
    assert not set(done.stdout.split()).intersection(unused)
