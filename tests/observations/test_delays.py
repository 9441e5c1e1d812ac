"""Reporting delays in any form give what an analyst would have counted on each day."""

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from hubcore.observations.input_table import open_table
from hubcore.observations.observed_rows import read_series
from hubcore.observations.vintages import Vintages
from hubcore.tables.sheet import Dialect
from support.shared import SHARED, needs_shared

WEEK = pd.Timedelta(weeks=1)
WEEKS = pd.date_range("2024-01-06", periods=16, freq="7D", unit="ns")


def line_list(seed=0, cases=1500, dates=WEEKS, step=WEEK):
    rng = np.random.default_rng(seed)
    onset = pd.DatetimeIndex(rng.choice(dates, cases))
    delays = rng.choice(4, cases, p=[0.3, 0.45, 0.15, 0.1])
    rows = pd.DataFrame(
        {"onset": onset, "reported": onset + delays * step, "county": rng.choice(["A", "B"], cases)}
    )
    return rows[rows["reported"] <= dates[-1]]


def counted(cases, day, dates=WEEKS):
    known = cases[cases["reported"] <= day]
    table = pd.crosstab(known["onset"], known["county"])
    return table.reindex(index=dates[dates <= day], columns=["A", "B"], fill_value=0).to_numpy().tolist()


def read(table, columns=None, weekly=False, **dialect):
    table = open_table(table, Dialect(**dialect), columns or {}, {})
    return Vintages(read_series(table, only_location="all", weekly=weekly).rows, "x")


CASES = line_list()
NEW = CASES.groupby(["onset", "reported", "county"]).size().rename("cases").reset_index()
DELAYS = NEW.assign(delay=(NEW["reported"] - NEW["onset"]) // WEEK).drop(columns="reported")
TRIANGLE = DELAYS.pivot(index=["onset", "county"], columns="delay", values="cases")
TOTALS = NEW.assign(cases=NEW.groupby(["onset", "county"])["cases"].cumsum())
FORMS = {
    "line list": CASES,
    "with people": CASES.assign(age=range(len(CASES)), born="1970-01-01").rename(columns={"born": "DOB"}),
    "with delays": CASES.assign(delay_days=(CASES["reported"] - CASES["onset"]).dt.days).drop(
        columns="reported"
    ),
    "numbered weeks": CASES.assign(
        onset=[f"2024{WEEKS.get_loc(day) + 1:02}" for day in CASES["onset"]],
        reported=[f"2024{WEEKS.get_loc(day) + 1:02}" for day in CASES["reported"]],
    ).rename(columns={"onset": "onset_epiweek", "reported": "report_epiweek"}),
    "with both": CASES.assign(delay=(CASES["reported"] - CASES["onset"]).dt.days),
    "called as_of": CASES.rename(columns={"reported": "as_of"}),
    "copies of the list": pd.concat(
        CASES[CASES["reported"] <= day].drop(columns="reported").assign(as_of=day) for day in WEEKS
    ),
    "with a column of ones": CASES.assign(cases=1),
    "totals as of a day": TOTALS.rename(columns={"reported": "Data as of"}),
    "triangle in words": TRIANGLE.set_axis(["Same week", "1 week", "2 weeks", "3+ weeks"], axis=1),
    "reports as R heads them": TOTALS.pivot(
        index=["onset", "county"], columns="reported", values="cases"
    ).rename(columns="X{:%Y.%m.%d}".format),
    "increments": NEW,
    "increments by delay": DELAYS,
    "delays with a point": DELAYS.assign(delay=DELAYS["delay"].map("{:.1f}".format)),
    "totals": TOTALS,
    "triangle": TRIANGLE.add_prefix("d"),
    "triangle with bare numbers": TRIANGLE,
    "triangle padded with 0": TRIANGLE.fillna(0).set_axis(
        ["value_0w", "value_1w", "value_2w", "value_>2w"], axis=1
    ),
    "triangle of totals": TRIANGLE.cumsum(axis=1).add_prefix("delay "),
    "a column for each report": TOTALS.pivot(index=["onset", "county"], columns="reported", values="cases"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_counts_of_each_day(form):
    vintages = read(FORMS[form])
    for day in WEEKS[[2, 9, -1]]:
        assert vintages.known_by(day.date()).to_numpy().tolist() == counted(CASES, day)


@pytest.mark.parametrize("seed", range(5))
def test_a_date_with_no_case_reported_yet_is_known_as_0(seed):
    days = pd.date_range("2024-01-07", periods=42, unit="ns")
    cases = line_list(seed, 60, days, pd.Timedelta(days=1))
    vintages, days = read(cases), days[days >= cases["onset"].min()]
    for day in cases["reported"].unique():
        assert vintages.known_by(day.date()).to_numpy().tolist() == counted(cases, day, days)
    assert len(vintages.log()) <= len(cases) + 2 * len(days)
    sums = vintages.known_by().resample("W-SAT").sum(min_count=7).dropna()
    assert read(cases, weekly=True).known_by().to_numpy().tolist() == sums.to_numpy().tolist()


def test_dates_after_the_end_of_a_season_are_not_zeros():
    assert read(CASES[CASES["onset"] <= WEEKS[9]]).known_by().index[-1] == WEEKS[9]


def test_odd_report_dates_lose_no_case(caplog):
    cases = CASES.copy()
    cases.iloc[0, 1], cases.iloc[1, 1] = pd.NaT, cases.iloc[1, 0] - 3 * WEEK
    assert read(cases).known_by().to_numpy().sum() == len(cases)
    assert "date is missing in 1 row," in caplog.text and "before the date itself for 1 case," in caplog.text


def test_counts_that_could_be_either_are_asked_about():
    rare = pd.DataFrame(
        {"onset": WEEKS.repeat(2), "reported": WEEKS.repeat(2) + np.tile([0, 3], 16) * WEEK, "n": 1}
    )
    with pytest.raises(HubcoreError, match=r"--layout increments.*--layout totals"):
        read(rare)
    assert [read(rare, layout=layout).known_by()["all"].iloc[0] for layout in ("increments", "totals")] == [
        2,
        1,
    ]


def test_increments_under_the_heading_of_a_version_are_asked_about():
    rows = NEW.rename(columns={"reported": "as_of"})
    with pytest.raises(HubcoreError, match="add them up with --layout increments"):
        read(rows)
    assert read(rows, layout="increments").known_by().to_numpy().tolist() == counted(CASES, WEEKS[-1])


def test_a_number_that_describes_each_case_is_not_added_up():
    with pytest.raises(HubcoreError, match="--layout line-list"):
        read(CASES.assign(stay=np.arange(len(CASES)) % 9))


def test_each_date_finds_its_own_report_date():
    cases = CASES.set_axis(["onset_date", "onset_report_date", "county"], axis=1)
    cases = cases.assign(
        dx_date=cases["onset_date"] + WEEK, dx_report_date=cases["onset_report_date"] + 2 * WEEK
    )
    with pytest.raises(HubcoreError, match="any of onset_date, dx_date could be the date"):
        read(cases)
    for columns in ({"date": "onset_date"}, {"as_of": "onset_report_date"}):
        assert read(cases, columns).known_by(WEEKS[9].date()).to_numpy().tolist() == counted(CASES, WEEKS[9])


def test_a_date_that_is_not_of_a_report_gives_no_versions():
    final = NEW.groupby(["onset", "county"], as_index=False)["cases"].sum()
    each_its_day = final.assign(reported=final["onset"] + WEEK * (final["county"] == "A").astype(int))
    assert not read(each_its_day).versioned
    assert not read(CASES.rename(columns={"reported": "discharge date"})).versioned


@pytest.mark.parametrize("form", [CASES, NEW])
def test_a_hub_keeps_delays_as_changes_and_takes_next_weeks_file(tmp_path, form):
    hub = hubcore.init(tmp_path, form[form["reported"] <= WEEKS[-2]]).path
    with pytest.raises(HubcoreError, match="the earlier reports too"):
        hubcore.import_data(hub, form[form["reported"] == WEEKS[-1]])
    hubcore.import_data(hub, form)
    for day in WEEKS[[5, -2, -1]]:
        assert hubcore.read_observations(hub, as_of=day).to_numpy().tolist() == counted(CASES, day)
    sizes = pd.read_csv(hub / "target-data/time-series.csv").groupby("as_of").size()
    assert sizes.iloc[-1] == 2 * len(WEEKS) and sizes[:-2].max() <= 2 * 4
    assert hubcore.validate(hub).ok
    assert "settle_days: 21" in (hub / "hub-config/hubcore.yml").read_text()  # a tenth come in week 3


@needs_shared
def test_the_dengue_list_needs_no_flag():
    vintages = read(SHARED / "data/delays/dengue-puerto-rico.parquet")
    assert vintages.known_by(pd.Timestamp("2010-08-30").date())["all"].tolist()[-4:] == [354, 338, 150, 5]


def rare_disease(dates, counts=(1, 0, 0, 2, 1, 0, 0, 0, 3, 1)):
    return pd.Series(np.resize(counts, len(dates)), dates.rename("date"), name="cases")


@pytest.mark.parametrize("step", ["D", "7D"])
def test_omitted_rows_amid_small_counts_are_zeros(step, caplog):
    whole = rare_disease(pd.date_range("2024-01-06", periods=40, freq=step))
    assert read(whole[whole > 0]).known_by()["all"].tolist() == whole.tolist()
    assert "have no row. They are read as 0" in caplog.text


@pytest.mark.parametrize(
    "counts", [(1, 400, -1, -1, 300), (1, 0, -1, -1, 2), (3, 4, -1, -1, 5), (1, 1.5, -1, -1, 1)]
)
def test_other_gaps_stay_missing(counts):
    whole = rare_disease(pd.date_range("2024-01-06", periods=40, freq="7D"), counts)
    assert read(whole[whole >= 0]).known_by()["all"].fillna(-1).tolist() == whole.tolist()


def test_an_import_restores_zeros_but_overrules_nothing_with_them(tmp_path):
    whole = rare_disease(pd.date_range("2024-01-06", periods=40, freq="7D"))
    hub = hubcore.init(tmp_path, whole[:20][whole > 0]).path
    hubcore.import_data(hub, whole[whole > 0].drop(whole.index[3]), as_of="2024-10-07")
    assert hubcore.read_observations(hub)["all"].tolist() == whole.tolist()


def test_a_long_gap_in_a_steady_series_stays_missing():
    whole = rare_disease(
        pd.date_range("2024-01-06", periods=60, freq="7D"), (1, *[7] * 29, *[-1] * 9, *[6] * 21)
    )
    assert read(whole[whole > 0]).known_by()["all"].fillna(-1).tolist() == whole.tolist()


def test_weeks_so_rare_that_no_two_adjoin_are_still_weekly():
    whole = rare_disease(pd.date_range("2024-01-06", periods=26, freq="7D"), [0])
    whole.iloc[[0, 2, 9, 12, 20, 25]] = 1
    assert read(whole[whole > 0]).known_by()["all"].tolist() == whole.tolist()


@pytest.mark.parametrize("last", ["d3plus", "d3_or_more", "d_gt_2", "d>=3", None])
def test_a_triangle_is_read_whole(last):
    bare = TRIANGLE.fillna(0).rename(columns=str)  # with 0 for the reports still to come
    table = bare.set_axis(["d0", "d1", "d2", last], axis=1) if last else bare
    assert read(table).known_by(WEEKS[-2].date()).to_numpy().tolist() == counted(CASES, WEEKS[-2])


def test_a_mistyped_year_does_not_become_the_last_report(caplog):
    typo = CASES.head(1).assign(reported=pd.Timestamp("2042-04-20"))
    rows = read_series(open_table(pd.concat([CASES, typo]), Dialect(), {}, {}), only_location="all").rows
    assert rows["as_of"].max() == WEEKS[-1]
    assert "1 case with report dates as late as 2042-04-20" in caplog.text


def test_a_later_extract_that_lost_cases_corrects_the_next_version(tmp_path):
    hub, later = hubcore.init(tmp_path, CASES[CASES["reported"] <= WEEKS[9]]).path, CASES[200:]
    hubcore.import_data(hub, later)
    for cases, day in [(CASES, WEEKS[9]), (later, WEEKS[10]), (later, WEEKS[-1])]:
        assert hubcore.read_observations(hub, as_of=day.date()).to_numpy().tolist() == counted(cases, day)
    assert not hubcore.import_data(hub, later).files


@pytest.mark.parametrize(
    "table",
    [
        CASES.assign(hospitalized=np.arange(len(CASES)) % 2),
        pd.DataFrame({"date": WEEKS, "id": WEEKS.day_of_year}),
    ],
)
def test_a_column_that_describes_the_rows_is_not_taken_for_counts(table):
    with pytest.raises(HubcoreError, match="--layout line-list"):
        read(table)


@pytest.mark.parametrize("shares", [(0.2, 0.3, 0.5), (0.33, 0.33, 0.34)])
def test_increments_that_never_drop_off_are_asked_about(shares):
    cases = np.random.default_rng(0).poisson(np.tile(shares, 16) * 900)
    onset = WEEKS.repeat(3)
    rows = pd.DataFrame({"onset": onset, "reported": onset + np.tile([0, 1, 2], 16) * WEEK, "cases": cases})
    with pytest.raises(HubcoreError, match=r"--layout increments.*--layout totals"):
        read(rows)
    totals = rows.assign(cumulative_cases=rows.groupby("onset")["cases"].cumsum()).drop(columns="cases")
    assert read(totals).known_by()["all"].iloc[0] == cases[:3].sum()


def test_a_column_of_ones_is_summed_and_never_dropped_as_repeats():
    cases = CASES[["onset", "county"]].assign(count=1)
    assert read(cases).known_by().to_numpy().tolist() == counted(CASES, WEEKS[-1])
    with pytest.raises(HubcoreError, match="--layout line-list"):
        read(cases, {"value": "count"})


def test_delays_are_not_added_to_a_report_date():
    rows = NEW.assign(delay=DELAYS["delay"]).drop(columns="onset").rename(columns={"reported": "report_date"})
    with pytest.raises(HubcoreError, match="seems to be that of the report"):
        read(rows)


@pytest.mark.parametrize("seed", range(3))
def test_snapshots_without_rows_of_0_keep_their_zeros(seed):
    cases = line_list(seed, 30)
    sizes = {day: cases[cases["reported"] <= day].groupby(["onset", "county"]).size() for day in WEEKS}
    vintages = read(pd.concat(sizes, names=["as_of"]).rename("cases").reset_index())
    for day in WEEKS[6:]:
        known = vintages.known_by(day.date())
        assert known.to_numpy().tolist() == counted(cases, day, known.index)


def test_the_blanks_of_a_pivot_table_draw_a_warning(caplog):
    cases = line_list(0, 30)
    read(pd.crosstab(cases["onset"], cases["county"]).replace(0, np.nan))
    assert "fill them with 0" in caplog.text
