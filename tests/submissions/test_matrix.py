"""Forecasts as a matrix, against pandas pivoting the same rows."""

import numpy as np
import pytest

import hubcore
from hubcore.hub.hub import Hub
from hubcore.submissions.batches import read_matrices
from support.hubs import put
from support.small_hub import ROUND, as_csv, make_small_hub, valid_rows


@pytest.mark.parametrize("fault", [None, "0.1", "low"])
def test_each_value_lands_in_the_row_of_its_task_and_the_column_of_its_id(tmp_path, caplog, fault):
    make_small_hub(tmp_path)
    for scale, model in enumerate(("a-one", "b-two", "c-three"), 1):
        rows = valid_rows(("US", "01", "02"), (1, 2, 3), draws=3, scale=scale)
        if model == "b-two":
            rows.reverse()
        if model == "c-three" and fault:
            rows[1]["output_type_id"] = fault
        put(tmp_path, f"model-output/{model}/{ROUND}-{model}.csv", as_csv(rows))
    hub, keys = Hub(tmp_path), ["model_id", "location", "horizon"]
    target = hub.config.target("hosp")
    for name in ("quantile", "sample"):
        (matrix,) = read_matrices(hub, target, hub.config.output_types(target)[name])
        rows = hubcore.read_forecasts(hub, target="hosp", output_type=name)
        rows = rows[rows["model_id"] != "c-three"] if fault and name == "quantile" else rows
        expected = rows.sort_values("output_type_id").groupby(keys)["value"].agg(list)
        tasks = list(matrix.keys[keys].itertuples(index=False, name=None))
        assert sorted(tasks) == list(expected.index)
        np.testing.assert_array_equal(matrix.values, expected[tasks].tolist())
    assert ("c-three.csv" in caplog.text) == bool(fault)
