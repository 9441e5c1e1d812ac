"""Hubs that keep their versions in ways of their own."""

import pandas as pd
import pytest

import hubcore
from support.repository import commit
from support.tiny_hub import LOCATIONS, make_tiny_hub, write_series

WEEKS = pd.date_range("2024-01-06", "2024-02-10", freq="7D")
MONDAY = "2024-02-12"
SOURCE = "update: {sources: {a: {path: ../release.csv}}}\n"


def counts(weeks, base=10):
    rows = [(f"{week:%F}", place, base + n) for n, week in enumerate(weeks) for place in LOCATIONS]
    return pd.DataFrame(rows, columns=["date", "location", "value"])


def hub_with(tmp_path, settings, files, **arguments):
    hub = make_tiny_hub(tmp_path / "hub", settings=settings, **arguments)
    (hub / "target-data/time-series.csv").unlink()
    for name, rows in files.items():
        (hub / name).parent.mkdir(parents=True, exist_ok=True)
        rows.to_csv(hub / name, index=False)
    counts(WEEKS, 20).to_csv(tmp_path / "release.csv", index=False)
    return hub


def last_known(hub, day, **arguments):
    return hubcore.read_observations(hub, as_of=day, **arguments).iloc[-1].tolist()


@pytest.mark.parametrize(
    ("meaning", "earlier", "as_of"),
    [("last_date, lag_days: 2", "2024-02-03", "2024-02-10"), ("reference_date", "2024-02-10", "2024-02-17")],
)
def test_a_version_is_dated_as_the_hub_dates_them(tmp_path, meaning, earlier, as_of):
    hub = hub_with(tmp_path, f"time_series: {{version_dates: {meaning}}}\n{SOURCE}", {})
    write_series(hub, counts(WEEKS[:-1]).assign(as_of=earlier))
    hubcore.update(hub, at=MONDAY)
    assert pd.read_csv(hub / "target-data/time-series.csv")["as_of"].max() == as_of
    counts(WEEKS, 30).to_csv(tmp_path / "release.csv", index=False)
    hubcore.update(hub, at="2024-02-16")  # revisions after Wednesday's deadline
    assert [last_known(hub, day)[0] for day in ("2024-02-07", "2024-02-14")] == [14, 25]


def test_a_file_with_its_versions_in_git_is_overwritten(tmp_path):
    settings = "time_series: {file: target-data/latest.csv, history: git}\n" + SOURCE
    hub = hub_with(tmp_path, settings, {"target-data/latest.csv": counts(WEEKS[:-1])})
    commit(hub, "2024-02-05")
    hubcore.update(hub, at=MONDAY)
    commit(hub, MONDAY)
    assert (hub / "target-data/latest.csv").read_text() == (tmp_path / "release.csv").read_text()
    assert [last_known(hub, day)[0] for day in ("2024-02-11", MONDAY)] == [14, 25]


def test_a_provider_gets_a_dated_snapshot_of_its_own_locations(tmp_path):
    old, new = counts(WEEKS[:-1]), counts(WEEKS, 20)
    files = {
        "target-data/latest.csv": old,
        "target-data/north/20240205.csv": old.query("location == '01'"),
        "target-data/south/20240205.csv": old.query("location != '01'"),
    }
    series = "time_series: {file: target-data/latest.csv, snapshots: 'target-data/*/2*.csv'}\n"
    hub = hub_with(tmp_path, series + SOURCE, files)
    (north := new.query("location == '01'")).to_csv(tmp_path / "release.csv", index=False)
    hubcore.update(hub, at=MONDAY, force=True)
    assert (hub / "target-data/north/20240212.csv").read_text() == north.to_csv(index=False)
    assert hubcore.read_observations(hub, as_of=MONDAY).loc["2024-02-03"].tolist() == [24, 14, 14]


def test_two_sources_fill_two_columns_of_a_wide_file(tmp_path):
    settings = """
time_series: {file: target-data/wide.csv, targets: {cases: {value: cases}, deaths: {value: deaths}}}
update:
  sources:
    a: {path: ../release.csv, target: cases}
    b: {path: ../release.csv, target: deaths, scale: 0.1}
"""
    wide = counts(WEEKS[:-1]).rename(columns={"value": "cases"}).assign(deaths=1)
    hub = hub_with(tmp_path, settings, {"target-data/wide.csv": wide}, targets=("cases", "deaths"))
    hubcore.update(hub, at=MONDAY)
    rows = pd.read_csv(hub / "target-data/wide.csv")
    assert list(rows) == list(wide) and rows["cases"].tolist() == counts(WEEKS, 20)["value"].tolist()
    assert (rows["deaths"] == rows["cases"] / 10).all()


def test_a_week_that_a_source_withdrew_does_not_come_back(tmp_path):
    hub = hub_with(tmp_path, SOURCE, {})
    write_series(hub, counts(WEEKS[:-2]).assign(as_of="2024-01-29"))
    versions = [counts(WEEKS).assign(as_of="2024-02-11"), counts(WEEKS[:-1]).assign(as_of=MONDAY)]
    pd.concat(versions).to_csv(tmp_path / "release.csv", index=False)
    hubcore.update(hub, at=MONDAY)
    assert hubcore.read_observations(hub).index[-1] == WEEKS[-2]
