import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wasserstein_distance

import hubcore
from hubcore_plugins.analyses.peaks import peaks
from hubcore_plugins.analyses.peaks.scores import daily_releases, days_of_warning
from hubcore_plugins.analyses.peaks.waves import PeakFit, Quantity, Wave
from support.analyses import Request, day, release, wide

DAYS = np.arange(260)


def wave(top=80, height=400):
    return (5 + height * np.exp(-(((DAYS - top) / 22) ** 2) / 2)).round()


TRUTH = wide(a=wave()[:170])


def weekly_releases(model, curve, last=120):
    return [
        row
        for issued in range(0, last, 7)
        for row in release(model, issued, curve[issued + 1 : issued + 101])
    ]


@pytest.fixture(scope="module")
def result():
    curves = {"exact": wave(), "late": wave(100, 420), "double": 2 * wave(), "climbing": 500.0 + DAYS}
    rows = [row for model, curve in curves.items() for row in weekly_releases(model, curve)]
    return peaks(Request(TRUTH, [*rows, *release("stopped", 45, wave()[46:56])]))


def scores(result, model):
    return result.tables["scores"].set_index("model_id").loc[model]


def test_an_exact_model_is_right_from_the_first_day(result):
    exact = scores(result, "exact")
    assert exact.filter(like="_first_").tolist() == [40] * 4
    assert exact["peak_date_error"] < 2
    assert exact["recovery_date_error"] < 2
    assert exact["cumulative_average_error"] == 0
    assert exact["peak_in_future_accuracy"] == exact["peak_in_past_accuracy"] == 1


def test_errors_have_the_size_and_sign_of_the_fault(result):
    late, double = scores(result, "late"), scores(result, "double")
    assert late["peak_date_signed_error"] == pytest.approx(20, abs=1.5)
    assert late["peak_date_first_accurate"] == late["peak_in_past_accuracy"] == 0
    assert double["peak_magnitude_signed_error"] == pytest.approx(1, abs=0.1)
    assert double["cumulative_signed_error"] == pytest.approx(1)


def test_no_peak_is_an_undefined_error_and_a_peak_to_come(result):
    climbing = scores(result, "climbing")
    assert climbing[["peak_date_error", "peak_magnitude_error", "recovery_date_error"]].isna().all()
    assert (climbing["peak_predicted"], climbing["peak_in_future_accuracy"]) == (0, 1)
    assert (
        result.tables["summary"]
        .set_index(["score", "model_id"])
        .loc[("peak_date_error", "climbing"), "count"]
        == 0
    )


def test_dummy_releases_fill_the_days_that_a_release_reaches(result):
    stopped = result.tables["releases"].query("model_id == 'stopped'")
    assert stopped["date"].tolist() == list(day(np.arange(45, 56)))
    assert stopped["dummy"].tolist() == [False] + [True] * 10
    assert (stopped["reference_date"] == day(45)).all()


@pytest.mark.parametrize(
    ("accurate_leads", "expected"), [([30, 29, 2, 1, 0], (30, 2)), ([30, 2, 1], (30, 0)), ([], (0, 0))]
)
def test_first_accurate_and_first_consistent(accurate_leads, expected):
    leads = np.arange(40, -1, -1)
    assert days_of_warning(leads, np.isin(leads, accurate_leads)) == expected


@pytest.mark.parametrize("tops", [[85], [70, 78, 83, 95]])
def test_area_metric_is_the_wasserstein_distance(tops):
    dates = Quantity(np.repeat([77, 80, 81, 84], 500))
    fit = PeakFit(
        Wave("a", day(0), day(169)),
        4,
        1,
        1e4,
        np.tile(wave()[:170], (3, 1)),
        dates,
        Quantity(np.full(9, 400.0)),
        None,
    )
    ahead = np.tile(np.arange(41, 160), len(tops))
    rows = {
        "issued": np.full(len(ahead), 40),
        "ahead": ahead,
        "path": np.repeat(np.arange(len(tops)), 119),
        "predicted": np.concatenate([400 - np.abs(np.arange(41, 160) - top) for top in tops]),
        "cumulative": np.zeros(len(ahead)),
    }
    table = daily_releases(fit, rows, wave()[:170], 1)
    assert table["peak_date_error"][0] == pytest.approx(wasserstein_distance(tops, dates.draws))
    assert table["peak_date_signed_error"][0] == pytest.approx(np.mean(tops) - dates.draws.mean())


def test_sample_paths_replace_the_point_forecast_but_single_date_samples_do_not():
    joint = [(*row, f"s{top}") for top in (60, 80, 100) for row in release("joint", 40, wave(top)[41:160])]
    loose = [(*row, f"s{index}") for index, row in enumerate(release("loose", 40, wave(100)[41:160]))]
    points = [row for model in ("joint", "loose") for row in release(model, 40, wave()[41:160])]
    first = (
        peaks(Request(TRUTH, points, samples=joint + loose)).tables["releases"].groupby("model_id").first()
    )
    assert first["paths"].to_dict() == {"joint": 3, "loose": 1}
    assert first["peak_date_error"].tolist() == pytest.approx([40 / 3, 0], abs=1.5)


def test_listed_events_replace_detection():
    request = Request(TRUTH, weekly_releases("exact", wave()))
    listed = [
        ("a", dt.date(2024, 2, 1), dt.date(2024, 5, 1)),
        ("a", dt.date(2024, 5, 1), dt.date(2024, 5, 3)),
    ]
    result = peaks(request, min_peak=1e6, events=listed)
    assert result.tables["events"]["start"].tolist() == [pd.Timestamp("2024-02-01")]
    assert any("it has 3 observations" in note for note in result.notes)
    with pytest.raises(hubcore.Refusal, match="Quote a code with a leading zero"):
        peaks(request, events=[("6", *listed[0][1:])])
    with pytest.raises(hubcore.Refusal, match="Lower min_peak"):
        peaks(request, min_peak=1e6)


def test_table_3_of_the_paper(paper_hub):
    ten = "location=17,22,24,25,26,42,04,12,13,48"
    result = hubcore.analyze(paper_hub("us-peaks"), "peaks", where=[ten, "model_id=IHME-deaths,YYG-deaths"])
    events = result.tables["scores"].query("peak_date < '2020-10-01'").groupby("model_id")
    columns = ["cumulative_average_error", "peak_in_future_accuracy", "peak_in_past_accuracy"]
    paper, sd = [[0.42, 0.81, 0.79], [0.33, 0.66, 0.90]], [[0.12, 0.13, 0.34], [0.12, 0.26, 0.28]]
    assert events["location"].nunique().tolist() == events.size().tolist() == [10, 10]
    assert (np.abs(events[columns].mean().to_numpy() - paper) <= sd).all()
