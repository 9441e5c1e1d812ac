"""Nothing is lost, left out or flattered without a word."""

from typing import Annotated

import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support.hubs import edit_tasks
from support.probes import flat
from support.tiny_hub import (
    QUANTILE,
    ROUNDS,
    make_tiny_hub,
    observations,
    sample_rule,
    snapshot,
    write_series,
)

pytestmark = pytest.mark.usefixtures("probes")

FIRST = f"reference_date={ROUNDS[0]}"


def with_ages(task):
    task["task_ids"]["age_group"] = {"required": None, "optional": ["young", "old"]}
    return task


def test_a_narrower_rerun_removes_no_task_without_force(hub):
    def rerun(locations, **arguments):
        return hubcore.forecast(hub, "t-ramp", where=[FIRST, f"location={locations}"], **arguments).status[0]

    assert [rerun("01"), rerun("01", seed=1), rerun("01,02")] == ["written"] * 3
    before = snapshot(hub)
    assert rerun("02") == "failed"
    assert snapshot(hub) == before
    assert rerun("02", force=True) == "written"
    assert set(hubcore.read_forecasts(hub).location) == {"02"}


def test_a_rerun_restores_missing_metadata(hub):
    hubcore.forecast(hub, "t-ramp", where=FIRST)
    (hub / "model-metadata/t-ramp.yml").unlink()
    assert hubcore.forecast(hub, "t-ramp", where=FIRST).status[0] == "unchanged"
    assert hubcore.validate(hub).ok


def test_a_round_without_tasks_does_not_hide_the_failures_of_others(hub):
    with temporarily(hubcore.Forecaster("broken", lambda request: 1 / 0)):
        outcome = hubcore.forecast(hub, "t-broken", where="target_end_date=2024-02-03")
    assert outcome.status.tolist() == ["failed"] + ["skipped"] * 5
    assert "ZeroDivisionError" in outcome.detail[0]


def test_target_dates_that_never_fit_point_to_the_offset(tmp_path):
    hub = make_tiny_hub(tmp_path, settings="horizon_offset_days: 1")
    with pytest.raises(hubcore.HubcoreError, match="horizon_offset_days"):
        hubcore.forecast(hub, "t-ramp", where=FIRST)


def test_a_deadline_after_the_target_dates_draws_a_warning(hub, caplog):
    hubcore.forecast(hub, "t-ramp")
    assert "flatters" not in caplog.text
    edit_tasks(hub, lambda config: config["rounds"][0]["submissions_due"].update(end=10))
    hubcore.forecast(hub, "t-ramp")
    assert caplog.text.count("reported by its deadline") == 1


def test_targets_that_are_left_out_are_named(tmp_path, caplog):
    def monthly_visits(task):
        if task["target_metadata"][0]["target_id"] == "visits":
            task["target_metadata"][0]["time_unit"] = "month"
        return task

    hub = make_tiny_hub(tmp_path, targets=("cases", "deaths", "visits"), edit_task=monthly_visits)
    old = observations("deaths").query("as_of < '2024-01-01'")
    write_series(hub, pd.concat([observations(), old, observations("visits")]))
    assert set(hubcore.forecast(hub, "t-ramp").status) == {"written"}
    assert "leaves out 'deaths' in the rounds where its latest data were over" in caplog.text
    assert "'visits': its steps are neither days nor weeks" in caplog.text


def test_age_groups_that_share_one_series_draw_a_warning(tmp_path, caplog):
    hubcore.forecast(make_tiny_hub(tmp_path, edit_task=with_ages), "t-ramp", where=FIRST)
    assert "every age_group gets the same observations" in caplog.text


def test_a_signal_is_split_by_age_group_like_the_target(tmp_path):
    def latest(request, *, signal: Annotated[str, hubcore.Option(signal=True)]):
        return flat(request, request.signals[signal].iloc[-1, 0])

    hub = make_tiny_hub(tmp_path, edit_task=with_ages)
    both = pd.concat([observations(), observations("visits")])
    write_series(hub, pd.concat(both.assign(age_group=a, observation=len(a)) for a in ("young", "old")))
    with temporarily(hubcore.Forecaster("latest", latest)):
        hubcore.forecast(hub, "t-latest", options={"signal": "visits"}, where=FIRST)
    assert hubcore.read_forecasts(hub).groupby("age_group").value.mean().to_dict() == {"young": 5, "old": 3}


def test_an_integer_too_large_to_store_is_clipped(tmp_path):
    whole = QUANTILE | {"value": {"type": "integer"}}
    hub = make_tiny_hub(tmp_path, output_types={"quantile": whole}, formats=["parquet"])
    with temporarily(hubcore.Forecaster("huge", lambda request: flat(request, 1e12))):
        hubcore.forecast(hub, "t-huge", where=FIRST)
    assert set(hubcore.read_forecasts(hub).value) == {2**31 - 1}


def test_set_cannot_flatten_a_grid(tmp_path):
    hub = make_tiny_hub(tmp_path, settings="forecasters: {t-s: {plugin: slow, grid: {seconds: [0, 1]}}}")
    with pytest.raises(hubcore.HubcoreError, match="varies seconds"):
        hubcore.forecast(hub, "t-s", options={"seconds": 0})


def test_samples_with_a_gap_give_no_chance_of_passing(tmp_path):
    hub = make_tiny_hub(tmp_path, output_types={"sample": sample_rule()})
    hubcore.forecast(hub, "t-ramp", where=[FIRST, "horizon=0,2"])
    assert hubcore.exceedance(hub, "t-ramp", threshold=0, within=6).probability.tolist() == [1] * 3
    assert hubcore.exceedance(hub, "t-ramp", threshold=0, within=14).probability.isna().all()
