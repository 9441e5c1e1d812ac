from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubcore_plugins.ensembles.adaptive import adaptive
from support.ensembles import LEVELS, members_of, request_of, season, task_grid, weights_of, wis

MOMENTUM = ("growth", "acceleration", "surprise")
CADENCES = [{}, {"step_days": 1, "horizons": range(14)}]


def steady(medians, spreads, weeks, locations=30):
    """A season of counts near 1,000 with 20% noise, and members who always say the same."""
    truth = 1000 * np.random.default_rng(0).lognormal(0, 0.2, (locations, weeks + 4))
    return list(season(truth, lambda rows, *_: np.outer(medians, np.ones(len(rows))), spreads, weeks))


def waves(locations=20, weeks=16, **cadence):
    """Locations that share a wave, and two members who repeat the latest week's mean."""
    per_week = 7 // cadence.get("step_days", 7)
    time = np.arange((weeks + 4) * per_week) / per_week
    sizes = np.linspace(50, 500, locations)[:, None]
    truth = np.random.default_rng(0).poisson(sizes * np.exp(np.sin(time / 2.5))).astype(float)

    def medians(rows, steps, origin):
        return np.outer([0.97, 1.03], truth[rows, max(0, origin - per_week) : max(1, origin)].mean(axis=1))

    return list(season(truth, medians, [0.3, 0.4], weeks, **cadence))


def test_a_lone_member_in_a_first_round_comes_back_unchanged():
    members = members_of([[[1, 4, 6, 9, 15, 30, 70]]])
    assert adaptive(request_of(members)).values == pytest.approx(members.values[0])


def test_two_members_who_disagree_get_equal_weights_and_wider_intervals():
    answer = adaptive(request_of(members_of([[100 + LEVELS], [200 + LEVELS]])))
    assert weights_of(answer) == {"a": 0.5, "b": 0.5}
    assert answer.values[0, 3] == pytest.approx(150.5)
    assert answer.values[0, 0] < 100 and answer.values[0, -1] > 200


def test_one_absurd_submission_cannot_carry_the_ensemble_away():
    request = request_of(members_of([[m + 10 * LEVELS] for m in (90, 100, 110, 105, 1e9)]))
    assert adaptive(request).values.max() < 160
    assert adaptive(request, without=("fence",)).values[0, 3] > 1e8


def test_weight_moves_to_the_better_member_and_a_newcomer_has_to_earn_it():
    request, _ = steady([1000, 1500, 1000], [0.2] * 3, 8)[-1]
    before_c = [replace(old, models=old.models[:2], values=old.values[:2]) for old in request.past]
    weights = weights_of(adaptive(replace(request, past=before_c)))
    assert weights["a"] > 0.9 and weights["c"] > weights["b"]


@pytest.mark.parametrize("spread", [0.08, 0.2, 0.35])
def test_intervals_approach_their_nominal_coverage(spread):
    request, _ = steady([1000, 1000], [spread] * 2, 20)[-1]
    quantiles = adaptive(request, without=MOMENTUM).values
    draws = 1000 * np.random.default_rng(1).lognormal(0, 0.2, 5000)[:, None]
    for low, high, nominal in ((2, 4, 0.5), (0, 6, 0.95)):
        covered = (quantiles[:, low] <= draws) & (draws <= quantiles[:, high])
        assert covered.mean() == pytest.approx(nominal, abs=0.16 if nominal == 0.5 else 0.12)
    assert abs(np.log(quantiles[0, 4] / quantiles[0, 2]) / 1.349 - 0.2) < max(abs(spread - 0.2) / 2, 0.01)


@pytest.mark.parametrize("cadence", CADENCES)
@pytest.mark.parametrize("signal", MOMENTUM)
def test_each_shared_signal_improves_on_members_who_lag(signal, cadence):
    def total(without):
        return sum(wis(adaptive(request, without=without).values, truth) for request, truth in rounds)

    rounds = waves(**cadence)[4::2]
    assert total(tuple(set(MOMENTUM) - {signal})) < 0.98 * total(MOMENTUM)


def test_one_location_or_stale_truth_gives_no_momentum():
    lone, _ = waves(locations=1, weeks=6)[-1]
    assert adaptive(lone).values == pytest.approx(adaptive(lone, without=MOMENTUM).values)
    request, _ = waves(weeks=6)[-1]
    later = replace(request, members=replace(request.members, tasks=task_grid(20, range(4), week=9)))
    assert adaptive(later).values[:, 3] == pytest.approx(adaptive(later, without=MOMENTUM).values[:, 3])


@pytest.mark.parametrize("reported", [0, 2000, 1e6])
def test_a_jump_in_one_location_hardly_moves_the_others(reported):
    request, _ = steady([1000, 1000], [0.2] * 2, 6, locations=10)[-1]
    latest = request.past[-1].tasks["reference_date"].iloc[0]

    def dumped(old):
        at = (old.tasks["location"] == "01") & (old.tasks["target_end_date"] == latest)
        return replace(old, observed=np.where(at, reported, old.observed))

    spoilt = adaptive(replace(request, past=[dumped(old) for old in request.past]))
    assert spoilt.values[:, 3] == pytest.approx(adaptive(request).values[:, 3], rel=0.08)


@pytest.mark.parametrize("cadence", CADENCES)
def test_the_unit_of_the_target_changes_nothing(cadence):
    request, _ = waves(weeks=6, **cadence)[-1]
    past = [replace(old, values=old.values / 1e5, observed=old.observed / 1e5) for old in request.past]
    shares = replace(
        request, members=replace(request.members, values=request.members.values / 1e5), past=past
    )
    assert adaptive(shares).values * 1e5 == pytest.approx(adaptive(request).values)


def test_other_output_types_get_the_weighted_mean():
    request, _ = steady([1000, 1500], [0.2] * 2, 4)[-1]
    answer = adaptive(replace(request, members=members_of([[[1, 0]], [[0, 1]]], "pmf", ["low", "high"])))
    assert answer.values[0] == pytest.approx(list(weights_of(answer).values()))
    assert answer.values[0, 0] > 0.8


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([(0,), (0, 0, 1), (0, 3, 1e9), (-5, 0, 2)]))
def test_ragged_and_degenerate_hubs_get_ascending_finite_quantiles(seed, pool):
    rng = np.random.default_rng(seed)
    rounds = []
    for week in np.sort(rng.choice(8, rng.integers(1, 6), replace=False)):
        tasks = task_grid(rng.integers(1, 4), range(-1, rng.integers(0, 3)), week)
        levels = np.sort(rng.choice(LEVELS, rng.integers(1, 8), replace=False))
        values = np.sort(rng.choice(np.array(pool, float), (rng.integers(1, 5), len(tasks), len(levels))))
        values[1:][rng.random(values[1:].shape[:2]) < 0.3] = np.nan
        rounds.append(
            members_of(values, ids=levels, tasks=tasks, observed=rng.choice([*pool, np.nan], len(tasks)))
        )
    values = adaptive(request_of(replace(rounds[-1], observed=None), past=rounds[:-1])).values
    assert np.isfinite(values).all() and (np.diff(values) >= 0).all()
    assert min(pool) < 0 or (values >= 0).all()
