import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hubcore_plugins.forecasters.seir import seir
from support.panels import panel_request


def textbook_epidemic(reproduction=1.6, pool=200_000, stay=7):
    """Daily admissions and census from the continuous SEIR equations."""

    def rates(_, state):
        susceptible, exposed, infectious, in_hospital = state
        infected = reproduction / 4 * infectious * susceptible / pool
        return [
            -infected,
            infected - exposed / 3,
            exposed / 3 - infectious / 4,
            infectious / 4 - in_hospital / stay,
        ]

    states = solve_ivp(rates, (0, 250), [pool, 20, 20, 0], t_eval=np.arange(250), rtol=1e-8).y
    return {"admissions": states[2] / 4, "census": states[3]}


@pytest.mark.parametrize("measure", ["admissions", "census"])
def test_it_foresees_a_peak_while_reports_still_rise(measure):
    curve = textbook_epidemic()[measure]
    now = curve.argmax() - 8
    paths = seir(panel_request(curve[:now], steps=42, step_days=1), measure=measure).values[0]
    median = np.median(paths, axis=0)
    assert abs(median.argmax() - 8) <= 7
    assert median[-1] < 0.6 * median.max()
    lower, upper = np.quantile(paths, [0.05, 0.95], axis=0)
    assert ((lower < curve[now : now + 42]) & (curve[now : now + 42] < upper)).all()


def test_daily_and_weekly_reports_give_the_same_forecast():
    daily = textbook_epidemic()["admissions"][:77]
    by_day = seir(panel_request(daily, steps=21, step_days=1)).values[0].reshape(-1, 3, 7).sum(axis=-1)
    by_week = seir(panel_request(daily.reshape(-1, 7).sum(axis=1), steps=3)).values[0]
    np.testing.assert_allclose(np.median(by_day, axis=0), np.median(by_week, axis=0), rtol=0.06)


@pytest.mark.parametrize("level", [0.004, 30, 5e6])
def test_a_steady_series_stays_near_its_level(level):
    paths = seir(panel_request(np.full(30, level), steps=2)).values[0]
    np.testing.assert_allclose(np.median(paths, axis=0), level, rtol=0.35)


def test_a_late_location_is_less_certain_and_a_silent_one_is_refused():
    counts = np.full((30, 3), 400.0)
    counts[-3:, 1] = counts[-6:, 2] = np.nan
    answer = seir(panel_request(counts))
    spreads = np.log1p(answer.values[:2, :, 0]).std(axis=1)
    assert spreads[1] > 2 * spreads[0]
    assert list(answer.refused) == ["02"]
