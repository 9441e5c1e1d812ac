import numpy as np
import pandas as pd

from hubcore.scoring.truth import truth_for
from support.derived_hub import LEVEL, PEAK, SEASON, WEEK, make_derived_hub, waves, write_waves
from support.kept_hubs import resolved


def truth(hub, target, output_type):
    hub = resolved(hub)
    return truth_for(hub, hub.config.target(target), output_type)


def tasks(reference, locations=("01", "02", "06"), horizon=np.nan):
    rows = pd.DataFrame(
        {"reference_date": pd.Timestamp(reference), "location": locations, "horizon": horizon}
    )
    return rows.assign(target_end_date=rows.reference_date + pd.to_timedelta(7 * rows.horizon, unit="D"))


def test_a_peak_is_of_the_round_s_own_season(tmp_path):
    peaks = truth(make_derived_hub(tmp_path), PEAK, "quantile")
    assert peaks.values(tasks("2024-03-09")).tolist() == waves()[SEASON[0] : SEASON[-1]].max().tolist()
    assert peaks.values(tasks("2023-02-04")).tolist() == waves()["2023-01-07":"2023-04-29"].max().tolist()


def test_a_tie_or_a_gap_leaves_no_truth_and_says_so(tmp_path):
    hub, wide = make_derived_hub(tmp_path), waves()
    wide.loc[["2024-02-10", "2024-02-17"], "01"] = 999
    wide.loc["2024-03-02", "02"] = np.nan
    write_waves(hub, wide)
    weeks, asked = truth(hub, WEEK, "pmf"), tasks("2024-02-03")
    outcomes = weeks.outcomes(asked, np.array(SEASON, dtype=object))
    assert np.isnan(outcomes[:2]).all()
    assert pd.Timestamp(SEASON[outcomes[2].argmax()]) == wide["06"]["2024":].idxmax()
    tie, gap = weeks.causes(asked[:2])
    assert "tie" in tie
    assert "gap" in gap


def test_a_season_under_way_has_no_peak_yet(tmp_path):
    hub = make_derived_hub(tmp_path)
    write_waves(hub, waves()[:"2024-04-20"])
    peaks = truth(hub, PEAK, "quantile")
    assert np.isnan(peaks.values(tasks("2024-02-03"))).all()
    assert set(peaks.causes(tasks("2024-02-03"))) == {""}


def test_thresholds_differ_by_period(tmp_path):
    entry = (
        "{source: cases, derivation: level_category, options: {thresholds: [1, 2]}, "
        "periods: [{end: 2024-02-05, options: {thresholds: [5000, 9000]}}]}"
    )
    levels, ids = truth(make_derived_hub(tmp_path, {LEVEL: entry}), LEVEL, "pmf"), ["low", "mid", "high"]
    assert levels.outcomes(tasks("2024-02-03", ["01"], 1), np.array(ids)).tolist() == [[1, 0, 0]]
    assert levels.outcomes(tasks("2024-02-10", ["01"], 0), np.array(ids)).tolist() == [[0, 0, 1]]


def test_a_total_is_over_the_stated_season(tmp_path):
    entry = "{source: cases, derivation: total, season: [2024-01-01, 2024-01-31]}"
    totals = truth(make_derived_hub(tmp_path, {PEAK: entry}), PEAK, "quantile")
    assert totals.values(tasks("2024-02-03")).tolist() == waves().loc["2024-01"].sum().tolist()
