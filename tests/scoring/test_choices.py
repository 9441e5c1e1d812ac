"""What `score` chooses, and the comparisons that it declines to make."""

import numpy as np
import pytest

import hubcore
from support.hubs import put
from support.small_hub import ROUND, as_csv, end_date, make_small_hub, valid_rows


def submit(hub, model, output_types, **choices):
    rows = [row for row in valid_rows(**choices) if row["output_type"] in output_types]
    put(hub, f"model-output/{model}/{ROUND}-{model}.csv", as_csv(rows))


@pytest.fixture
def hub(tmp_path):
    rows = [f"hosp,{place},{end_date(week)},40\n" for place in ("US", "01", "02") for week in (1, 2)]
    put(
        make_small_hub(tmp_path),
        "target-data/time-series.csv",
        "target,location,date,observation\n" + "".join(rows),
    )
    return tmp_path


@pytest.mark.parametrize(
    ("submitted", "metrics", "column"),
    [
        (["quantile", "sample"], None, "wis"),
        (["sample", "mean"], None, "crps"),
        (["median"], None, "ae_point"),
        (["quantile", "sample"], "dss", "dss"),
    ],
)
def test_the_output_type_is_one_that_was_submitted(hub, submitted, metrics, column):
    submit(hub, "a-model", submitted)
    assert hubcore.score(hub, metrics=metrics).columns[1] == column


def test_no_scaled_skill_for_a_model_that_never_meets_the_baseline(hub, caplog):
    submit(hub, "hub-baseline", ["quantile"], locations=["US"])
    submit(hub, "a-both", ["quantile"], locations=["US", "01"], scale=2)
    submit(hub, "b-apart", ["quantile"], locations=["01"], scale=3)
    table = hubcore.score(hub, baseline="hub-baseline").set_index("model_id")
    assert table["wis_scaled_relative_skill"].isna().to_dict() == {
        "hub-baseline": False,
        "a-both": False,
        "b-apart": True,
    }
    assert np.isfinite(table["wis_relative_skill"]).all()
    assert "shares no task with hub-baseline: b-apart" in caplog.text


def test_an_infinite_population_is_a_missing_one(hub, caplog):
    submit(hub, "a-model", ["quantile"])
    put(hub, "auxiliary-data/locations.csv", "location,population\nUS,100\n01,inf\n")
    table = hubcore.score(hub, per="population", by="location")
    assert list(table["location"]) == ["US"] and "missing for 01" in caplog.text
