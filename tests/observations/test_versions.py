import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore.hub.hub import Hub
from hubcore.observations.signals import read_signal
from hubcore.observations.vintages import Vintages
from support.hubs import put
from support.kept_hubs import DAY, final, make_bare_hub, releases, requests_of, stacked
from support.repository import commit, git
from support.tiny_hub import ROUNDS, make_tiny_hub, observations, snapshot, write_series

pytestmark = pytest.mark.usefixtures("probes")

START = pd.Timestamp("2024-01-06")
SERIES = "target-data/time-series.csv"


def version(as_of_week, values, first_week=0, location="a"):
    dates = START + 7 * DAY * np.arange(first_week, first_week + len(values))
    return pd.DataFrame(
        {"location": location, "date": dates, "value": values, "as_of": START + 7 * DAY * as_of_week}
    )


def latest(*versions):
    return Vintages(pd.concat(versions), "x").known_by()["a"].dropna().tolist()


def test_a_snapshot_withdraws_its_end_and_keeps_its_start():
    assert latest(version(6, [1, 2, 3, 4, 5, 6]), version(7, [2, 3, 4, 5], first_week=1)) == [1, 2, 3, 4, 5]


def test_a_snapshot_leaves_alone_a_location_that_it_lacks():
    other = [version(week, [7, 8, 9], location="b") for week in (6, 7)]
    assert latest(version(6, [1, 2, 3]), *other) == [1, 2, 3]


@pytest.mark.parametrize("patch", [[10], [10, 20, 30, 40, 50], [1, 20], [1, 2, 30]])
def test_a_log_or_a_patch_to_the_past_withdraws_nothing(patch):
    first = list(range(1, 9))
    assert latest(version(9, first), version(10, patch)) == [*patch, *first[len(patch) :]]


def test_a_value_dated_after_its_version_is_never_known():
    assert latest(version(1, [5, 6, 2])) == [5, 6]


@given(st.integers(0, 2**32 - 1))
def test_what_was_known_is_the_snapshot_of_that_day(seed):
    rng, snapshots = np.random.default_rng(seed), {}
    for week in range(12, 18):
        parts = []
        for place in "ab":
            values = np.arange(week - rng.integers(0, 4), dtype=float)
            values[-2:] += rng.integers(0, 3, 2) / 4
            parts.append(version(week, values, location=place))
        snapshots[week] = pd.concat(parts)
    series = Vintages(pd.concat(snapshots.values()).sample(frac=1, random_state=0), "x")
    for week, rows in snapshots.items():
        known = series.known_by((START + (7 * week + 3) * DAY).date()).stack().dropna()
        assert known.to_dict() == rows.set_index(["date", "location"])["value"].to_dict()


def test_defects_cost_only_their_rows_and_are_named(hub, caplog):
    rows = stacked(releases())
    expected = hubcore.read_observations(make_tiny_hub(hub.parent / "clean"), as_of="2024-02-07")
    twin = rows[(rows.as_of == "2024-01-29") & (rows.target_end_date == "2024-01-27")].head(1)
    write_series(hub, pd.concat([rows, twin.assign(observation=999), twin.assign(location=None)]))
    pd.testing.assert_frame_equal(hubcore.read_observations(hub, as_of="2024-02-07"), expected)
    assert hubcore.read_observations(hub, as_of="2024-01-29").iloc[-1].isna().tolist() == [True, False, False]
    assert "two values for location 01 on 2024-01-27 in as_of 2024-01-29" in caplog.text
    assert f"without a location: row {len(rows) + 2} of the data, in as_of 2024-01-29" in caplog.text


def test_a_file_of_two_quantities_is_refused(hub):
    write_series(hub, pd.concat([final(), final().assign(observation=1)]))
    with pytest.raises(hubcore.HubcoreError, match="pick rows with `where`"):
        hubcore.read_observations(hub)


def backtest(hub):
    hubcore.forecast(hub, "t-echo")
    return snapshot(hub)


@pytest.fixture
def with_as_of(tmp_path):
    hub = make_tiny_hub(tmp_path / "as_of")
    write_series(hub, stacked(releases()))
    files = backtest(hub)
    assert len(files) == len(ROUNDS)
    return files


def overwritten_weekly(root, repository=None):
    hub = make_bare_hub(root)
    for day, rows in releases().items():
        put(hub, SERIES, rows.assign(observation=0))  # a broken release, mended on the same day
        commit(repository or hub, day.date())
        put(hub, SERIES, rows)
        commit(repository or hub, day.date())
    return hub


def test_a_file_that_is_overwritten_in_git_backtests_like_one_with_as_of(tmp_path, with_as_of, caplog):
    assert backtest(overwritten_weekly(tmp_path / "git")) == with_as_of
    assert "flatters" not in caplog.text


def test_a_branch_counts_from_its_merge_and_an_unreadable_commit_is_skipped(tmp_path, caplog):
    hub, versions = make_bare_hub(tmp_path, settings="time_series: {history: git}"), list(releases().values())
    put(hub, SERIES, versions[0])
    commit(hub, "2024-01-22")
    (hub / SERIES).write_text("Service unavailable\n")
    commit(hub, "2024-01-24")
    git(hub, "switch", "-c", "update")
    put(hub, SERIES, versions[1])
    commit(hub, "2024-01-29")
    git(hub, "switch", "main")
    git(hub, "merge", "--no-ff", "update", "-m", "Merge", at="2024-02-01")
    assert hubcore.read_observations(hub, as_of="2024-01-31").index[-1] == pd.Timestamp("2024-01-20")
    assert hubcore.read_observations(hub, as_of="2024-02-01").index[-1] == pd.Timestamp("2024-01-27")
    assert "cannot be read (2024-01-24)" in caplog.text


def test_a_file_keeps_its_versions_when_it_is_moved(tmp_path, with_as_of):
    hub = overwritten_weekly(tmp_path / "repository/hub", repository=tmp_path / "repository")
    (hub / SERIES).rename(hub / "target-data/past season.csv")
    commit(hub.parent, "2024-07-01")
    assert backtest(hub) == with_as_of


def test_a_shallow_clone_is_told_how_to_deepen(tmp_path, caplog):
    git(tmp_path, "clone", "--depth=1", overwritten_weekly(tmp_path / "git").as_uri(), "shallow")
    hub = tmp_path / "shallow"
    assert len(hubcore.read_observations(hub, as_of="2024-02-07"))
    assert "git fetch --unshallow" in caplog.text
    (hub / "hub-config/hubcore.yml").write_text("version: 1\ntime_series: {history: git}")
    with pytest.raises(hubcore.HubcoreError, match="git fetch --unshallow"):
        hubcore.forecast(hub, "t-echo")


def test_commits_from_after_the_season_are_no_versions(tmp_path):
    hub = make_bare_hub(tmp_path)
    for day, change in (("2025-06-01", 1), ("2025-06-08", 0)):
        put(hub, SERIES, final().assign(observation=final().observation + change))
        commit(hub, day)
    assert len(requests_of(hub)) == len(ROUNDS)


@pytest.mark.parametrize("latest_file", [True, False])
def test_dated_snapshots_of_two_providers_backtest_like_as_of(tmp_path, with_as_of, latest_file):
    hub = make_bare_hub(tmp_path / "snapshots")
    for day, rows in releases().items():
        put(hub, f"target-data/north/{day:%F}-n.csv", rows[rows.location == "01"])
        put(hub, f"target-data/south/{day:%Y%m%d}/n.csv", rows[rows.location != "01"])
    if latest_file:
        put(hub, "target-data/now.csv", final())
    assert backtest(hub) == with_as_of


@pytest.mark.parametrize("marked", [True, False])
def test_back_dated_rows_keep_their_warning(hub, caplog, marked):
    old, new = final().query("target_end_date <= '2024-02-10'"), releases("2024-02-19")
    if marked:
        write_series(hub, old)
        put(hub, "new.csv", stacked(new))
        hubcore.import_data(hub, hub / "new.csv")
    else:  # as the first release of hubcore stored them
        write_series(hub, pd.concat([old.assign(as_of=old.target_end_date), stacked(new)]))
    caplog.clear()
    requests_of(hub, "reference_date=2024-02-24")
    assert "flatters" not in caplog.text
    assert requests_of(hub, "reference_date=2024-02-03")[0].history.index[-1] == pd.Timestamp("2024-01-27")
    assert "flatters" in caplog.text


def test_a_signal_of_several_models_is_the_median_of_all_their_latest(hub):
    rows = [
        ("a", 1.0, "01-08"),
        ("b", 1.1, "01-08"),
        ("c", 0.9, "01-08"),
        ("c", 5.0, "01-15"),
        ("a", None, "01-22"),
    ]
    table = pd.DataFrame(rows, columns=["model", "value", "as_of"]).assign(date="2024-01-06", location="01")
    put(hub, "auxiliary-data/rt.csv", table.assign(as_of="2024-" + table.as_of))
    signal = read_signal(Hub(hub), "rt").data
    medians = [signal.known_by((START + days * DAY).date()).iloc[0, 0] for days in (3, 10, 17)]
    assert medians == pytest.approx([1.0, 1.1, 3.05])


def test_a_threshold_from_a_signal_is_its_median_up_to_the_cutoff(hub):
    beds = final().assign(value=np.where(final().target_end_date < "2024-01-31", 50.0, 9000.0))
    beds = beds[beds.target_end_date > "2024-01-01"].rename(columns={"target_end_date": "date"})
    put(hub, "auxiliary-data/beds.csv", beds[["date", "location", "value"]])
    table = hubcore.exceedance(hub, "t-ramp", threshold="beds", within=7, where="reference_date=2024-02-03")
    assert table.threshold.tolist() == [50.0] * 3


def test_at_hides_later_versions(hub):
    expected = observations().query("as_of <= '2024-02-07' and location == '01'").iloc[:, [0, 2]]
    known = hubcore.read_observations(Hub(hub, at="2024-02-07"))["01"]
    assert known.to_dict() == dict(expected.to_numpy().tolist())
