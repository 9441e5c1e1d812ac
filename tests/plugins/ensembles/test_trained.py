import numpy as np
import pytest
from scipy.special import softmax

from hubcore_plugins.ensembles.trained import trained
from support.ensembles import members_of, points, request_of, weights_of

NAN = np.nan


def after(errors, now, **options):
    """The ensemble of ``now`` after one round in which members were off by ``errors`` (models, locations)."""
    past = points(100 + np.array(errors), observed=np.full(len(errors[0]), 100.0))
    return trained(request_of(points(now), past=[past]), **options)


def test_weights_are_a_softmax_of_relative_wis():
    levels = [0.25, 0.5, 0.75]
    # By hand, for a truth of 15: WIS is 11.5/3 for a and 19.5/3 for b.
    past = members_of([[[8, 10, 13]], [[20, 22, 25]]], ids=levels, observed=np.array([15.0]))
    now = members_of([[[0, 10, 20]], [[100, 110, 120]]], ids=levels)
    expected = softmax(-3 * np.sqrt([11.5 / 19.5, 19.5 / 11.5]))
    answer = trained(request_of(now, past=[past]))
    assert list(weights_of(answer).values()) == pytest.approx(expected)
    assert answer.values[0] == pytest.approx(np.array([0, 10, 20]) + 100 * expected[1])
    assert trained(request_of(now, past=[past]), combine="median").values.tolist() == [[0, 10, 20]]


def test_skipping_hard_tasks_earns_nothing():
    weights = weights_of(after([[1, 90], [1, NAN], [1, 90]], [[0, 0]] * 3))
    assert weights == pytest.approx({"a": 1 / 3, "b": 1 / 3, "c": 1 / 3})


@pytest.mark.parametrize("options", [{"theta": 0}, {"min_rounds": 2, "top": 1}])
def test_weights_are_equal_at_theta_zero_and_until_there_is_history(options):
    assert after([[1], [9]], [[0], [10]], **options).values.item() == 5


def test_a_round_without_truth_is_no_history():
    past = points([[1], [9]], observed=np.array([NAN]))
    assert trained(request_of(points([[0], [10]]), past=[past]), top=1).values.item() == 5


def test_a_newcomer_counts_as_average():
    assert list(weights_of(after([[1], [4]], [[0]] * 3, theta=1)).values()) == pytest.approx(
        softmax([-0.5, -2, -1])
    )


def test_top_keeps_the_best_and_covers_what_they_skipped():
    answer = after([[1, 1], [2, 2], [3, 3]], [[10, 10], [20, 20], [90, 90]], top=2, theta=0)
    assert answer.values[:, 0].tolist() == [15, 15]
    assert answer.left_out == {"c": "it is not among the best 2"}
    answer = after([[1, 1], [2, 2], [3, 3]], [[10, NAN], [20, 20], [90, 90]], top=1)
    assert answer.values[:, 0].tolist() == [10, 20]
    assert answer.weights.query("location == '02' and model_id == 'b'")["weight"].item() > 0


@pytest.mark.parametrize("shrinkage", [0, 0.25, 1])
def test_local_weights_shrink_toward_the_overall_ones(shrinkage):
    answer = after([[1, 4], [4, 1]], [[0, 0, 0], [1, 1, 1]], per_location=True, shrinkage=shrinkage, theta=1)
    local = np.array([*softmax([-2, -0.5]), 0.5])  # the third location has no past
    assert answer.values[:, 0] == pytest.approx(shrinkage * 0.5 + (1 - shrinkage) * local)


def test_a_perfect_score_and_a_huge_theta_leave_no_task_unanswered():
    answer = after([[0, 0], [0, 5], [9, 9]], [[10, NAN], [20, 20], [NAN, NAN]], theta=1e6)
    assert answer.values[:, 0].tolist() == [10, 20]


def test_the_log_scale_gives_small_locations_a_say():
    past = points([[2, 1010], [20, 1000]], observed=np.array([1.0, 1000.0]))
    request = request_of(points([[0, 0], [1, 1]]), past=[past])
    assert weights_of(trained(request, transform="log"))["a"] > 0.99 > weights_of(trained(request))["a"]


def test_a_pmf_is_weighted_by_the_targets_past_quantiles():
    past = members_of([[[5, 6, 7]], [[50, 60, 70]]], ids=[0.25, 0.5, 0.75], observed=np.array([6.0]))
    now = members_of([[[1, 0]], [[0, 1]]], "pmf", ["low", "high"])
    assert trained(request_of(now, past=[past])).values[0] == pytest.approx([1, 0], abs=1e-6)
