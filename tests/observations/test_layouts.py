"""However a hub lays out its observations, they read as the same series."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.hub.hub import Hub
from hubcore.observations.codes import location_in_path
from hubcore.observations.targets import series_columns
from support.hubs import put
from support.kept_hubs import (
    DAY,
    final,
    last_values,
    make_bare_hub,
    releases,
    requests_of,
    resolved,
    submit_centred,
)
from support.repository import commit
from support.tiny_hub import PROBABILITY, QUANTILE, ROUNDS, make_tiny_hub, observations

ROWS = final().set_axis(["date", "location", "value", "target"], axis=1).drop(columns="target")
WIDE = ROWS.pivot(index="date", columns="location", values="value")
PLACES = pd.DataFrame({"fips": ["01", "02", "06"], "name": ["Virginia", "West Virginia", "Ohio"]})
NAMED = ROWS.assign(location=ROWS.location.map(PLACES.set_index("fips").name))
LEVELS = ROWS.assign(level=np.where(ROWS.location == "01", "nation", "province"))
EARLY = ROWS.date < "2024-01-01"
SERIES = "target-data/time-series.csv"


def days_of(rows, date="date", value="value"):
    shares = [0.04, 0.2, 0.2, 0.16, 0.16, 0.14, 0.1]
    return pd.concat(
        rows.assign(**{date: rows[date] - n * DAY, value: rows[value] * share})
        for n, share in enumerate(shares)
    )


LAYOUTS = {
    "a column for each location": {"t.csv": WIDE.reset_index()},
    "names": {"t.csv": NAMED},
    "names in the time series": {"time-series.csv": NAMED},
    "a file for each location": {f"{place}.csv": rows for place, rows in NAMED.groupby("location")},
    "locations only in paths": {
        f"{place.replace(' ', '_')}/t.csv": rows[["date", "value"]]
        for place, rows in NAMED.groupby("location")
    },
    "seasons of any name": {"autumn.csv": ROWS[EARLY], "spring.csv": ROWS[~EARLY]},
    "seasons named by their start": {"t-2023-09-01.csv": ROWS[EARLY], "t-2024-01-01.csv": ROWS[~EARLY]},
    "a place at two levels": {
        "t.csv": pd.concat([LEVELS, LEVELS[ROWS.location == "02"].assign(level="region")])
    },
    "days": {"t.csv": days_of(ROWS)},
    "first days of weeks": {"t.csv": ROWS.assign(week_start=ROWS.date - 6 * DAY).drop(columns="date")},
    "a mistyped date": {"time-series.csv": pd.concat([ROWS, ROWS[:1].assign(date=ROWS.date[9] + DAY)])},
    "another name for the location": {"time-series.csv": ROWS.rename(columns={"location": "geo_value"})},
    "a further dimension": {
        "time-series.csv": pd.concat([ROWS.assign(age="all"), ROWS.assign(age="65+", value=ROWS.value / 4)])
    },
    "versions of any name": {"time-series.csv": observations().rename(columns={"as_of": "pulled"})},
    "a short name for the target": {
        "time-series.csv": pd.concat([ROWS.assign(target="case"), ROWS.assign(target="tests", value=90.0)])
    },
}


def forecast_at(hub, scale=1):
    for model in ("a-one", "b-two"):
        submit_centred(hub, model, ROUNDS[0], last_values(final()) * scale)


def assert_reads(hub, expected=WIDE, **arguments):
    pd.testing.assert_frame_equal(
        hubcore.read_observations(hub, **arguments),
        expected,
        check_index_type=False,
        check_column_type=False,
        check_freq=False,
        check_names=False,
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_read_without_settings(tmp_path, layout):
    hub = make_bare_hub(tmp_path)
    put(hub, "supporting-files/locations_codes.csv", PLACES)
    for name, rows in LAYOUTS[layout].items():
        put(hub, f"target-data/{name}", rows)
    forecast_at(hub)
    assert_reads(hub)


def test_a_name_is_not_taken_for_a_location_whose_code_is_there_too(tmp_path):
    hub = make_bare_hub(tmp_path)
    put(hub, "auxiliary-data/locations.csv", PLACES)
    put(hub, SERIES, pd.concat([ROWS[ROWS.location != "02"], NAMED.assign(value=1.0)]))
    assert hubcore.read_observations(hub)["01"].tolist() == WIDE["01"].tolist()
    assert location_in_path(Hub(hub), "target-data/Ohio-and-Virginia.csv") is None


def test_each_version_of_days_is_summed_as_it_stood(tmp_path):
    hub, weekly = make_bare_hub(tmp_path / "days"), make_tiny_hub(tmp_path / "weeks")
    put(hub, SERIES, days_of(observations(), "target_end_date", "observation"))
    forecast_at(hub)
    assert_reads(hub, hubcore.read_observations(weekly, as_of="2024-02-07"), as_of="2024-02-07")


def test_a_week_that_lacks_a_day_has_no_sum_and_such_a_source_is_not_written(tmp_path):
    hub = make_bare_hub(tmp_path / "hub", settings="time_series: {weekly: sum}")
    put(hub, SERIES, days_of(ROWS).loc[lambda days: days.date != "2024-03-27"])
    assert_reads(hub, WIDE[:-1])
    put(tmp_path, "new.csv", ROWS)
    with pytest.raises(hubcore.HubcoreError, match="cannot write it in that form"):
        hubcore.import_data(hub, tmp_path / "new.csv")


@pytest.mark.parametrize(("percent", "scale"), [(WIDE / 7, 0.01), ((WIDE / 7).round(), 1)])
def test_percentages_become_proportions_but_counts_do_not(tmp_path, percent, scale):
    hub = make_bare_hub(tmp_path, output_types={"quantile": QUANTILE | {"value": PROBABILITY}})
    put(hub, SERIES, percent.stack().rename("observation").reset_index())
    forecast_at(hub, 1 / 700)
    assert_reads(hub, percent * scale)


def test_scores_against_truth_of_another_size_get_a_warning(hub, caplog):
    forecast_at(hub)
    hubcore.score(hub, metrics=["wis"])
    assert "times the size" not in caplog.text
    forecast_at(hub, 10)
    hubcore.score(hub, metrics=["wis"])
    assert "times the size of their truth" in caplog.text


def test_oracle_output_alone_is_a_history_that_ends_at_the_cutoff(tmp_path):
    hub, rows = make_bare_hub(tmp_path), final().rename(columns={"observation": "oracle_value"})
    parts = [rows.assign(output_type="quantile", horizon=horizon) for horizon in (0, 1)]
    put(
        hub,
        "target-data/oracle-output.csv",
        pd.concat([*parts, rows.assign(output_type="pmf", oracle_value=1)]),
    )
    (request,) = requests_of(hub, f"reference_date={ROUNDS[0]}")
    assert request.history.to_numpy().tolist() == WIDE[:"2024-01-27"].to_numpy().tolist()


def test_a_copy_without_its_git_history_is_scored_and_told_why_rounds_are_skipped(tmp_path, caplog):
    hub = make_bare_hub(tmp_path, settings="time_series: {history: git}")
    put(hub, SERIES, ROWS[ROWS.date > ROUNDS[0]])
    forecast_at(hub)
    assert hubcore.score(hub, metrics=["wis"])["count"].tolist() == [6, 6]
    assert "use the file as it stands" in caplog.text
    shutil.rmtree(hub / "model-output")
    put(hub, SERIES, ROWS)
    commit(hub, "2025-01-01")
    assert not requests_of(hub)
    assert "is of 2025-01-01. Earlier rounds are skipped" in caplog.text


def test_a_file_with_one_as_of_has_its_earlier_versions_in_git(tmp_path):
    hub, versions = make_bare_hub(tmp_path), releases("2024-01-29", "2024-02-12")
    for day, rows in versions.items():
        put(hub, SERIES, rows.assign(as_of=day))
        commit(hub, f"{day:%F}")
    seen = hubcore.read_observations(hub, as_of="2024-02-07").iloc[-1]
    assert seen.tolist() == last_values(versions[pd.Timestamp("2024-02-05")]).tolist()


@pytest.mark.parametrize("file", [SERIES, "target-data/t.csv"])
def test_a_task_id_is_found_under_another_name(tmp_path, file):
    def with_ages(task):
        task["task_ids"]["age_group"] = {"required": None, "optional": ["young", "old"]}
        return task

    hub = make_bare_hub(tmp_path, edit_task=with_ages)
    put(hub, file, pd.concat([ROWS.assign(age="Young"), ROWS.assign(age="Old", value=2 * ROWS.value)]))
    assert hubcore.read_observations(hub)["02/old"].tolist() == (2 * WIDE["02"]).tolist()
    assert series_columns(resolved(hub)) == ["location", "age_group"]


def test_a_season_that_began_after_the_settings_were_written_is_named(tmp_path, caplog):
    hub = make_bare_hub(tmp_path, settings="time_series: {file: target-data/2023/t.csv}")
    put(hub, "target-data/2023/t.csv", ROWS[EARLY])
    put(hub, "target-data/2024/t.csv", ROWS[~EARLY])
    hubcore.read_observations(hub)
    assert "target-data/2024/t.csv is not read" in caplog.text


def test_snapshots_that_were_given_up_are_named_or_give_way_to_git(tmp_path, caplog):
    hub = make_bare_hub(tmp_path)
    for day, rows in releases("2023-11-06", "2023-11-13").items():
        put(hub, f"target-data/{day:%F}.csv", rows)
    put(hub, SERIES, final())
    hubcore.read_observations(hub, as_of="2024-02-07")
    assert "end on 2023-11-13, and its data on 2024-03-30" in caplog.text
    for day, rows in releases("2024-02-05", "2024-02-12").items():
        put(hub, SERIES, rows)
        commit(hub, f"{day:%F}")
    assert hubcore.read_observations(hub, as_of="2024-02-07").index[-1] == pd.Timestamp("2024-02-03")


def test_a_git_lfs_pointer_is_named(tmp_path):
    (make_bare_hub(tmp_path) / SERIES).write_text("version https://git-lfs.github.com/spec/v1\nsize 12\n")
    with pytest.raises(hubcore.HubcoreError, match="git lfs pull"):
        hubcore.read_observations(tmp_path)


def test_targets_without_keys_or_time_unit_are_scored_and_do_not_fail_a_run(tmp_path):
    def sparse(task):
        task["task_ids"]["target"]["optional"] = ["cases", "deaths"]
        task["target_metadata"] = [{"target_id": "cases"}, {"target_id": "deaths"}]
        return task

    hub = make_bare_hub(tmp_path, edit_task=sparse)
    put(
        hub,
        "target-data/t.csv",
        pd.concat([ROWS.assign(target="cases"), ROWS.assign(target="deaths", value=1)]),
    )
    forecast_at(hub)
    errors = (WIDE[ROUNDS[0] : ROUNDS[2]] - WIDE.iloc[-1]).abs()
    scores = hubcore.score(hub, target="cases", metrics=["ae_median"])
    assert scores["ae_median"].tolist() == pytest.approx([errors.to_numpy().mean()] * 2)
    result = hubcore.run(hub, skip=["validate", "ensemble", "score", "report"])
    assert result.ok and "has no time unit" in result.notes[0]


def test_task_ids_of_other_names_find_their_roles(tmp_path):
    def renamed(task):
        ids = task["task_ids"]
        ids["lead_time"], ids["district_id"] = (
            ids.pop("horizon"),
            ids.pop("location") | {"optional": [1001, 1002]},
        )
        return task

    roles = Hub(make_tiny_hub(tmp_path, edit_task=renamed)).roles
    assert (roles.horizon, roles.location) == ("lead_time", "district_id")
