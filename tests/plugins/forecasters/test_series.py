import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubcore_plugins.forecasters._reporting import mask_anomalies
from hubcore_plugins.forecasters._series import (
    interpolated,
    trailing_mean,
    transformed,
    untransformed,
    with_backlogs_spread,
)
from support.shared import SHARED, needs_shared

NAN = np.nan
counts = st.lists(st.integers(0, 50) | st.just(0), min_size=1, max_size=40).map(
    lambda v: np.array(v, dtype=float)
)


@pytest.mark.parametrize(
    ("values", "marked"),
    [
        ([40, 50, 0, 0, 45], [40, 50, NAN, NAN, 45]),
        ([40, 50, 0], [40, 50, NAN]),
        ([40, -3, 45], [40, NAN, 45]),
        ([2, 1, 0, 0, 3], [2, 1, 0, 0, 3]),
        ([0, 0, 0], [0, 0, 0]),
    ],
)
def test_only_zeros_that_their_neighbours_rule_out_are_gaps(values, marked):
    np.testing.assert_array_equal(mask_anomalies(np.array(values, dtype=float)), marked)


@given(counts)
def test_spreading_backlogs_keeps_the_total(values):
    assert np.nansum(with_backlogs_spread(values)) == pytest.approx(values.sum())


@needs_shared
def test_backlogs_are_spread_as_reich_et_al_did():
    reference = pd.read_parquet(SHARED / "data/us-hosp/ca_ma_cases_corrected.parquet")
    assert (reference["value"] != reference["corrected"]).sum() > 10_000
    for _, cut in reference.groupby(["location", "series", "forecast_date"], observed=True):
        ours = interpolated(with_backlogs_spread(cut["value"].to_numpy(dtype=float)))
        np.testing.assert_allclose(ours, cut["corrected"], atol=0.01)


@given(counts, st.integers(1, 50))
def test_trailing_mean_agrees_with_pandas(values, window):
    values = np.where(values == 0, NAN, values)
    expected = pd.Series(values).rolling(window, min_periods=1).mean()
    np.testing.assert_allclose(trailing_mean(values, window), expected)


@given(counts, st.sampled_from(["none", "sqrt", "fourth_root", "log"]))
def test_transforms_invert(values, transform):
    np.testing.assert_allclose(untransformed(transformed(values, transform), transform), values)
