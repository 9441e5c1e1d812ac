import logging
import os

import pandas as pd
import pytest

import hubcore
from hubcore.errors import ReadFailure
from support.hubs import edit_tasks, put
from support.kept_hubs import final, habits, last_values, make_bare_hub, submit_centred
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit

TARGETS = ("wk inc covid hosp", "wk inc flu hosp")


def wide(rows, scale=1):
    return scale * rows.pivot(index="target_end_date", columns="location", values="observation")


def assert_reads(hub, target, expected):
    read = hubcore.read_observations(hub, target=target)
    assert read.index.tolist() == expected.index.tolist()
    assert read.to_numpy() == pytest.approx(expected.to_numpy())


def own_layout(**columns):
    rows = final()
    keys = {"week_start": rows.target_end_date - pd.Timedelta(days=6), "week_end": rows.target_end_date}
    return pd.DataFrame(keys | {"area": rows.location.astype(int), "year": 2024}).assign(
        **{name: rows.observation * scale for name, scale in columns.items()}
    )


def forecast_both(hub, scales=(1, 20)):
    centres = last_values(final())
    for number, (target, scale) in enumerate(zip(TARGETS, scales, strict=True)):
        submit_centred(hub, f"team-m{number}", ROUNDS[0], centres * scale, target)


@pytest.fixture
def two(tmp_path):
    return make_bare_hub(tmp_path, targets=TARGETS)


def test_columns_of_a_wide_file_are_told_by_their_names(two, caplog):
    caplog.set_level(logging.INFO, "hubcore")
    put(two, "target-data/s/t.csv", own_layout(influenza_n=2, sarscov2_n=1, rsv_n=3))
    assert_reads(two, TARGETS[0], wide(final()))
    assert len([line for line in caplog.messages if "is column sarscov2_n" in line]) == 1
    assert_reads(two, TARGETS[1], wide(final(), 2))


def test_columns_without_telling_names_are_told_by_the_size_of_the_forecasts(two):
    put(two, "target-data/t.parquet", own_layout(x=20, y=1, z=400).astype({"week_end": str}))
    forecast_both(two)
    assert_reads(two, TARGETS[0], wide(final()))
    assert_reads(two, TARGETS[1], wide(final(), 20))


def test_rows_of_a_long_file_are_picked_by_a_column_of_labels(two):
    parts = [
        own_layout(n=scale * share).assign(disease=name, age=age)
        for name, scale in (("COVID-19", 1), ("Influenza", 20))
        for age, share in (("all", 1), ("65+", 0.3))
    ]
    put(two, "target-data/t.csv", pd.concat(parts))
    forecast_both(two)
    assert_reads(two, TARGETS[1], wide(final(), 20))


def test_an_open_question_names_the_choices_and_a_short_answer_settles_it(two):
    put(two, "target-data/t.csv", own_layout(x=1, y=1.02))
    forecast_both(two, (1, 1))
    with pytest.raises(hubcore.HubcoreError) as error:
        hubcore.score(two, target=TARGETS[0])
    assert f"time_series.targets.{TARGETS[0]}: " in str(error.value)
    assert "column x" in str(error.value) and "column y" in str(error.value)
    answer = f"version: 1\ntime_series: {{targets: {{{TARGETS[0]}: {{value: y}}}}}}"
    (two / "hub-config/hubcore.yml").write_text(answer)
    assert_reads(two, TARGETS[0], wide(final(), 1.02))


def test_a_file_in_other_units_is_asked_about_and_can_be_scaled(two):
    put(two, "target-data/t.csv", own_layout(covid=100))
    forecast_both(two)
    with pytest.raises(hubcore.HubcoreError, match=r"by a factor of \d+\. .* scale"):
        hubcore.score(two, target=TARGETS[0])
    answer = f"version: 1\ntime_series: {{targets: {{{TARGETS[0]}: {{value: covid, scale: 0.01}}}}}}"
    (two / "hub-config/hubcore.yml").write_text(answer)
    assert_reads(two, TARGETS[0], wide(final()))


def test_a_cell_that_is_no_number_is_named(two):
    rows = own_layout(covid=1).astype({"covid": object})
    rows.loc[5, "covid"] = "few"
    put(two, "target-data/t.csv", rows)
    with pytest.raises(hubcore.HubcoreError, match=r"t\.csv:7.*few"):
        hubcore.read_observations(two, target=TARGETS[0])


def test_seasons_are_joined_and_the_newest_wins_where_they_overlap(tmp_path):
    hub, rows = make_bare_hub(tmp_path), own_layout(count=1)
    old = rows[rows.week_end <= "2023-11-04"]
    put(
        hub,
        "auxiliary-data/old/2022_2023/t.csv",
        old.assign(count=old["count"] + (old.week_end == "2023-11-04")),
    )
    put(hub, "target-data/2023_2024/t.csv", rows[rows.week_end.between("2023-11-04", "2024-03-01")])
    put(hub, "target-data/2024_2025/t.csv", rows[rows.week_end > "2024-03-01"])
    submit_centred(hub, "a-b", ROUNDS[0], last_values(final()))
    assert_reads(hub, "cases", wide(final()))
    assert habits(hub)["file"] == "target-data/2024_2025/t.csv"


def test_a_stated_file_keeps_its_target_and_the_other_is_found(tmp_path):
    hub = make_bare_hub(
        tmp_path, targets=TARGETS, settings="time_series: {file: target-data/a.csv, date: week_end}"
    )
    put(hub, "target-data/a.csv", own_layout(value=1).assign(target=TARGETS[0], location=final().location))
    put(hub, "target-data/b.csv", own_layout(value=2).assign(target=TARGETS[1]))
    assert_reads(hub, TARGETS[0], wide(final()))
    assert_reads(hub, TARGETS[1], wide(final(), 2))


def test_raw_material_beside_a_time_series_is_not_taken_for_a_target(tmp_path):
    hub = make_tiny_hub(tmp_path, targets=TARGETS)
    put(hub, "target-data/time-series.csv", final(TARGETS[0]))
    put(hub, "target-data/raw.csv", own_layout(value=20))
    forecast_both(hub)
    with pytest.raises(hubcore.HubcoreError, match=r"time_series\.targets .* did not fit: .*raw\.csv"):
        hubcore.score(hub, target=TARGETS[1])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("targets: {case: {file: a.csv}}", "Did you mean 'cases'"),
        ("snapshots: target-data/none/*.csv", "no file matches"),
        ("snapshots: ../*.csv", "outside"),
        ("snapshots: target-data/*.csv", "needs its date in its path"),
        ("history: git", "git has no versions"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, setting, message):
    hub = make_tiny_hub(tmp_path / "hub", settings=f"time_series: {{{setting}}}")
    with pytest.raises(hubcore.HubcoreError, match=message):
        hubcore.read_observations(hub, as_of="2024-02-07")


def test_dates_in_another_form_in_tasks_json_are_named(hub):
    def respell(config):
        dates = config["rounds"][0]["model_tasks"][0]["task_ids"]["target_end_date"]
        dates["optional"] = [f"{pd.Timestamp(day):%d.%m.%Y}" for day in dates["optional"]]

    submit(hub, "a-b", quantile_rows(ROUNDS[0]))
    edit_tasks(hub, respell)
    with pytest.raises(hubcore.HubcoreError, match=r"tasks\.json: target_end_date has dates such as"):
        hubcore.score(hub)


@pytest.mark.parametrize("settings", ["", "time_series: {snapshots: target-data/*/t-*.csv}"])
def test_a_folder_that_cannot_be_listed_is_not_taken_for_empty(tmp_path, monkeypatch, settings):
    hub, scandir = make_bare_hub(tmp_path), os.scandir
    for folder, day in (("open", "2024-04-01"), ("locked", "2024-04-08")):
        put(hub, f"target-data/{folder}/t-{day}.csv", final())
    (hub / "hub-config/hubcore.yml").write_text(f"version: 1\n{settings}")

    def guarded(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    with pytest.raises(ReadFailure, match=r"locked: cannot be read \(Permission denied\)"):
        hubcore.read_observations(hub)
