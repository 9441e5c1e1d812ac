import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore.observations import snapshots
from hubcore.observations.snapshots import SeriesColumns, as_snapshots
from support.shared import ROOT
from support.tiny_hub import make_tiny_hub, observations, write_series

COLUMNS = SeriesColumns("as_of", "date", "value", ("location",))
START = pd.Timestamp("2024-01-01")
RELEASES = st.lists(
    st.dictionaries(
        st.tuples(st.sampled_from("ab"), st.integers(0, 4)), st.sampled_from([1, 2, np.nan]), min_size=1
    ),
    min_size=1,
    max_size=5,
)


def version(number, values):
    rows = [(place, START + pd.Timedelta(days=day), value) for (place, day), value in values.items()]
    frame = pd.DataFrame(rows, columns=["location", "date", "value"]).astype({"value": float})
    return frame.assign(as_of=START + pd.Timedelta(days=10 + number))


def values_of(rows):
    rows = rows.dropna(subset="value")
    return dict(
        zip(zip(rows["location"], (rows["date"] - START).dt.days, strict=True), rows["value"], strict=True)
    )


def stored(hub):
    return pd.read_csv(hub / "target-data/time-series.csv", dtype={"location": str})


@given(RELEASES)
def test_each_snapshot_is_all_that_has_been_said_and_not_withdrawn(releases):
    rows, said = None, {}
    for number, release in enumerate(releases):
        snapshot = as_snapshots(version(number, release), rows, COLUMNS, "x")
        rows, said = pd.concat([rows, snapshot], ignore_index=True), said | release
        assert values_of(snapshot) == {key: value for key, value in said.items() if not np.isnan(value)}


def test_dates_that_a_stored_snapshot_dropped_from_the_end_do_not_come_back():
    first, second = {("a", 0): 1, ("a", 1): 2, ("a", 2): 3, ("b", 2): 4}, {("a", 0): 1, ("a", 1): 2}
    rows = pd.concat([version(0, first), version(1, second)])
    snapshot = as_snapshots(version(2, {("b", 3): 5}), rows, COLUMNS, "x")
    assert values_of(snapshot) == {("a", 0): 1, ("a", 1): 2, ("b", 2): 4, ("b", 3): 5}


def test_a_log_too_large_for_snapshots_is_kept_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(snapshots, "MAX_SNAPSHOT_ROWS", 5)
    log = pd.concat(version(day, {("a", day): day}) for day in range(4))
    assert as_snapshots(log, None, COLUMNS, "x").groupby("as_of").size().tolist() == [1, 1, 1, 4]
    assert "stored as given" in caplog.text


def test_init_turns_a_revision_log_into_whole_versions(tmp_path):
    hub = hubcore.init(tmp_path / "new", ROOT / "target-data/time-series.csv").path
    sizes = stored(hub).groupby("as_of").size()
    assert sizes.tolist() == [4 * 7 * week for week in range(1, len(sizes) + 1)]
    assert hubcore.read_observations(hub).equals(hubcore.read_observations(ROOT))


def test_two_targets_go_into_one_version_without_force(tmp_path):
    hub = make_tiny_hub(tmp_path / "hub", targets=("cases", "deaths"))
    revised = pd.DataFrame({"date": ["2024-03-30"], "location": "01", "value": 7})
    for target in ("cases", "deaths"):
        hubcore.import_data(hub, revised, target=target, as_of="2024-05-01")
    latest = stored(hub).query("as_of == '2024-05-01'")
    assert len(latest) == len(observations()) and (latest["observation"] == 7).sum() == 2
    with pytest.raises(hubcore.HubcoreError, match="such as 7 for"):
        hubcore.import_data(hub, revised.assign(value=8), target="cases", as_of="2024-05-01")


def test_a_name_is_carried_to_new_dates_and_a_rate_only_while_its_count_stands(tmp_path):
    hub, rows = make_tiny_hub(tmp_path / "hub"), observations()
    write_series(hub, rows.assign(place="Place " + rows["location"], rate=rows["observation"] / 10))
    new = pd.DataFrame({"date": ["2024-03-30", "2024-04-06"], "location": "01", "value": 7})
    hubcore.import_data(hub, new, as_of="2024-05-01")
    latest = stored(hub).query("as_of == '2024-05-01'")
    assert (latest["place"] == "Place " + latest["location"]).all()
    assert (latest["rate"].isna() == (latest["observation"] == 7)).all()


def test_rows_without_versions_become_one_marked_snapshot(tmp_path):
    hub = make_tiny_hub(tmp_path / "hub")
    write_series(hub, observations().tail(93).drop(columns="as_of"))
    new = pd.DataFrame({"date": ["2024-04-06"], "location": "01", "value": 7})
    hubcore.import_data(hub, new, as_of="2024-04-08")
    assert stored(hub).groupby("as_of").size().to_dict() == {"2024-03-30": 93, "2024-04-08": 94}
    marks = json.loads((hub / ".hubcore/back-dated.json").read_text())
    assert marks["files"] == {"target-data/time-series.csv": "2024-03-30"}


WEEKS = pd.date_range("2024-01-06", periods=20, freq="7D", name="date")


def hub_with_versions(folder, *versions):
    """Each version has a value for some of (location, week); they came out a day apart."""
    hub = hubcore.init(folder, pd.DataFrame({"a": 1, "b": 2}, WEEKS), target="cases").path
    rows = [
        (f"2024-05-{20 + number}", f"{WEEKS[week]:%F}", place, "cases", value)
        for number, values in enumerate(versions)
        for (place, week), value in values.items()
    ]
    table = pd.DataFrame(rows, columns=["as_of", "target_end_date", "location", "target", "observation"])
    table.to_csv(hub / "target-data/time-series.csv", index=False)
    return hub


def test_an_import_after_a_patch_to_the_past_keeps_the_later_weeks(tmp_path):
    hub = hub_with_versions(
        tmp_path, {("a", week): week for week in range(20)}, {("a", 14): 14, ("a", 15): 99}
    )
    hubcore.import_data(hub, pd.DataFrame({"a": [77]}, WEEKS[3:4]), as_of="2024-05-22")
    assert hubcore.read_observations(hub)["a"].tolist() == [0, 1, 2, 77, *range(4, 15), 99, *range(16, 20)]


@pytest.mark.parametrize("seed", range(8))
def test_an_import_leaves_all_other_observations_as_they_were(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def release():
        first, last = rng.choice([0, 0, 8, 13]), rng.integers(14, 21)
        weeks = [week for week in range(first, last) if rng.random() < 0.9]
        places = rng.choice(["a", "b", "ab"])
        return {(p, w): rng.choice([w, 50, np.nan], p=[0.7, 0.25, 0.05]) for p in places for w in weeks}

    whole = {(place, week): week for place in "ab" for week in range(20)}
    hub = hub_with_versions(tmp_path, whole, *(release() for _ in range(4)))
    days = ["2024-05-21", "2024-05-23", None]
    before = [hubcore.read_observations(hub, as_of=day).stack().dropna().to_dict() for day in days]
    given = {("a", 3): 77} | release()
    new = {(WEEKS[week], place): value for (place, week), value in given.items() if not np.isnan(value)}
    table = pd.Series(new, name="value").rename_axis(["date", "location"])
    hubcore.import_data(hub, table, as_of=rng.choice(["2024-05-24", "2024-05-28"]), force=True)
    after = [hubcore.read_observations(hub, as_of=day).stack().dropna().to_dict() for day in days]
    assert after == [*before[:2], before[2] | new]


def test_days_are_summed_into_the_weeks_of_a_hub_whose_weeks_end_on_sunday(tmp_path):
    hub = hubcore.init(tmp_path, pd.DataFrame({"a": 1, "b": 2}, WEEKS + pd.Timedelta(days=1))).path
    days = pd.DataFrame({"a": range(15)}, pd.date_range("2024-05-20", periods=15, name="date"))
    hubcore.import_data(hub, days, weekly=True)
    weeks = hubcore.read_observations(hub)["a"]["2024-05-20":]
    assert weeks.to_dict() == days["a"][:14].resample("W-SUN").sum().to_dict()


def test_a_week_that_a_snapshot_withdrew_leaves_the_oracle_output(tmp_path):
    hub = make_tiny_hub(tmp_path / "hub")
    date = next(name for name in stored(hub) if "date" in name)
    whole = stored(hub).drop_duplicates([date, "location"], keep="last").assign(as_of="2025-01-01")
    write_series(hub, whole)
    oracle = hubcore.import_data(hub, oracle=True).rows
    last = oracle["target_end_date"].max()
    write_series(hub, pd.concat([whole, whole[whole[date] < f"{last:%F}"].assign(as_of="2025-01-08")]))
    hubcore.import_data(hub, oracle=True)
    ends = pd.to_datetime(pd.read_csv(hub / "target-data/oracle-output.csv")["target_end_date"])
    assert ends.max() == last - pd.Timedelta(weeks=1)


def test_a_clash_in_a_version_names_its_location():
    day = pd.Timestamp("2024-01-06")
    rows = pd.DataFrame({"as_of": day, "date": day, "location": "Adams", "value": [1.0, 2.0]})
    with pytest.raises(hubcore.HubcoreError, match="two values for location Adams on 2024-01-06"):
        as_snapshots(rows, None, SeriesColumns("as_of", "date", "value", ("location",)), "x.csv")
