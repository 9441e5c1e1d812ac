from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubcore
from hubcore_plugins.ensembles.adaptive import adaptive
from hubcore_plugins.ensembles.adaptive.correction import expected_revisions
from support.ensembles import LEVELS, START, members_of, request_of, season, task_grid, weights_of, wis

pytestmark = pytest.mark.filterwarnings("error")

CADENCES = [{}, {"step_days": 1, "horizons": range(14)}]
MEDIAN = 3


def with_history(members, truth, step_days=7, first_share=1.0):
    """The members with the reports before their round; the newest holds ``first_share`` of its truth."""
    known = (members.tasks["reference_date"].iloc[0] - START).days // step_days
    if not known:
        return members
    reports = truth[:, :known].T.copy()
    reports[-1] *= first_share
    history = pd.DataFrame(reports, index=pd.date_range(START, periods=known, freq=f"{step_days}D"))
    return replace(members, history=history, series=members.tasks["location"].astype(int).to_numpy() - 1)


def reported(rounds, truth, **how):
    return [
        (
            replace(
                request,
                members=with_history(request.members, truth, request.step_days, **how),
                past=[with_history(old, truth, request.step_days, **how) for old in request.past],
            ),
            outcome,
        )
        for request, outcome in rounds
    ]


def noisy(weeks, locations=30):
    """Counts near 1,000 with 20% noise."""
    return 1000 * np.random.default_rng(0).lognormal(0, 0.2, (locations, weeks + 4))


def steady(medians, spreads, weeks, locations=30):
    """Members who always say the same."""
    truth = noisy(weeks, locations)
    return list(season(truth, lambda rows, *_: np.outer(medians, np.ones(len(rows))), spreads, weeks))


def lagging(truth, weeks, first_share=1.0, **cadence):
    """Two members who repeat the latest week's mean, as first reported."""
    per_week = 7 // cadence.get("step_days", 7)

    def medians(rows, steps, origin):
        latest = truth[rows, max(0, origin - per_week) : max(1, origin)].mean(axis=1)
        return np.outer([0.97, 1.03], first_share * latest)

    return reported(season(truth, medians, [0.3, 0.4], weeks, **cadence), truth, first_share=first_share)


def waves(weeks=16, **cadence):
    """Twenty locations that share a wave."""
    per_week = 7 // cadence.get("step_days", 7)
    time = np.arange((weeks + 4) * per_week) / per_week
    means = np.linspace(50, 500, 20)[:, None] * np.exp(1.5 * np.sin(time / 3.5))
    return lagging(np.random.default_rng(0).poisson(means).astype(float), weeks, **cadence)


def total_wis(rounds, **options):
    return sum(wis(adaptive(request, **options).values, truth) for request, truth in rounds)


def test_a_lone_member_with_no_reports_comes_back_unchanged():
    members = members_of([[[1, 4, 6, 9, 15, 30, 70]]])
    assert adaptive(request_of(members)).values == pytest.approx(members.values[0])


def test_two_members_get_equal_weights_and_the_mean_of_their_square_roots():
    answer = adaptive(request_of(members_of([[np.full(7, 100)], [np.full(7, 400)]])))
    assert weights_of(answer) == {"a": 0.5, "b": 0.5}
    assert answer.values == pytest.approx(np.full((1, 7), 15**2))


def test_one_absurd_submission_cannot_carry_the_ensemble_away():
    request = request_of(members_of([[m + 10 * LEVELS] for m in (90, 100, 110, 105, 1e9)]))
    assert adaptive(request).values.max() < 120
    assert adaptive(request, without=("fence",)).values[0, MEDIAN] > 1e7


def test_weight_moves_to_the_better_member_and_a_newcomer_has_to_earn_it():
    request, _ = steady([1000, 1500, 1000], [0.2] * 3, 8)[-1]
    before_c = [replace(old, models=old.models[:2], values=old.values[:2]) for old in request.past]
    weights = weights_of(adaptive(replace(request, past=before_c)))
    assert weights["a"] > 0.8 and weights["c"] > weights["b"]


@pytest.mark.parametrize("spread", [0.08, 0.2, 0.35])
def test_intervals_approach_their_nominal_coverage(spread):
    request, _ = steady([1000, 1000], [spread] * 2, 20)[-1]
    quantiles = adaptive(request).values
    assert abs(np.log(quantiles[0, 4] / quantiles[0, 2]) / 1.349 - 0.2) < max(abs(spread - 0.2) / 2, 0.01)


@pytest.mark.parametrize("cadence", CADENCES)
@pytest.mark.parametrize("part", ["growth", "acceleration"])
def test_what_locations_share_improves_on_members_who_lag(part, cadence):
    rounds = waves(**cadence)[4::3]
    assert total_wis(rounds) < 0.995 * total_wis(rounds, without=(part,))


@pytest.mark.parametrize("part", ["reversion", "rise"])
def test_members_who_chase_local_noise_are_drawn_back(part):
    rounds = lagging(noisy(12), 12)[6::2]
    assert total_wis(rounds) < 0.99 * total_wis(rounds, without=(part,))


def test_first_reports_that_run_low_lift_the_forecast():
    request, _ = lagging(np.full((3, 20), 1000.0), 16, first_share=0.8)[-1]
    expected = expected_revisions([*request.past, request.members])[-1]
    assert (expected < -np.log(0.8)).all() and (expected > -0.8 * np.log(0.8)).all()
    lifted, plain = (adaptive(request, without=parts).values[:, MEDIAN] for parts in ((), ("revision",)))
    assert (lifted > 1.1 * plain).all()


def test_stale_reports_change_nothing():
    members = waves(weeks=6)[-1][0].members
    later = replace(members, tasks=task_grid(20, range(4), week=12))
    assert adaptive(request_of(later)).values == pytest.approx(
        adaptive(request_of(replace(later, history=None, series=None))).values
    )


@pytest.mark.parametrize("report", [0, 2000, 1e6])
def test_a_jump_in_one_location_hardly_moves_the_others(report):
    request, _ = lagging(noisy(8, locations=10), 8)[-1]
    history = request.members.history.copy()
    history.iloc[-1, 0] = report
    spoilt = adaptive(replace(request, members=replace(request.members, history=history)))
    assert spoilt.values[4:, MEDIAN] == pytest.approx(adaptive(request).values[4:, MEDIAN], rel=0.05)


@pytest.mark.parametrize("cadence", CADENCES)
def test_the_unit_of_the_target_changes_nothing(cadence):
    def scaled(members):
        known = {name: getattr(members, name) for name in ("values", "observed", "history")}
        return replace(members, **{name: part / 1e5 for name, part in known.items() if part is not None})

    request, _ = waves(weeks=6, **cadence)[-1]
    shares = replace(request, members=scaled(request.members), past=list(map(scaled, request.past)))
    assert adaptive(shares).values * 1e5 == pytest.approx(adaptive(request).values)


def test_the_released_names_of_parts_are_accepted():
    parts = ["weights", "fence", "disagreement", "shared_spread", "growth", "acceleration", "surprise"]
    hubcore.check_plugin("adaptive", options={"without": [*parts, "calibration"]})


class TestTrust:
    def test_auto_is_trusted_from_the_first_round_unless_the_hub_says_otherwise(self):
        members = members_of([[m + LEVELS] for m in (200, 100, 100, 100)]).values * np.exp(LEVELS - 0.5)
        request = request_of(members_of(members), forecasters={"a": "auto", "b": "baseline"})
        assert weights_of(adaptive(request)) == pytest.approx({"a": 2 / 3} | dict.fromkeys("bcd", 1 / 9))
        mixed = (2 / 3 * 200.5**0.25 + 1 / 3 * 100.5**0.25) ** 4
        assert adaptive(request).values[0, MEDIAN] == pytest.approx(mixed)
        assert weights_of(adaptive(request, trusted=()))["a"] == pytest.approx(1 / 4)
        assert weights_of(adaptive(request, trusted=("[bc]",)))["b"] == pytest.approx(1 / 3)

    @pytest.mark.parametrize(
        ("medians", "low", "high"), [([1000, 1500, 1500], 0.9, 1), ([1500, 1000, 1000], 0, 0.15)]
    )
    def test_its_share_follows_its_record(self, medians, low, high):
        request, _ = steady(medians, [0.2] * 3, 10)[-1]
        assert low < weights_of(adaptive(request, trusted=("a",)))["a"] < high

    def test_a_task_goes_to_whichever_side_has_it(self):
        absent = np.full(7, np.nan)
        members = members_of([[10 + LEVELS, absent], [absent, 20 + LEVELS]])
        values = adaptive(request_of(members), trusted=("a",)).values
        assert values == pytest.approx(np.array([10 + LEVELS, 20 + LEVELS]))

    def test_it_cannot_explode_the_ensemble(self):
        request = request_of(members_of([[m + 20 * LEVELS] for m in (1e9, 100, 110, 105)]))
        assert adaptive(request, trusted=("a",)).values.max() < 200


def test_other_output_types_get_the_weighted_mean():
    request, _ = steady([1000, 1500], [0.2] * 2, 4)[-1]
    answer = adaptive(replace(request, members=members_of([[[1, 0]], [[0, 1]]], "pmf", ["low", "high"])))
    assert answer.values[0] == pytest.approx(list(weights_of(answer).values()))
    assert answer.values[0, 0] > 0.8


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from([(0,), (0, 0, 1), (0, 3, 1e9), (-5, 0, 2)]))
def test_ragged_and_degenerate_hubs_get_ascending_finite_quantiles(seed, pool):
    rng = np.random.default_rng(seed)
    truth, rounds = rng.choice([*pool, np.nan], (3, 8)), []
    for week in np.sort(rng.choice(8, rng.integers(1, 6), replace=False)):
        tasks = task_grid(rng.integers(1, 4), range(-1, rng.integers(0, 3)), week)
        levels = np.sort(rng.choice(LEVELS, rng.integers(1, 8), replace=False))
        values = np.sort(rng.choice(np.array(pool, float), (rng.integers(1, 5), len(tasks), len(levels))))
        values[1:][rng.random(values[1:].shape[:2]) < 0.3] = np.nan
        observed = rng.choice([*pool, np.nan], len(tasks))
        rounds.append(with_history(members_of(values, ids=levels, tasks=tasks, observed=observed), truth))
    request = request_of(replace(rounds[-1], observed=None), past=rounds[:-1])
    values = adaptive(request, trusted=tuple(rng.choice(["a", "b"], rng.integers(3)))).values
    assert np.isfinite(values).all() and (np.diff(values) >= 0).all()
    assert min(pool) < 0 or (values >= 0).all()
