import io
import json
import re
import shutil
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.numerics.quantiles import USUAL_LEVELS, normal_scores
from hubcore.plugin.registry import temporarily
from hubcore.predicting.page import find_peaks

COLUMNS = ["location", "date", "median", "lower_50", "upper_50", "lower_95", "upper_95"]
WEEKS = pd.date_range("2023-07-01", periods=80, freq="7D", name="Week ending")
WAVE = 20 + 200 * np.exp(-(((np.arange(80) - 30) / 5) ** 2))
TABLE = pd.DataFrame({"Adams": WAVE.round(), "<b>Baker": (WAVE / 4).round()}, index=WEEKS)


def bell(request, *, shift: float = 0):
    """A normal distribution with deviation 10 about the latest value."""
    quantiles = request.series.iloc[-1] + shift + 10 * normal_scores(request.levels)
    return hubcore.Quantiles(np.tile(quantiles, (request.steps, 1)))


@pytest.fixture(autouse=True)
def plugins():
    with temporarily(hubcore.Forecaster("bell", bell)):
        yield


def test_the_command_prints_four_weeks_and_leaves_nothing_behind(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HUBCORE_CACHE_DIR", str(tmp_path / "cache"))
    TABLE[:28].to_csv("flu.csv")
    done = cli("predict", "flu.csv", "--format", "csv")
    rows = pd.read_csv(io.StringIO(done.stdout), parse_dates=["date"])
    assert (done.exit_code, list(rows), list(rows["date"])) == (0, COLUMNS, 2 * list(WEEKS[28:32]))
    ordered = rows[["lower_95", "lower_50", "median", "upper_50", "upper_95"]].to_numpy()
    assert (np.diff(ordered) >= 0).all() and rows["median"].iloc[4] > TABLE["Adams"].iloc[26]
    assert [path.name for path in tmp_path.iterdir()] == ["flu.csv"]
    assert hubcore.predict(TABLE[:28])["upper_95"].tolist() == rows["upper_95"].tolist()


def test_the_default_forecaster_has_seen_no_later_data():
    assert hubcore.predict(TABLE[:20]).attrs["plugin"] == "pretrained"
    assert hubcore.predict(TABLE[:20].shift(-1040, freq="7D")).attrs["plugin"] == "auto"


def test_intervals_and_chances_are_those_of_the_distribution(cli, tmp_path):
    (TABLE + 0.5).to_csv(tmp_path / "x.csv")
    flags = ("--plugin", "bell", "--set", "shift=30", "--horizon", 2, "--threshold", "Adams=60")
    rows = json.loads(cli("predict", tmp_path / "x.csv", *flags, "--format", "json").stdout)
    law = NormalDist(50.5, 10)
    assert [row["chance_above"] for row in rows] == [
        None,
        None,
        *[pytest.approx(1 - law.cdf(60), abs=1e-3)] * 2,
    ]
    assert [rows[-1][name] for name in COLUMNS[2:]] == pytest.approx(
        [law.inv_cdf(level) for level in (0.5, 0.25, 0.75, 0.025, 0.975)]
    )


def test_daily_data_get_28_days_or_four_weekly_sums():
    days = pd.Series(10, index=pd.date_range("2025-01-05", periods=35))
    assert list(hubcore.predict(days, plugin="bell")["date"]) == list(pd.date_range("2025-02-09", periods=28))
    assert hubcore.predict(days, plugin="bell", weekly=True)["median"].tolist() == [70] * 4


def test_percentages_stay_between_0_and_100():
    table = pd.DataFrame({"low": "2%", "high": "97%"}, index=WEEKS)
    rows = hubcore.predict(table, plugin="bell")
    assert (rows["lower_95"].min(), rows["upper_95"].max()) == (0, 100)


def test_a_location_without_a_forecast_is_named_and_does_not_stop_the_rest(cli, tmp_path):
    TABLE.assign(Clark=TABLE["Adams"][:40], Day="<11").to_csv(tmp_path / "x.csv")
    done = cli("predict", tmp_path / "x.csv", "--plugin", "bell")
    assert done.exit_code == 1 and "Adams" in done.stdout and "Clark" not in done.stdout
    assert "No forecast for Clark from bell: nothing has been reported since 2024-03-30" in done.stderr
    assert "The latest value of Day is suppressed" in done.stderr


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        ([1, 2, 3], {}, "Give a path or a pandas DataFrame"),
        (TABLE[:2], {}, "at least 3"),
        (TABLE, {"horizon": 0}, "weeks from 1 to 53"),
        (TABLE, {"threshold": "high"}, "Give a number"),
        (TABLE, {"threshold": {"Adam": 1}}, "Did you mean 'Adams'"),
        (TABLE, {"plugin": "bel"}, "Did you mean 'bell'"),
        (TABLE, {"plugin": "bell", "options": {"shif": 1}}, "Did you mean 'shift'"),
        (TABLE, {"out": "flu.csv"}, "must end in .html"),
        (TABLE, {"columns": "Adams"}, "Give a dict"),
    ],
)
def test_a_wrong_argument_is_explained(table, arguments, message):
    with pytest.raises(hubcore.HubcoreError, match=message):
        hubcore.predict(table, **arguments)


def page_of(table, folder, plugin="bell", **arguments):
    hubcore.predict(table, plugin=plugin, out=folder / "page.html", **arguments)
    return (folder / "page.html").read_text(encoding="utf-8")


def test_the_page_reports_the_errors_and_coverage_that_a_loop_finds(tmp_path):
    values = TABLE["Adams"].to_numpy()[:50]
    page = page_of(TABLE["Adams"][:50], tmp_path)
    pairs = [
        (origin, origin + ahead) for origin in range(7, 49) for ahead in (1, 2, 3, 4) if origin + ahead < 50
    ]
    for label, chosen in (
        ("All dates", pairs),
        ("Near peaks", [pair for pair in pairs if 28 <= pair[1] <= 32]),
    ):
        errors = np.array([abs(values[end] - values[origin]) for origin, end in chosen])
        cells = re.findall("<td>(.*?)</td>", page.split(f"<th>{label}</th>")[1])
        assert cells[:4] == [
            str(len(errors)),
            f"{errors.mean():.3g}",
            f"{(errors <= 7).mean():.0%}",
            f"{(errors <= 20).mean():.0%}",
        ]
        assert cells[6] == cells[1]  # the baseline has the same median


def test_past_forecasts_see_only_the_version_of_their_day(tmp_path):
    seen = []

    def spy(request):
        seen.append(request.series.iloc[-1])
        return hubcore.Quantiles(np.ones((request.steps, len(USUAL_LEVELS))))

    first = pd.DataFrame({"date": WEEKS[:14], "as_of": WEEKS[:14] + pd.Timedelta(days=4), "value": 50})
    revised = first.assign(as_of=first["as_of"] + pd.Timedelta(weeks=1), value=100)[:-1]
    with temporarily(hubcore.Forecaster("spy", spy)):
        page_of(pd.concat([first, revised]), tmp_path, "spy")
    assert len(seen) > 5 and set(seen) == {50}


def test_the_page_is_the_same_with_any_number_of_workers(tmp_path):
    assert page_of(TABLE[20:32], tmp_path, jobs=2) == page_of(TABLE[20:32], tmp_path)


def test_a_single_version_is_tried_on_its_past_and_codes_get_their_names(tmp_path):
    table = pd.DataFrame(
        {"date": WEEKS[:10], "location": "41", "location_name": "Oregon", "value": range(10)}
    )
    page = page_of(table.assign(as_of=WEEKS[10]), tmp_path)
    assert "In 3 trials" in page and "Oregon (41)" in page


def test_a_table_too_short_for_trials_says_so(tmp_path):
    assert "too short" in page_of(TABLE[:6], tmp_path)


def test_peaks_are_waves_and_not_noise():
    noise = np.random.default_rng(0).poisson(40, 80)
    assert list(find_peaks(TABLE["Adams"], 7)) == [WEEKS[30]]
    assert find_peaks(pd.Series(noise, WEEKS), 7).empty


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_opens_offline_and_fits_a_phone(tmp_path):
    from playwright.sync_api import sync_playwright

    page_of(1000 * TABLE[20:45], tmp_path, threshold=50_000)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests = browser.new_page(viewport={"width": 375, "height": 700}, offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        assert page.locator("svg").count() == 4 and len(requests) == 1
        assert page.locator("h2").first.inner_text().startswith("<b>Baker")
