import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore_plugins.ensembles.mean import mean
from hubcore_plugins.ensembles.median import median
from support.ensembles import members_of, points, request_of, task_grid, weights_of

NAN = np.nan


@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(0, 4)), min_size=1, max_size=9))
def test_whole_weights_act_like_repeated_members(pairs):
    values, counts = np.array([*pairs, (7, 1)]).T
    request = request_of(points(values[:, None]))
    weights = dict(zip(request.members.models, counts / 10, strict=True))
    assert median(request, weights=weights).values.item() == np.median(values.repeat(counts))
    assert mean(request, weights=weights).values.item() == pytest.approx(values.repeat(counts).mean())


def test_weights_are_rescaled_over_the_members_of_each_task():
    answer = mean(request_of(points([[10, 10], [20, NAN], [40, 40]])), weights={"a": 1, "b": 2, "c": 5})
    assert answer.values[:, 0] == pytest.approx([250 / 8, 210 / 6])
    assert weights_of(answer) == {"a": 1 / 8, "b": 2 / 8, "c": 5 / 8}


def test_members_and_tasks_without_weight_are_named():
    answer = median(request_of(points([[1, NAN], [5, 6]])), weights={"a": 1, "absent": 3})
    assert answer.values[0, 0] == 1
    assert answer.left_out == {"b": "it has no weight"}
    assert answer.refused == {1: "none of its members has a weight"}
    with pytest.raises(hubcore.Refusal, match="no member has a weight"):
        median(request_of(points([[1], [5]])), weights={"absent": 1})


@pytest.mark.parametrize(
    ("column", "keys", "recorded_by", "expected"),
    [
        ("location", ["01", "02"], "location", [25, 25, 75, 75]),
        ("horizon", ["0", "1"], "horizon", [25, 75, 25, 75]),
        ("horizon", [0.0, 1.0], "horizon", [25, 75, 25, 75]),
        ("target_end_date", ["2024-01-06", "2024-01-13"], "horizon", [25, 75, 25, 75]),
    ],
)
def test_weights_may_vary_by_task_id(column, keys, recorded_by, expected):
    table = pd.DataFrame({"model_id": list("aabb"), column: keys * 2, "weight": [3, 1, 1, 3]})
    answer = mean(request_of(points([[0] * 4, [100] * 4], tasks=task_grid(2, (0, 1)))), weights=table)
    assert answer.values[:, 0].tolist() == expected
    assert answer.weights.columns.tolist() == ["model_id", recorded_by, "weight"]
    assert answer.weights["weight"].tolist() == [0.75, 0.25, 0.25, 0.75]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"model": ["a"], "weight": [1]}, "needs model_id and weight"),
        ({"model_id": ["a"], "weight": [1], "age": ["0-4"]}, "may have only these others: location"),
        ({"model_id": ["a"], "weight": [-1]}, "give a the weight -1"),
        ({"model_id": ["a"], "weight": ["high"]}, "give a the weight high"),
        ({"model_id": ["a", "a"], "weight": [1, 2]}, "give a more than one weight"),
        ({"model_id": ["a"], "weight": [1], "horizon": ["soon"]}, "column horizon"),
    ],
)
def test_a_bad_weights_table_is_explained(table, message):
    with pytest.raises(hubcore.HubcoreError, match=message):
        mean(request_of(points([[1], [2]])), weights=pd.DataFrame(table))


def test_outward_rounding_widens_quantiles_and_ignores_floating_point_noise():
    members = members_of([[[1.8, 2.2, 4.1], [1, 2, 3]], [[1.8, 2.2, 4.1], [3, 4, 5]]], ids=[0.25, 0.5, 0.75])
    assert mean(request_of(members), rounding="outward").values.tolist() == [[1, 3, 5], [2, 3, 4]]
    sevenths = members_of(np.arange(7)[:, None, None] + np.array([0, 4, 11]), ids=[0.25, 0.5, 0.75])
    assert mean(request_of(sevenths), rounding="outward").values.tolist() == [[3, 7, 14]]
    assert mean(request_of(points([[1], [2]])), rounding="outward").values.item() == 1.5


def test_a_median_of_pmfs_that_share_nothing_is_refused():
    answer = median(request_of(members_of(np.eye(3)[:, None], "pmf", ["low", "middle", "high"])))
    assert "median of every category is 0" in answer.refused[0]
