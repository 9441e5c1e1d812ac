import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support.hubs import edit_tasks
from support.kept_hubs import (
    DAY,
    final,
    habits,
    last_values,
    releases,
    requests_of,
    set_window,
    stacked,
    submit_centred,
)
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit, write_series

pytestmark = pytest.mark.usefixtures("probes")

REFERENCES = pd.to_datetime(ROUNDS)


def days_behind(hub):
    """How long before its reference date each round's history ends."""
    ends = pd.DatetimeIndex([request.history.index[-1] for request in requests_of(hub)])
    return set((REFERENCES - ends).days)


def submit_baseline(hub, days):
    """A flat baseline whose data ended this many days before each reference date."""
    for round_id, reference in zip(ROUNDS, REFERENCES, strict=True):
        seen = releases()[reference - (days - 2) * DAY]
        submit_centred(hub, "hub-baseline", round_id, last_values(seen))


@pytest.mark.parametrize(("shift", "meaning"), [(0, "release_day"), (-2, "last_date"), (5, "reference_date")])
def test_each_meaning_of_a_versions_date_gives_the_same_backtest(hub, shift, meaning):
    write_series(hub, stacked(releases(), shift))
    submit_baseline(hub, 7)
    assert habits(hub)["version_dates"] == meaning
    assert days_behind(hub) == {7}


def test_versions_dated_on_a_saturday_stay_late_if_the_baseline_had_not_seen_them(hub):
    write_series(hub, stacked(releases("2024-01-15"), 5))
    submit_baseline(hub, 14)
    assert days_behind(hub) == {14}


def test_versions_dated_by_their_last_week_are_not_out_on_that_day(hub):
    set_window(hub, relative_to="reference_date", start=-6, end=0)
    write_series(hub, stacked(releases(), -2))
    assert days_behind(hub) == {7}


def test_the_baseline_shows_the_lag_of_a_file_without_versions(hub):
    write_series(hub, final().assign(observation=final().observation - 5))
    assert days_behind(hub) == {7}
    submit_baseline(hub, 14)
    assert habits(hub)["lag_days"] == 5
    assert days_behind(hub) == {14}


def test_a_baseline_that_fits_one_round_by_chance_shows_no_lag(hub):
    write_series(hub, final().assign(observation=final().observation - 5))
    submit_baseline(hub, 14)
    for round_id in ROUNDS[1:]:
        submit_centred(hub, "hub-baseline", round_id, 3 * last_values(final()))
    assert days_behind(hub) == {7}


@pytest.mark.parametrize(
    "due",
    [
        {"start": "1950-01-01", "end": "2999-01-01"},
        {"relative_to": "reference_date", "start": -70, "end": 70},
    ],
)
def test_a_long_window_is_cut_at_the_reference_date(hub, due):
    set_window(hub, **due)
    write_series(hub, final())
    assert days_behind(hub) == {7}
    for round_id in ROUNDS:
        submit(hub, "a-b", quantile_rows(round_id))
    assert set(hubcore.ensemble(hub, "hub-adaptive").status) == {"written"}


def test_the_baseline_shows_when_teams_forecast_in_a_long_window(hub):
    set_window(hub, relative_to="reference_date", start=-6, end=300)
    versions = releases()
    thursdays = {
        day + 3 * DAY: rows.assign(observation=rows.observation * 2) for day, rows in versions.items()
    }
    write_series(hub, stacked(versions | thursdays))
    submit_baseline(hub, 7)
    assert habits(hub)["cutoff_days"] == -5
    assert (
        requests_of(hub)[0].history.iloc[-1].tolist()
        == last_values(versions[REFERENCES[0] - 5 * DAY]).tolist()
    )


def test_a_round_with_one_reported_date_is_skipped(hub):
    write_series(hub, final().query("target_end_date >= '2024-01-27'"))
    outcome = hubcore.forecast(hub, "t-baseline", where="reference_date<=2024-02-10")
    assert outcome.status.tolist() == ["skipped", "written"]


def test_stated_settings_overrule(tmp_path):
    hub = make_tiny_hub(tmp_path, settings="cutoff_days: -6\ntime_series: {lag_days: 2}")
    write_series(hub, final())
    assert days_behind(hub) == {14}


def test_a_week_that_is_over_but_unpublished_is_forecast_and_not_copied(hub):
    """The European layout: horizon 1 ends three days before the deadline."""

    def european(config):
        config["rounds"][0]["submissions_due"]["end"] = 0
        ids = config["rounds"][0]["model_tasks"][0]["task_ids"]
        ids["horizon"]["optional"] = [1, 2]
        ids["target_end_date"]["optional"] = [
            f"{pd.Timestamp(day) - 3 * DAY:%F}" for day in ids["target_end_date"]["optional"]
        ]

    edit_tasks(hub, european)
    write_series(hub, final().assign(target_end_date=final().target_end_date - 3 * DAY))
    rows = quantile_rows(ROUNDS[0]).query("horizon > 0")
    submit(hub, "a-b", rows.assign(target_end_date=pd.to_datetime(rows.target_end_date) - 10 * DAY))
    assert habits(hub)["horizon_offset_days"] == -10
    assert days_behind(hub) == {10}


def test_submissions_that_disagree_on_the_offset_stop_forecasts_but_not_scores(hub):
    rows = quantile_rows(ROUNDS[0])
    submit(hub, "a-b", rows)
    submit(hub, "c-d", rows.assign(target_end_date=pd.to_datetime(rows.target_end_date) - 7 * DAY))
    assert len(hubcore.score(hub)) == 2
    with pytest.raises(hubcore.HubcoreError, match=r"horizon_offset_days: .* -7, 0 days"):
        hubcore.forecast(hub, "t-echo")


def ask_for_last_week(hub):
    def edit(config):
        config["rounds"][0]["model_tasks"][0]["task_ids"]["horizon"]["optional"] = [-1, 0]

    edit_tasks(hub, edit)


def last_week(hub, model_id):
    rows = hubcore.read_forecasts(hub, where=[f"model_id={model_id}", "horizon=-1"])
    return rows.pivot(index="location", columns="output_type_id", values="value")


def test_copied_horizons_are_named_and_not_scored_where_there_are_no_versions(hub, caplog):
    ask_for_last_week(hub)
    write_series(hub, final())
    requests_of(hub, "reference_date=2024-02-10")
    assert "copy the truth at horizon -1" in caplog.text
    assert hubcore.score(hub, by="horizon").horizon.tolist() == [0]
    assert "copied the truth at horizon -1 from data without versions: 3 forecasts of t-watch" in caplog.text


def test_a_late_location_gets_the_forecast_that_it_would_get_alone(tmp_path):
    rows = final().query("location != '02' or target_end_date <= '2024-01-27'")
    tables = []
    for name, series in (("together", rows), ("alone", rows[rows.location == "02"])):
        hub = make_tiny_hub(tmp_path / name)
        ask_for_last_week(hub)
        write_series(hub, series)
        hubcore.forecast(hub, "t-ramp", where="reference_date=2024-02-17")
        tables.append(last_week(hub, "t-ramp"))
    together, alone = tables
    assert together.loc["02"].tolist() == alone.loc["02"].tolist()
    assert together.nunique(axis=1).to_dict() == {"01": 1, "02": 5, "06": 1}


def test_a_late_location_gets_a_spread_from_a_forecaster_of_all_locations(hub):
    def pooled(request):
        return hubcore.Quantiles(np.broadcast_to(100 + 60 * request.levels, (3, request.steps, 5)))

    ask_for_last_week(hub)
    write_series(hub, final().query("location != '02' or target_end_date <= '2024-02-03'"))
    with temporarily(hubcore.Forecaster("pooled", pooled, per_location=False)):
        hubcore.forecast(hub, "t-pooled", where="reference_date=2024-02-17")
    late = last_week(hub, "t-pooled").loc["02"]
    assert late["0.75"] - late["0.25"] == pytest.approx(30 / np.sqrt(2))


@pytest.mark.parametrize(("model_id", "correct"), [("t-mend", None), ("t-ramp", "mend")])
def test_a_nowcast_answers_for_the_horizons_already_reported(hub, model_id, correct):
    def mend(request):
        assert request.reported_steps == 1
        nowcast = [np.full(5, np.nan), 200 + 40 * request.levels]
        return hubcore.Quantiles(np.zeros((request.steps, 5)), nowcast=nowcast)

    ask_for_last_week(hub)
    with temporarily(hubcore.Forecaster("mend", mend, corrects=lambda request: request.history)):
        hubcore.forecast(hub, model_id, correct=correct, where="reference_date=2024-02-17")
    assert last_week(hub, model_id).loc["01"].tolist() == [201, 210, 220, 230, 239]


@pytest.mark.parametrize(("listed_as", "status"), [("optional", "written"), ("required", "failed")])
def test_a_location_that_has_stopped_fails_a_round_only_if_it_is_required(hub, caplog, listed_as, status):
    def edit(config):
        locations = config["rounds"][0]["model_tasks"][0]["task_ids"]["location"]
        locations.update({"optional": None} | {listed_as: ["01", "02", "06"]})

    caplog.set_level("INFO", "hubcore")
    edit_tasks(hub, edit)
    write_series(hub, final().query("location != '02' or target_end_date <= '2023-11-04'"))
    assert hubcore.forecast(hub, "t-ramp", where="reference_date=2024-02-17").status.tolist() == [status]
    assert ("stopped reporting: 02" in caplog.text) == (listed_as == "optional")
