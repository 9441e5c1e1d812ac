"""``predict`` on tables whose last dates are still filling in."""

import io

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.predicting.incomplete import ends_in_backlog, truncated_dates

WEEKS = pd.date_range("2024-01-06", periods=30, freq="7D")
FINAL = pd.Series(200 + 10 * np.arange(30), WEEKS)
SHARES = (0.2, 0.5, 0.3)  # that are reported after 0, 1 and 2 weeks


def new_reports(place="Adams", weeks=WEEKS):
    rows = [
        (place, week, week + pd.Timedelta(weeks=delay), round(share * FINAL[week]))
        for week in weeks
        for delay, share in enumerate(SHARES)
    ]
    table = pd.DataFrame(rows, columns=["county", "onset_week", "report_week", "new_cases"])
    return table[table["report_week"] <= weeks[-1]]


def totals():
    return new_reports().groupby("onset_week", as_index=False)["new_cases"].sum()


def test_the_nowcast_comes_before_a_forecast_that_it_leaves_alone(cli, tmp_path):
    table = pd.concat([new_reports("Baker", WEEKS[:-1]), new_reports()])
    flags = {"plugin": "nowcast", "layout": "increments", "threshold": 300}
    rows, plain = hubcore.predict(table, nowcast=True, **flags), hubcore.predict(table, **flags)
    ahead = rows[rows["date"] > WEEKS[-1]].reset_index(drop=True)
    pd.testing.assert_frame_equal(ahead.drop(columns="reported"), plain)
    assert ahead["reported"].isna().all() and rows["location"].is_monotonic_increasing

    new_reports().to_csv(tmp_path / "x.csv", index=False)
    done = cli("predict", tmp_path / "x.csv", "--layout", "increments", "--nowcast", "--format", "csv")
    recent = pd.read_csv(io.StringIO(done.stdout)).dropna()
    assert recent["reported"].tolist() == [0.7 * 480, 0.2 * 490]
    assert recent["median"].tolist() == pytest.approx([480, 490], rel=0.03)
    assert "truncation" not in done.stderr


def test_the_page_draws_what_is_still_to_come(tmp_path):
    for table, layout, bars in ((new_reports(weeks=WEEKS[:10]), "increments", 1), (totals()[:10], None, 0)):
        rows = hubcore.predict(table, plugin="nowcast", layout=layout, out=tmp_path / "x.html")
        page = (tmp_path / "x.html").read_text()
        assert len(rows) == 4
        assert page.count('<path class="to-come"') == page.count("Reported so far") == bars


def test_no_nowcast_is_explained(caplog):
    assert len(hubcore.predict(totals(), plugin="baseline", nowcast=True)) == 4
    assert "no nowcast to print, as the table does not say when" in caplog.text
    hubcore.predict(new_reports(), plugin="baseline", layout="increments", nowcast=True)
    assert 'baseline does not correct for late reports. To get one, give `plugin="auto"`' in caplog.text


def test_truncation_is_warned_of_with_the_column_and_the_flag_that_help(caplog):
    table = new_reports().rename(columns={"report_week": "seen"})
    cases = table.loc[table.index.repeat(table["new_cases"]), ["onset_week", "seen"]].reset_index(drop=True)
    flags = {"plugin": "baseline", "columns": {"date": "onset_week"}}
    hubcore.predict(cases, **flags)
    assert 'columns={"as_of": "seen"}' in caplog.text and "`drop_last=2`" in caplog.text
    caplog.clear()
    hubcore.predict(cases, drop_last=2, **flags)
    assert "truncation" not in caplog.text


def test_a_backlog_is_warned_of(caplog):
    hubcore.predict(pd.DataFrame({"date": WEEKS, "value": [*FINAL[:-3], 0, 0, 1440]}), plugin="baseline")
    assert "as if a backlog" in caplog.text


def test_dropping_dates_is_the_same_as_removing_their_rows():
    dropped = hubcore.predict(totals(), plugin="baseline", drop_last=2)
    pd.testing.assert_frame_equal(dropped, hubcore.predict(totals()[:-2], plugin="baseline"))
    assert dropped["date"][0] == WEEKS[-2]
    for count in (-1, 28):
        with pytest.raises(hubcore.HubcoreError, match="drop_last="):
            hubcore.predict(totals(), drop_last=count)


@pytest.mark.parametrize("step", [1, 7])
def test_seasons_and_weekends_hardly_ever_raise_an_alarm(step):
    days = np.arange(0, 730, step)
    weekends = np.where((days % 7 > 4) & (step == 1), 0.2, 1)
    means = (30 + 3000 * np.exp(-(((days % 365 - 150) / 35) ** 2))) * weekends * step
    series = pd.Series(np.random.default_rng(0).poisson(means), dtype=float)
    ends = range(365 // step, len(days), 1 if step == 7 else 3)
    alarms = [test(series[:end], step, True) for end in ends for test in (truncated_dates, ends_in_backlog)]
    assert np.count_nonzero(alarms) <= 0.01 * len(ends)
