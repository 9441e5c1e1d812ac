from pathlib import Path

import pandas as pd
import pytest

import hubcore
from hubcore.hub.hub import Hub
from support.feeds import COLUMNS, KNOWN, MONDAY, as_published, fed_hub, latest, publish, release, set_update
from support.onboarding import contents, copy_example
from support.tiny_hub import snapshot

NEXT_MONDAY = "2025-02-03"


@pytest.fixture
def hub(tmp_path):
    return fed_hub(tmp_path)


def rounds(hub):
    return list(Hub(hub).config.round_by_id)


def oracle(hub):
    rows = pd.read_csv(hub / "target-data/oracle-output.csv")
    return rows.set_index(["target_end_date", "location"])["oracle_value"].to_dict()


def test_update_and_run_forecast_from_the_newest_week(cli, hub):
    hubcore.forecast(hub, "hub-baseline", at="2025-01-24")
    earlier = snapshot(hub)
    rows = release()
    rows.loc[60, "admissions"], rows.loc[57, "admissions"] = 900, 300  # CA's new week, and its last revised
    publish(hub, rows)
    done = cli("update", "--hub", hub, "--at", MONDAY)
    assert "3 new, 1 revised, 0 withdrawn" in done.stdout and "1 large revision" in done.stdout
    assert latest(hub) == as_published(rows) and oracle(hub)["2025-01-25", "CA"] == 900
    assert rounds(hub)[-3:] == ["2025-01-18", "2025-01-25", "2025-02-01"]
    assert hubcore.run(hub, at=MONDAY, skip="report").ok
    newest = hubcore.read_forecasts(hub, where=["reference_date=2025-01-25", "location=CA", "horizon=1"])
    assert newest.query("output_type == 'median'")["value"].item() == pytest.approx(900, abs=1)
    assert earlier.items() < snapshot(hub).items()
    assert hubcore.update(hub, at=MONDAY).files == ()


def test_a_dry_run_tells_the_same_and_writes_nothing(hub):
    publish(hub, release())
    before, planned = snapshot(hub, "."), hubcore.update(hub, at=MONDAY, dry_run=True)
    assert snapshot(hub, ".") == before
    done = hubcore.update(hub, at=MONDAY)
    assert (planned.notes, planned.files) == (done.notes, done.files)


SPOILT = {
    "ends on 2025-01-11": lambda rows: rows.head(57),
    "lacks 2": lambda rows: rows[rows["jurisdiction"] != "NY"],
    "lacks 1": lambda rows: rows.assign(admissions=rows["admissions"].mask(rows.index.isin(range(20, 35)))),
    "no observed value": lambda rows: rows.assign(admissions=None),
    "no rows": lambda rows: rows.head(0),
}


@pytest.mark.parametrize("message", SPOILT)
def test_a_first_release_is_held_against_the_hubs_data(hub, message):
    publish(hub, SPOILT[message](release()))
    before = snapshot(hub, ".")
    with pytest.raises(hubcore.HubcoreError, match=message):
        hubcore.update(hub, at=MONDAY)
    assert snapshot(hub, ".") == before


def test_a_later_release_is_held_against_the_last_one_unless_forced(hub):
    publish(hub, release())
    hubcore.update(hub, at=MONDAY)
    before, rows = snapshot(hub, "."), release(KNOWN + 2)
    for text, message in [
        (
            rows.rename(columns={"admissions": "deaths"}).to_csv(index=False),
            "lacks admissions and adds deaths",
        ),
        (rows.to_csv(index=False).rstrip()[:-1], "is cut off"),
        (rows.tail(30).to_csv(index=False), "has 30 observations, where the last one had 63"),
    ]:
        (hub.parent / "release.csv").write_bytes(text.encode())
        with pytest.raises(hubcore.HubcoreError, match=message):
            hubcore.update(hub, at=NEXT_MONDAY)
    assert snapshot(hub, ".") == before
    hubcore.update(hub, at=NEXT_MONDAY, force=True)
    assert latest(hub) == as_published(rows)  # the trimmed start stays
    with pytest.raises(hubcore.HubcoreError, match="already has a version of 2025-02-03"):
        publish(hub, rows.tail(30).assign(admissions=1))
        hubcore.update(hub, at="2025-02-02")


def test_a_column_that_is_not_used_may_come_and_go(hub):
    publish(hub, release().assign(provider="agency"))
    hubcore.update(hub, at=MONDAY)
    publish(hub, (rows := release(KNOWN + 2)).assign(footnote="provisional"))
    notes = hubcore.update(hub, at=NEXT_MONDAY).notes
    assert latest(hub) == as_published(rows) and "it lacks provider and adds footnote" in " ".join(notes)


def test_a_withdrawn_week_leaves_the_series_and_the_oracle(hub, caplog):
    publish(hub, release())
    hubcore.update(hub, at=MONDAY)
    publish(hub, rows := release(KNOWN + 2).drop([61, 64]))
    hubcore.update(hub, at=NEXT_MONDAY)
    assert latest(hub) == as_published(rows) and ("2025-01-25", "NY") not in oracle(hub)
    assert hubcore.read_observations(hub)["NY"].last_valid_index() == pd.Timestamp("2025-01-18")
    assert "no value for 2025-02-01 of NY" in caplog.text and hubcore.validate(hub).ok


def test_missed_rounds_are_not_added_and_stale_data_open_none(hub, caplog):
    publish(hub, release())
    hubcore.update(hub, at="2025-03-10")
    assert rounds(hub)[-1] == "2025-01-18" and "too long ago" in caplog.text
    publish(hub, release(30))
    hubcore.update(hub, at="2025-03-17")
    assert rounds(hub)[-3:] == ["2025-01-18", "2025-03-15", "2025-03-22"]
    assert max(latest(hub))[0] == "2025-03-15"


def test_one_failing_source_or_write_leaves_the_hub_as_it_was(hub, monkeypatch):
    publish(hub, release())
    sources = {"agency": {"path": "../release.csv"}, "visits": {"path": "absent.csv", "signal": "visits"}}
    set_update(hub, sources=sources)
    with pytest.raises(hubcore.HubcoreError, match=r"Source visits: absent\.csv"):
        hubcore.update(hub, at=MONDAY)
    sources["visits"]["path"] = "../release.csv"
    set_update(hub, sources=sources)
    before, rename = contents(hub), Path.replace

    def refuse_tasks(path, target):
        if target.name == "tasks.json":
            raise PermissionError(13, "Permission denied")
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(hubcore.HubcoreError, match="Nothing was changed"):
        patch.setattr(Path, "replace", refuse_tasks)
        hubcore.update(hub, at=MONDAY)
    assert contents(hub) == before
    assert "auxiliary-data/visits.csv" in hubcore.update(hub, at=MONDAY).files


def test_a_revision_log_gets_a_snapshot_appended(tmp_path):
    hub = copy_example(tmp_path)
    log, before = (hub / "target-data/time-series.csv").read_bytes(), hubcore.read_observations(hub)
    rows = before.copy()
    rows.loc[rows.index[-1] + pd.Timedelta(days=1)] = 3
    rows.to_csv(tmp_path / "release.csv")
    set_update(hub, sources={"agency": {"path": "../release.csv"}})
    hubcore.update(hub, at="2025-04-07")
    assert (hub / "target-data/time-series.csv").read_bytes().startswith(log)
    assert len(latest(hub)) == rows.size and hubcore.read_observations(hub).equals(rows)
    assert hubcore.read_observations(hub, as_of="2025-04-06").equals(before)


def split_by_age(rows):
    young = rows.assign(age="young", admissions=rows["admissions"] // 3)
    return pd.concat([young, rows.assign(age="old", admissions=rows["admissions"] - young["admissions"])])


UNITS = {age + place: place for age in ("young", "old") for place in ("CA", "NY", "US")}
FEEDS = {
    "renamed and filtered": (
        {"only": {"county": "All"}, "rename": {"jurisdiction": {"USA": "US"}}},
        lambda rows: pd.concat(
            [rows.replace("US", "USA").assign(county="All"), rows.assign(county="Kern", admissions=1)]
        ),
    ),
    "other last digits": ({}, lambda rows: rows.assign(admissions=rows["admissions"] * (1 + 1e-15))),
    "percent": ({"scale": 0.01}, lambda rows: rows.assign(admissions=rows["admissions"] * 100)),
    "scaled by place": (
        {"scale": {"NY": 1000}},
        lambda rows: rows.assign(
            admissions=rows["admissions"] / rows["jurisdiction"].map({"NY": 1000}).fillna(1)
        ),
    ),
    "cases by population covered": (
        {"divide_by": "covered", "scale": 100_000, "add_up": True},
        lambda rows: split_by_age(rows).assign(covered=50_000),
    ),
    "rate times population": (
        {"multiply_by": "population", "scale": 0.00001},
        lambda rows: rows.assign(admissions=rows["admissions"] / 20),
    ),
    "units summed to regions": (
        {"rename": {"jurisdiction": UNITS}, "add_up": True},
        lambda rows: split_by_age(rows).assign(jurisdiction=lambda ages: ages["age"] + ages["jurisdiction"]),
    ),
    "with its own versions": (
        {},
        lambda rows: pd.concat(
            [rows.assign(issue="2025-01-26"), rows.assign(issue="2025-02-02", admissions=1)]
        ),
    ),
}


@pytest.mark.parametrize("feed", FEEDS)
def test_a_feed_becomes_the_hubs_observations(hub, feed):
    keys, published = FEEDS[feed]
    (hub / "auxiliary-data/locations.csv").write_text("location,population\nCA,2e6\nNY,2e6\nUS,2e6\n")
    set_update(hub, sources={"agency": {"path": "../release.csv", "columns": COLUMNS, **keys}})
    publish(hub, published(release()))
    assert "agency: 3 new, 0 revised, 0 withdrawn." in hubcore.update(hub, at=MONDAY).notes
    assert latest(hub) == pytest.approx(as_published(release()), rel=1e-14)


def test_two_providers_share_a_target(hub):
    rows = release()
    rows[rows["jurisdiction"] != "US"].to_csv(hub / "states-2025-01-24.csv", index=False)
    publish(hub, rows[rows["jurisdiction"] != "CA"].replace({"admissions": {220: 1}}))
    set_update(hub, sources={"a": {"path": "states-{friday}.csv"}, "b": {"path": "../release.csv"}})
    hubcore.update(hub, at=MONDAY)
    assert latest(hub) == as_published(rows)
