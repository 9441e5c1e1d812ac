"""Forecasts pivoted by their pattern of ids, against the same pivoted row by row."""

import numpy as np
import pandas as pd
import pytest

from hubcore.hub.hub import Hub
from hubcore.submissions import matrix
from hubcore.submissions.batches import read_runs
from support.small_hub import ROUND, as_csv, make_hub, put, valid_rows


@pytest.mark.parametrize("fault", [None, "0.1", "low"])
def test_patterns_change_no_matrix(tmp_path, monkeypatch, fault):
    make_hub(tmp_path)
    for scale, model in enumerate(("a-one", "b-two", "c-three"), 1):
        rows = valid_rows(("US", "01", "02"), (1, 2, 3), draws=3, scale=scale)
        if model == "b-two":
            rows.reverse()
        if model == "c-three" and fault:
            rows[1]["output_type_id"] = fault
        put(tmp_path, f"model-output/{model}/{ROUND}-{model}.csv", as_csv(rows))
    hub, by_patterns, taken, found = Hub(tmp_path), matrix._by_patterns, [], []
    monkeypatch.setattr(matrix, "_by_patterns", lambda *given: taken.append(by_patterns(*given)) or taken[-1])
    for fewest in (1, 10**9):
        monkeypatch.setattr(matrix, "FEWEST_PATTERN_ROWS", fewest)
        (runs,) = read_runs(hub, hub.submissions())
        targets = hub.config.targets.values()
        found.append([matrix.pivot(runs, t, o) for t in targets for o in hub.config.output_types(t).values()])
    assert sum(one is not None for one in taken) == len(found[0]) == 6
    assert any(warnings for _, warnings in found[0]) == bool(fault)
    for (quick, warnings), (plain, expected) in zip(*found, strict=True):
        pd.testing.assert_frame_equal(quick.keys, plain.keys)
        assert warnings == expected
        for name in ("ids", "values", "draw_sets"):
            np.testing.assert_array_equal(getattr(quick, name), getattr(plain, name))
