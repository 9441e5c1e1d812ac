"""Whatever is reported, the paper forecasters give finite, ordered values or a refusal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore_plugins.forecasters.covidnearterm import covidnearterm
from hubcore_plugins.forecasters.rolling_mean import rolling_mean
from hubcore_plugins.forecasters.sarix import sarix
from hubcore_plugins.forecasters.simple_growth import simple_growth
from support.forecasters import frame, request_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

runs = st.tuples(st.sampled_from([np.nan, -20, 0, 1e-4, 1, 3, 40, 45, 1e9]), st.integers(1, 12))
reports = st.lists(runs, min_size=1, max_size=15).map(lambda pairs: np.repeat(*zip(*pairs, strict=True)))
FORECASTERS = [
    (rolling_mean, {}),
    (covidnearterm, {"paths": 50}),
    (covidnearterm, {"paths": 50, "shrinkage": 0, "weighting": "triangular"}),
    (sarix, {"paths": 50}),
    (sarix, {"paths": 50, "order": (2, 0, 0, 0), "indicator": "cases"}),
    (simple_growth, {}),
    (simple_growth, {"measure": "admissions"}),
]


@pytest.mark.parametrize(("forecaster", "options"), FORECASTERS)
@given(values=reports, cases=reports, step_days=st.sampled_from([1, 7]), case_days=st.sampled_from([1, 7]))
def test_any_reports(forecaster, options, values, cases, step_days, case_days):
    request = request_for(values, steps=28, step_days=step_days, cases=frame(cases, case_days))
    try:
        request = request.for_location("01")
        answer = forecaster(request, **options)
    except hubcore.Refusal:
        return
    assert np.isfinite(answer.values).all()
    assert (answer.values >= 0).all()
    if isinstance(answer, hubcore.Quantiles):
        assert answer.values.shape == (request.steps, 3)
        assert (np.diff(answer.values) >= -1e-9 * answer.values[:, 1:]).all()
    else:
        assert answer.values.shape == (50, request.steps)


@pytest.mark.parametrize("forecaster", [rolling_mean, covidnearterm, sarix, simple_growth])
def test_over_five_weeks_of_sudden_zeros_are_refused(forecaster):
    with pytest.raises(hubcore.Refusal, match="drop to zero after 2024-02-23"):
        forecaster(request_for([40, 50, 45] * 30 + [0] * 36))
