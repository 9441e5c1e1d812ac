import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore_plugins.forecasters.baseline import baseline
from support.shared import FLUSIGHT, needs_shared


def request_for(values, steps=3):
    history = pd.DataFrame({"x": values}, index=pd.date_range("2024-01-01", periods=len(values)), dtype=float)
    return hubcore.ForecastRequest(
        history=history, steps=steps, levels=np.array([0.1, 0.5, 0.9]), rng=np.random.default_rng(0)
    )


@needs_shared
def test_it_reproduces_the_published_flusight_baseline(paper_hub):
    hub, where = paper_hub("flusight"), "reference_date=2025-01-18"
    options = {"since": "2022-08-06", "pause": ["2024-05-04", "2024-11-02"]}
    hubcore.forecast(hub, "test-baseline", options=options, where=where)
    asked = {"target": "wk inc flu hosp", "output_type": "quantile"}
    ours = hubcore.read_forecasts(hub, where=[where, "model_id=test-baseline"], **asked)
    theirs = hubcore.read_forecasts(FLUSIGHT, where=[where, "model_id=FluSight-baseline"], **asked)
    both = ours.merge(theirs, on=["location", "horizon", "output_type_id"])
    exact, random = both[both.horizon <= 0], both[both.horizon > 0]
    assert len(exact) == 2 * 1219
    assert (exact.value_x == exact.value_y).all()
    assert (random.value_x - random.value_y).abs().sum() < 0.003 * random.value_y.sum()


def test_its_intervals_are_those_of_a_gaussian_random_walk():
    walk = 1000 + np.random.default_rng(3).normal(0, 2, 4000).cumsum()
    quantiles = baseline(request_for(walk, steps=9)).quantiles
    np.testing.assert_allclose(quantiles[:, 1], walk[-1])
    np.testing.assert_allclose(quantiles[:, 2] - walk[-1], 1.2816 * 2 * np.sqrt(np.arange(1, 10)), rtol=0.06)


def test_no_change_is_taken_across_a_gap():
    assert (baseline(request_for([5, 5, np.nan, 90, 90])).quantiles == 90).all()
    with pytest.raises(hubcore.Refusal, match="two reports in a row"):
        baseline(request_for([5, np.nan, 9]))
