import numpy as np
import pytest

import hubcore
from hubcore_plugins.derivations.targets import change_category, level_category, peak_size, total


def trajectories(values, horizon=None, **locations):
    values = np.array(values, dtype=float)
    columns = {name: np.full(len(values), value) for name, value in locations.items()}
    return hubcore.Trajectories(
        values=values, dates=np.arange(values.shape[1]), horizon=horizon, locations=columns
    )


def test_a_change_must_pass_both_the_count_and_the_rate():
    rule = {"thresholds": {0: [0.3, 1.7]}, "per": 100_000, "least_change": 10}
    changes = [[100, 100 + change] for change in (9, -9, 10, 16, 17, -17)]
    assert change_category(trajectories(changes, 0, population=1e6), **rule).tolist() == [2, 2, 3, 3, 4, 0]
    assert change_category(trajectories(changes, 0, population=5e6), **rule).tolist() == [2, 2, 2, 3, 3, 1]
    assert np.isnan(change_category(trajectories(changes, 1, population=1e6), **rule)).all()


def test_a_level_takes_thresholds_from_the_locations():
    given = trajectories([[16], [17], [18], [np.nan]], limit=17)
    assert np.array_equal(level_category(given, thresholds=["limit"]), [0, 1, 1, np.nan], equal_nan=True)
    assert level_category(given, thresholds=["limit"], at_threshold="lower")[:3].tolist() == [0, 0, 1]
    with pytest.raises(hubcore.Refusal, match="no column of numbers named other"):
        level_category(given, thresholds=["other"])


def test_peak_and_total_as_rates():
    given = trajectories([[10, 40, 30]], population=2e5)
    assert (peak_size(given, per=1e5), total(given, per=1e5)) == (20, 40)


@pytest.mark.parametrize(
    ("function", "returns", "complaint"),
    [
        (lambda given: given.values, "number", "shape"),
        (lambda given: given.values[:, 0] - given.values.mean(), "number", "other trajectories"),
        (lambda given: np.nansum(given.values, axis=1), "number", "nothing was observed"),
        (lambda given: given.values[:, 0], "category", "whole number"),
        (lambda given: 0 * given.values[:, 0] + 99, "date", "no position"),
        (lambda given: np.multiply(given.values, 2, out=given.values)[:, 0], "number", "changed its input"),
    ],
)
def test_the_contract_check_finds_a_faulty_derivation(function, returns, complaint):
    with pytest.raises(AssertionError, match=complaint):
        hubcore.check_plugin(hubcore.Derivation("faulty", function, returns=returns))
