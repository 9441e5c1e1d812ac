import pandas as pd
import pytest

import hubcore
from support.hubs import put
from support.kept_hubs import DAY, final, make_bare_hub, requests_of
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit, write_series

ORACLE = "target-data/oracle-output.csv"
THE_TASK = "location == '02' and '2024-02-09' < target_end_date < '2024-02-11'"


def oracle():
    return final().rename(columns={"observation": "oracle_value"})


def errors(hub):
    table = hubcore.score(hub, metrics=["ae_median"], by=["location", "target_end_date"])
    return table.set_index(["location", "target_end_date"])["ae_median"]


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(tmp_path)
    submit(root, "a-b", quantile_rows(ROUNDS[0], 0.0, width=0))
    return root


def assert_only_the_task_is_unscored(hub, caplog, cause):
    scored = errors(hub)
    assert len(scored) == 8 and ("02", pd.Timestamp("2024-02-10")) not in scored
    assert f"No score where {cause}: 1 forecast of a-b" in caplog.text


def test_a_blank_in_the_oracle_is_not_filled_from_the_time_series(hub, caplog):
    put(hub, ORACLE, oracle().assign(oracle_value=oracle().oracle_value.mask(oracle().eval(THE_TASK))))
    assert_only_the_task_is_unscored(hub, caplog, "the oracle output is blank")


def test_two_values_in_the_oracle_cost_only_their_task(hub, caplog):
    put(hub, ORACLE, pd.concat([oracle(), oracle().query(THE_TASK).assign(oracle_value=1)]))
    assert len(errors(hub)) == 8
    assert "two values for 1 task," in caplog.text and "2024-02-10" in caplog.text


def test_a_gap_is_reported_and_a_date_that_has_not_come_is_not(hub, caplog):
    write_series(hub, final().query(f"not ({THE_TASK})"))
    assert_only_the_task_is_unscored(hub, caplog, "target-data has no value for the task")
    caplog.clear()
    write_series(hub, final().query("target_end_date <= '2024-02-10'"))
    assert len(errors(hub)) == 6 and "No score" not in caplog.text


def test_tasks_can_be_left_out_of_scores_and_ensembles(hub, caplog):
    (hub / "hub-config/hubcore.yml").write_text(
        "version: 1\ntruth:\n  leave_out:\n"
        "  - {where: [location=02, target_end_date=2024-02-10], reason: a backlog}\n"
        "  - {where: location=06, of: ensembles}\n"
    )
    assert_only_the_task_is_unscored(hub, caplog, "hub-config/hubcore.yml leaves the task out (a backlog)")
    hubcore.ensemble(hub, "hub-median")
    assert set(hubcore.read_forecasts(hub, where="model_id=hub-median").location) == {"01", "02"}


def test_only_settled_truth_is_scored(hub, caplog):
    write_series(hub, final().query("target_end_date <= '2024-02-17'").assign(as_of="2024-02-21"))
    (hub / "hub-config/hubcore.yml").write_text("version: 1\ntruth: {settle_days: 11}")
    assert errors(hub).index.get_level_values(1).max() == pd.Timestamp("2024-02-10")
    assert "not had time to settle: 3 forecasts" in caplog.text


def test_weeks_that_end_on_another_day_are_named(hub):
    write_series(hub, final().assign(target_end_date=final().target_end_date + 2 * DAY))
    with pytest.raises(hubcore.HubcoreError, match="on a Saturday and the observed weeks on a Monday"):
        hubcore.score(hub)


def test_the_time_series_is_read_only_for_tasks_that_the_oracle_lacks(hub, caplog):
    put(hub, ORACLE, oracle())
    write_series(hub, final().assign(observation="unusable"))
    assert len(errors(hub)) == 9 and not caplog.text
    put(hub, ORACLE, oracle().query(f"not ({THE_TASK})"))
    assert len(errors(hub)) == 8 and "time series is unusable" in caplog.text
    write_series(hub, final().assign(observation=7))
    assert errors(hub)["02", pd.Timestamp("2024-02-10")] == 7


@pytest.mark.parametrize("partitioned", [True, False])
def test_a_series_that_is_keyed_by_round_gives_each_round_its_own(tmp_path, partitioned):
    hub = make_bare_hub(tmp_path)
    parts = {
        key: final().assign(observation=10.0 + n, as_of=final().target_end_date + DAY)
        for n, key in enumerate(ROUNDS[:2])
    }
    if partitioned:
        for round_id, rows in parts.items():
            put(hub, f"target-data/time-series/reference_date={round_id}/part.parquet", rows)
    else:
        write_series(hub, pd.concat(rows.assign(reference_date=key) for key, rows in parts.items()))
    for round_id in parts:
        submit(hub, "a-b", quantile_rows(round_id, 0.0, width=0))
    assert hubcore.score(hub, metrics=["ae_median"], by="reference_date").ae_median.tolist() == [10, 11]
    assert [request.history.iloc[-1, 0] for request in requests_of(hub)] == [10, 11]


def test_the_partitions_of_rounds_that_the_oracle_covers_stay_unread(tmp_path, caplog):
    hub = make_bare_hub(tmp_path)
    put(hub, ORACLE, oracle().assign(reference_date=ROUNDS[1], oracle_value=3))
    put(hub, f"target-data/time-series/reference_date={ROUNDS[0]}/part.csv", final().assign(observation=5))
    put(
        hub,
        f"target-data/time-series/reference_date={ROUNDS[1]}/part.csv",
        final().assign(observation="unusable"),
    )
    for round_id in ROUNDS[:2]:
        submit(hub, "a-b", quantile_rows(round_id, 0.0, width=0))
    table = hubcore.score(hub, metrics=["ae_median"], by="reference_date")
    assert table.ae_median.tolist() == [5, 3] and not caplog.text
