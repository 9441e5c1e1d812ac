import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import hubcore
from hubcore_plugins.ensembles.linear_pool import linear_pool
from support.ensembles import LEVELS, members_of, request_of, task_grid

forecasts = st.lists(st.sampled_from([0, 0, 1, 2, 2.5, 7, 30, 1e6]), min_size=7, max_size=7).map(sorted)


def test_a_pool_of_normals_has_the_quantiles_of_their_mixture():
    levels = np.linspace(0.02, 0.98, 25)
    members = members_of([[norm.ppf(levels, 100, 10)], [norm.ppf(levels, 150, 25)]], ids=levels)
    pooled = linear_pool(request_of(members), weights={"a": 3, "b": 1}).values[0]
    assert 0.75 * norm.cdf(pooled, 100, 10) + 0.25 * norm.cdf(pooled, 150, 25) == pytest.approx(
        levels, abs=1e-3
    )


def test_point_masses_come_out_exactly():
    members = members_of([[[0] * 7], [[0] * 7], [[5] * 7]])
    assert linear_pool(request_of(members)).values.tolist() == [[0, 0, 0, 0, 5, 5, 5]]


def test_two_distinct_values_share_all_the_probability():
    members = members_of([[[1, 1, 1, 9, 9, 9, 9]]])  # in the ratio 0.25 to 0.5
    assert linear_pool(request_of(members)).values.tolist() == [[1, 1, 1, 9, 9, 9, 9]]
    assert linear_pool(request_of(members_of([[[4]], [[6]], [[9]]], ids=[0.5]))).values.item() == 6


@given(st.lists(forecasts, min_size=1, max_size=4))
def test_the_pool_ascends_and_ignores_order_copies_and_other_tasks(quantiles):
    values = np.array(quantiles)[:, None]
    pooled = linear_pool(request_of(members_of(values))).values
    assert np.isfinite(pooled).all() and (np.diff(pooled) >= 0).all()
    doubled = np.concatenate([values[::-1], values])
    beside = np.concatenate([doubled, np.broadcast_to(LEVELS, doubled.shape)], axis=1)
    assert linear_pool(request_of(members_of(beside))).values[:1] == pytest.approx(pooled, abs=1e-9)


def samples(draws_by_model, lacking=None):
    """One trajectory over three horizons a draw; a value is 10000 × model + 10 × draw + horizon."""
    values = np.full((len(draws_by_model), 3, max(draws_by_model)), np.nan)
    for model, draws in enumerate(draws_by_model):
        values[model, :, :draws] = 10_000 * model + 10 * np.arange(draws) + np.arange(3)[:, None]
    if lacking is not None:
        values[lacking] = np.nan
    return members_of(
        values, "sample", range(values.shape[2]), task_grid(1, (0, 1, 2)), groups=np.zeros(3, int)
    )


def draws_per_model(answer):
    return np.bincount((answer.values[0] // 10_000).astype(int)).tolist()


@pytest.mark.parametrize(
    ("draws", "limits", "options", "expected"),
    [
        ([50, 50, 50], None, {}, [50, 50, 50]),
        ([50, 50, 50], (30, 60), {}, [20, 20, 20]),
        ([50, 20, 90], None, {}, [20, 20, 20]),
        ([50, 50, 50], None, {"n_samples": 40, "weights": {"a": 1, "b": 1, "c": 2}}, [10, 10, 20]),
    ],
)
def test_whole_trajectories_are_drawn_once_by_weight(draws, limits, options, expected):
    answer = linear_pool(request_of(samples(draws), n_samples=limits), **options)
    assert draws_per_model(answer) == expected
    assert (np.diff(answer.values, axis=0) == 1).all()
    assert len(set(answer.values[0])) == sum(expected)


def test_the_remainder_goes_to_random_members():
    requests = [request_of(samples([100] * 3), seed, n_samples=(100, 100)) for seed in range(20)]
    counts = {tuple(draws_per_model(linear_pool(request))) for request in requests}
    assert counts == {(34, 33, 33), (33, 34, 33), (33, 33, 34)}


def test_a_member_with_few_draws_keeps_its_share_of_the_hubs_minimum():
    assert draws_per_model(linear_pool(request_of(samples([100, 10]), n_samples=(100, 100)))) == [50, 50]


def test_broken_trajectories_are_named():
    answer = linear_pool(request_of(samples([5] * 4, lacking=np.s_[3, 2])))
    assert draws_per_model(answer) == [5, 5, 5]
    assert answer.left_out == {"d": "its trajectories lack tasks that others cover"}
    answer = linear_pool(request_of(samples([5] * 4, lacking=np.s_[1:, 2])))
    assert draws_per_model(answer) == [5, 5, 5, 5]
    assert answer.refused == {2: "too few members' trajectories cover it"}


def test_impossible_sample_options_are_explained():
    with pytest.raises(hubcore.HubcoreError, match="Use 10 to 20"):
        linear_pool(request_of(samples([20, 20]), n_samples=(10, 20)), n_samples=30)
    table = pd.DataFrame({"model_id": list("aaabbb"), "horizon": [0, 1, 2] * 2, "weight": [1, 2, 3, 1, 1, 1]})
    with pytest.raises(hubcore.HubcoreError, match="vary along a sample's trajectory"):
        linear_pool(request_of(samples([20, 20])), weights=table)
