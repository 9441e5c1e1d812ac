import numpy as np
import pytest

import hubcore
from hubcore_plugins.forecasters.seasonal import like_past_seasons, seasonal
from support.derived_hub import waves


def request(history, steps, **more):
    levels, rng = np.array([0.5]), np.random.default_rng(0)
    return hubcore.ForecastRequest(
        **{"history": history, "steps": steps, "levels": levels, "rng": rng, "step_days": 7} | more
    )


def test_the_baseline_repeats_past_winters_whatever_this_one_does():
    history = waves()[:"2023-10-28"]
    medians = np.median(seasonal(request(history, 30)).values, axis=1)
    assert set(medians.argmax(axis=1)) <= set(range(10, 16))  # January
    assert medians.max(axis=1) / [200, 400, 800] == pytest.approx(0.8, abs=0.25)
    history.iloc[-2:] *= 3
    assert np.median(seasonal(request(history, 30)).values, axis=1) == pytest.approx(medians, rel=0.3)


@pytest.mark.parametrize("step_days", [1, 7])
@pytest.mark.parametrize(("last", "rises"), [("2023-11-18", True), ("2024-03-23", False)])
def test_paths_go_on_up_before_the_usual_peak_and_down_after_it(step_days, last, rises):
    series = waves().asfreq(f"{step_days}D").interpolate()
    week = 7 // step_days
    near = np.tile(series["06"][last:].to_numpy()[1 : 1 + 2 * week], (300, 1))
    continuation = like_past_seasons(request(series[:last], 2 * week, step_days=step_days), {})
    further = continuation("06", near, 12 * week, np.random.default_rng(0))
    assert further.shape == (300, 12 * week)
    assert (np.median(further[:, 4 * week :].max(axis=1)) > near[0, -1]) == rises


def test_a_young_series_needs_a_signal_with_past_seasons():
    young = waves()["2023-09-01":"2023-11-18"]
    with pytest.raises(hubcore.Refusal, match="--set history"):
        like_past_seasons(request(young, 2), {"history": None})
    asked = request(young, 2, signals={"ili": waves()[:"2023-06-30"] / 100})
    further = like_past_seasons(asked, {"history": "ili"})("06", np.full((300, 2), 40.0), 20, asked.rng)
    assert np.median(further.max(axis=1)) > 2 * 40
