import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.plugin.registry import temporarily
from support.tiny_hub import (
    ROUNDS,
    make_tiny_hub,
    observations,
    quantile_rows,
    snapshot,
    submit,
    write_series,
)

pytestmark = pytest.mark.usefixtures("probes")

ROUND, DEADLINE = "reference_date=2024-02-17", pd.Timestamp("2024-02-14")


def spoiled(rows, late):
    """Wild values in the late rows, and a new location among them."""
    return pd.concat(
        [rows[~late], rows[late].assign(observation=1e6), rows[late].head(1).assign(location="99")]
    )


def forecast_from(root, series, signal):
    hub = make_tiny_hub(root)
    write_series(hub, series)
    (hub / "auxiliary-data").mkdir()
    signal.rename(columns={"target_end_date": "date", "observation": "value"}).to_csv(
        hub / "auxiliary-data/tests.csv", index=False
    )
    outcome = hubcore.forecast(hub, "t-echo", options={"signal": "tests"}, where=ROUND)
    assert outcome.status.tolist() == ["written"]
    return snapshot(hub)


@pytest.mark.parametrize("versioned", [True, False])
def test_spoiling_all_that_came_after_the_deadline_changes_nothing(tmp_path, caplog, versioned):
    rows = observations()
    if not versioned:
        rows = rows.drop_duplicates(["target_end_date", "location"], keep="last").drop(columns="as_of")
    published = rows["as_of" if versioned else "target_end_date"]
    clean = forecast_from(tmp_path / "clean", rows, rows)
    assert caplog.text.count("flatters") == (0 if versioned else 1)
    late = spoiled(rows, published > DEADLINE)
    assert forecast_from(tmp_path / "late", late, late) == clean
    # The probe does see the last release before the deadline, in the target and in the signal.
    early = rows.assign(observation=rows.observation + (published == published[published <= DEADLINE].max()))
    assert forecast_from(tmp_path / "target", early, rows) != clean
    assert forecast_from(tmp_path / "signal", rows, early) != clean


def test_a_date_after_the_deadline_is_cut_even_from_an_early_vintage(tmp_path):
    rows = observations()
    leak = rows.tail(1).assign(as_of=pd.Timestamp("2024-01-01"))
    assert forecast_from(tmp_path / "leak", pd.concat([rows, leak]), rows) == forecast_from(
        tmp_path / "clean", rows, rows
    )


def test_an_ensemble_learns_only_from_truth_known_at_its_deadline(hub):
    seen = []

    def spy(request):
        seen.extend(request.past)
        return hubcore.Combined(request.members.values[0])

    for round_id in ROUNDS:
        submit(hub, "a-one", quantile_rows(round_id))
    with temporarily(hubcore.Ensemble("spy", spy, lookback_days=999)):
        hubcore.ensemble(hub, "t-spy", where=ROUND)
    rows = observations()
    known = (
        rows[rows.as_of <= DEADLINE]
        .sort_values("as_of")
        .groupby(["target_end_date", "location"])
        .observation.last()
    )
    assert [f"{past.tasks.reference_date[0]:%F}" for past in seen] == ROUNDS[:2]
    for past in seen:
        expected = known.reindex(pd.MultiIndex.from_frame(past.tasks[["target_end_date", "location"]]))
        np.testing.assert_array_equal(past.observed, expected)
        assert 0 < expected.isna().sum() < len(expected)
