import json
import shutil

import pandas as pd
import pytest

import hubcore
from hubcore.hub.hub import Hub
from hubcore.new_hub.example import example_files
from support.onboarding import contents, copy_example
from support.shared import FLUSIGHT, ROOT, needs_shared

CASES = ROOT / "auxiliary-data/cases.csv"


def plain_daily(folder):
    rows = pd.read_csv(CASES, dtype={"location": str}).pivot(index="date", columns="location", values="value")
    rows.to_csv(folder / "wide.csv", sep=";")
    return folder / "wide.csv"


@pytest.mark.parametrize("weekly", [False, True])
@pytest.mark.parametrize("versioned", [False, True])
def test_a_new_hub_is_valid_and_every_round_can_be_forecast(tmp_path, weekly, versioned):
    hub = hubcore.init(tmp_path / "new", CASES if versioned else plain_daily(tmp_path), weekly=weekly).path
    assert hubcore.forecast(hub, "hub-baseline")["status"].tolist() == ["written"] * 8
    assert hubcore.validate(hub).ok
    assert set(hubcore.score(hub, by=["location"])["location"]) == {"01", "02", "03", "04"}


def test_run_works_on_a_new_hub(cli, tmp_path):
    days = pd.date_range("2024-01-06", periods=10, freq="7D")
    (tmp_path / "flu.csv").write_text(
        "Week ending,Flu visits\n" + "".join(f"{d:%F},{40 + d.day}\n" for d in days)
    )
    assert cli("init", tmp_path / "new", "--from", tmp_path / "flu.csv").exit_code == 0
    assert list(Hub(tmp_path / "new").config.targets) == ["flu visits"]
    done = cli("run", "--hub", tmp_path / "new", "--jobs", 1)
    assert done.exit_code == 0, done.output
    assert all(model in done.stdout for model in ("hub-baseline", "hub-auto", "hub-ensemble"))


def test_init_can_be_repeated_but_replaces_nothing(cli, tmp_path):
    assert cli("init", tmp_path, "--example").exit_code == 0
    (tmp_path / "hub-config/tasks.json").unlink()
    assert hubcore.init(tmp_path, example=True).files == ("hub-config/tasks.json",)
    done = cli("init", tmp_path, "--from", CASES)
    assert done.exit_code == 2 and "Give a new folder" in done.stderr
    assert contents(tmp_path) == example_files()


def test_a_location_that_stopped_reporting_is_kept_but_not_forecast(tmp_path):
    rows = pd.read_csv(CASES, dtype=str).query("location != '02' or date < '2024-06'")
    rows.to_csv(tmp_path / "cases.csv", index=False)
    hub = hubcore.init(tmp_path / "new", tmp_path / "cases.csv").path
    assert set(hubcore.forecast(hub, "hub-baseline")["status"]) == {"written"}
    assert "02" in hubcore.read_observations(hub).columns
    assert set(hubcore.read_forecasts(hub)["location"]) == {"01", "03", "04"}


def test_monthly_data_are_refused(cli, tmp_path):
    (tmp_path / "months.csv").write_text("date,value\n2024-01-01,1\n2024-02-01,2\n2024-03-01,3\n")
    done = cli("init", tmp_path / "new", "--from", tmp_path / "months.csv")
    assert done.exit_code == 2 and "days apart" in done.stderr and not (tmp_path / "new").exists()


def test_added_rounds_can_be_forecast_at_every_horizon(cli, tmp_path):
    hub = copy_example(tmp_path)
    assert "Added 5 rounds" in cli("rounds", "add", "--hub", hub, "--until", "2025-04-01").stdout
    assert "already has" in cli("rounds", "add", "--hub", hub, "--until", "2025-04-01").stdout
    assert "2025-03-31,2025-03-25,2025-03-31" in cli("rounds", "list", "--hub", hub, "--format", "csv").stdout
    hubcore.forecast(hub, "hub-baseline", where="reference_date=2025-03-31")
    assert set(hubcore.read_forecasts(hub)["horizon"]) == set(range(1, 11))
    assert hubcore.validate(hub).ok


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        (["--count", 2, "--dry-run"], 0),
        ([], 2),
        (["--from", "2025-11-01", "--count", 2], 2),
        (["--until", "9999-01-01"], 2),
    ],
)
def test_a_dry_run_or_a_doubtful_schedule_changes_nothing(cli, tmp_path, flags, status):
    before = contents(hub := copy_example(tmp_path))
    assert (cli("rounds", "add", "--hub", hub, *flags).exit_code, contents(hub)) == (status, before)


def test_a_round_with_its_own_entry_is_copied(cli, tmp_path):
    path = copy_example(tmp_path) / "hub-config/tasks.json"
    tasks = json.loads(path.read_text())
    entry = tasks["rounds"][0]
    entry |= {"round_id_from_variable": False, "round_id": "2025-01-06"}
    entry["submissions_due"] = {"start": "2025-01-01", "end": "2025-01-07"}
    path.write_text(json.dumps(tasks))
    cli("rounds", "add", "--hub", tmp_path / "hub", "--count", 1)
    window = Hub(tmp_path / "hub").config.round("2025-01-13").window("2025-01-13")
    assert list(map(str, window)) == ["2025-01-08", "2025-01-14"]


@needs_shared
def test_flusight_gets_more_weeks_and_then_a_new_season(cli, tmp_path):
    shutil.copytree(FLUSIGHT / "hub-config", tmp_path / "hub-config", copy_function=shutil.copyfile)
    (tmp_path / "hub-config").chmod(0o755)
    cli("rounds", "add", "--hub", tmp_path, "--count", 1)
    cli("rounds", "add", "--hub", tmp_path, "--from", "2026-11-21", "--until", "2027-05-29")
    old, new = Hub(tmp_path).config.rounds
    assert (old.ids[-1], len(new.ids)) == ("2026-06-06", 28)
    assert old.model_tasks[1].task_ids["target_end_date"].all[-1] == "2026-06-27"
    ends = new.model_tasks[1].task_ids["target_end_date"].all
    assert (ends[0], ends[-1]) == ("2026-11-14", "2027-06-19")
    assert [spec.model_tasks[3].output_types["pmf"].ids.all[0] for spec in (old, new)] == [
        "2025-11-22",
        "2026-11-21",
    ]
    assert hubcore.validate(tmp_path, ["hub-config"]).ok

    def lines(root):
        return {line.rstrip(", ") for line in (root / "hub-config/tasks.json").read_text().splitlines()}

    assert lines(FLUSIGHT) < lines(tmp_path)


def start_from(folder, text, **options):
    (folder / "data.csv").write_text(text)
    hub = hubcore.init(folder / "new", folder / "data.csv", **options).path
    series = pd.read_csv(hub / "target-data/time-series.csv", dtype={"location": str})
    return series.groupby("location")["observation"].apply(list).to_dict()


def test_county_codes_as_headings_are_not_day_numbers(tmp_path):
    text = "date,36061,48201\n2025-01-04,1,2\n2025-01-11,3,4\n"
    assert start_from(tmp_path, text) == {"36061": [1, 3], "48201": [2, 4]}


def test_spellings_of_one_location_are_joined_unless_they_share_a_date(tmp_path):
    text = "date,location,n\n2025-01-04,6,1\n2025-01-11,06,2\n2025-01-04,1,3\n2025-01-04,01,4\n"
    assert start_from(tmp_path, text) == {"06": [1, 2], "1": [3], "01": [4]}


def test_a_long_table_with_numbers_for_locations_is_not_taken_for_a_wide_one(tmp_path):
    text = "date,zip,n\n2025-01-04,94110,1\n2025-01-04,94111,2\n2025-01-11,94110,3\n2025-01-11,94111,4\n"
    (tmp_path / "zip").mkdir()
    assert start_from(tmp_path / "zip", text) == {"94110": [1, 3], "94111": [2, 4]}
    text = text.replace("zip", "unit")
    with pytest.raises(hubcore.HubcoreError, match="any of unit, n could be the value"):
        start_from(tmp_path, text)
    with pytest.raises(hubcore.HubcoreError, match=r'columns=."location": "COLUMN"'):
        start_from(tmp_path, text, columns={"value": "n"})
    assert start_from(tmp_path, text, columns={"location": "unit"}) == {"94110": [1, 3], "94111": [2, 4]}
