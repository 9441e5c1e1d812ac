import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline
from scipy.optimize import brentq, minimize_scalar

from hubcore_plugins.ensembles.calcat import calcat
from support.ensembles import LEVELS, members_of, points, request_of, task_grid

HORIZONS = np.array([1, 2, 3, 4, 5, 6, 7, 9, 11, 14, 17, 21, 25, 28])
WAVE = 100 + 30 * np.sin(HORIZONS / 6) + np.random.default_rng(1).normal(0, 4, len(HORIZONS))


def hat(log_penalty):
    """SciPy's smoother as a matrix."""
    splines = [make_smoothing_spline(HORIZONS, y, lam=np.exp(log_penalty)) for y in np.eye(len(HORIZONS))]
    return np.column_stack([spline(HORIZONS) for spline in splines])


def smoothed(**options):
    members = points([WAVE - 50, WAVE, WAVE + 900], tasks=task_grid(1, HORIZONS, step_days=1))
    return calcat(request_of(members), **options).values[:, 0]


def test_the_median_is_smoothed_as_by_scipy():
    log_penalty = brentq(lambda value: np.trace(hat(value)) - 5, -3, 8, xtol=1e-4)
    assert smoothed(degrees_of_freedom=5) == pytest.approx(hat(log_penalty) @ WAVE, abs=0.01)
    assert smoothed(degrees_of_freedom=2) == pytest.approx(
        np.polyval(np.polyfit(HORIZONS, WAVE, 1), HORIZONS)
    )
    assert smoothed(degrees_of_freedom=99) == pytest.approx(WAVE)


def test_the_default_minimises_generalised_cross_validation():
    def criterion(log_penalty):
        residual = np.eye(len(HORIZONS)) - hat(log_penalty)
        return np.sum((residual @ WAVE) ** 2) / np.trace(residual) ** 2

    best = minimize_scalar(criterion, bounds=(0, 6), options={"xatol": 0.01}).x
    assert smoothed() == pytest.approx(hat(best) @ WAVE, abs=0.1)


def test_each_series_is_smoothed_alone_whatever_the_hub_calls_its_columns():
    tasks = task_grid(2, range(5)).rename(columns={"location": "age"}).assign(weeks_ahead=lambda t: t.horizon)
    zigzags = np.array([0, 5, 0, 5, 0, 100, 105, 100, 105, 100])
    order = np.random.default_rng(0).permutation(10)
    members = members_of([zigzags[order, None] + LEVELS], tasks=tasks.iloc[order].reset_index(drop=True))
    values = calcat(request_of(members), degrees_of_freedom=2).values
    assert values == pytest.approx(np.repeat([2, 102], 5)[order, None] + LEVELS)


@pytest.mark.parametrize("tasks", [task_grid(1, range(3)), task_grid(3)[["location"]]])
def test_too_few_horizons_leave_the_median(tasks):
    assert calcat(request_of(points([[1, 9, 2]], tasks=tasks))).values[:, 0].tolist() == [1, 9, 2]
