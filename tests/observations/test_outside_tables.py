"""Tables as health departments export them give the right observations, or a question."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hubcore
from hubcore import HubcoreError
from hubcore.observations.input_table import open_table
from hubcore.observations.observed_rows import read_series
from hubcore.tables.dates import week_end
from hubcore.tables.sheet import Dialect

SATURDAYS = ["2025-12-27", "2026-01-03", "2026-01-10"]  # MMWR weeks 52, 53 and 1
SUNDAYS = ["2026-12-27", "2027-01-03", "2027-01-10"]  # ISO weeks 52, 53 and 1
COUNTS = {"Adams": [30, 40, 50], "Baker": [3, 4, 5]}


def long(header, periods, tail="", row="{period},{place},{count}"):
    rows = [
        row.format(period=period, place=place, count=count, double=2 * count)
        for place, counts in COUNTS.items()
        for period, count in zip(periods, counts, strict=True)
    ]
    return "\n".join([header, *rows, tail])


def weekly(header, *columns):
    dates = pd.date_range("2025-01-04", periods=len(columns[0]), freq="7D").strftime("%F")
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(dates, *columns, strict=True))]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(table, columns=None, only=None, **dialect):
        if isinstance(table, str):
            (tmp_path / "x.csv").write_text(table, encoding="utf-8")
            table = tmp_path / "x.csv"
        table = open_table(table, Dialect(**dialect), columns or {}, only or {})
        wide = read_series(table, only_location="all").rows.pivot(
            index="date", columns="location", values="value"
        )
        wide.attrs = {"notes": " ".join(table.sheet.notes), "warnings": " ".join(table.sheet.warnings)}
        return wide.set_axis(wide.index.strftime("%F"))

    return read


US_DATES = ["12/27/2025", "1/3/2026", "1/10/2026"]
EXPORTS = {
    "year and week": long("MMWR Year,MMWR Week,County,Cases", ["2025,52", "2025,53", "2026,1"]),
    "epiweek": long("epiweek,County,Cases", [202552, 202553, 202601]),
    "epiweek as a number": long("epiweek,County,Cases", ["202552.0", '"202,553"', "202601"]),
    "mmwr with a W": long("MMWR week,County,Cases", ["2025-W52", "2025-W53", "2026-W01"]),
    "week 53 tells the system": long("YEAR,WEEK,REGION,Cases", ["2025,52", "2025,53", "2026,1"]),
    "season and week": long("Season,CDC Week,County,Cases", ["2025-26,52", "2025-26,53", "2025-26,1"]),
    "camel case": long("mmwrYear,mmwrWeek,geoName,n", ["2025,Week 52", "2025,Week 53", "2026,Week 1"]),
    "first and last day": long(
        "Week Start,Week End Date,County of residence,Cases",
        ["12/21/2025,12/27/2025", "12/28/2025,1/3/2026", "1/4/2026,1/10/2026"],
    ),
    "span of days": long(
        "Week,County,Cases", ["12/21/2025 - 12/27/2025", "12/28/2025 - 1/3/2026", "1/4/2026 - 1/10/2026"]
    ),
    "day of the export": long(
        "Data as of,Report date,Year,Week,County,Cases",
        [f"1/14/2026,1/15/2026,{week}" for week in ("2025,52", "2025,53", "2026,1")],
    ),
    "open data portal": long(
        "weekendingdate,jurisdiction,totalconfflunewadm,respseason",
        [f"{day}T00:00:00.000" for day in SATURDAYS],
        row="{period},{place},{count},2025-2026",
    ),
    "geography and its type": long(
        "Week Ending Date,Geography type,Geographic aggregation,Population,Admissions",
        US_DATES,
        row="{period},County,{place},50000,{count}",
    ),
    "footnotes": long("Week ending,County,Cases", US_DATES, "\n* Provisional, may change\nSource: the state"),
    "footnotes in the grid": long(
        "Week ending,County,Cases", US_DATES, ",,\nData are provisional.,,\nNotes:,,"
    ),
    "notes below a rule": long("Week ending,County,Cases", US_DATES, '"---"\n"1. Query of 2026"\n"Caveats:"'),
    "totals without a label": long("Week ending,County,Cases", US_DATES, ",,132"),
    "an average": long("Week ending,County,Cases", US_DATES, "TOTAL:,,132\nAverage,,22"),
    "short seasons": long("Season,Morbidity Week,County,Cases", ["25-26,52", "25-26,53", "25-26,1"]),
    "totals row": long("Week ending,County,Cases", US_DATES, "Grand Total,,132"),
    "totals of each county": long("Week ending,County,Cases", US_DATES, ",Adams Total,120\n,Baker Total,12"),
    "totals under the year": long(
        "Year,Week,County,Cases", ["2025,52", "2025,53", "2026,1"], "Total,106,,132"
    ),
    "all ages among others": long(
        "Week ending,County,Age group,Cases",
        SATURDAYS,
        row="{period},{place},0-4,1\n{period},{place},All ages,{count}\n{period},{place},65+,2",
    ),
    "pasted twice": long("Week ending,County,Cases", SATURDAYS).replace(
        "50\n", "50\nWeek ending,County,Cases\n"
    ),
    "flagged numbers": long("Week ending,County,Cases", SATURDAYS, row="{period},{place},{count}*"),
    "wide with weeks": "Year,Week,Adams,Baker,Status\n"
    "2025,52,30,3,final\n2025,53,40,4,final\n2026,1,50,5,new\n",
    "weeks in the header": "County,2025-W52,2025-W53,2026-W01,Total\nAdams,30,40,50,120\nBaker,3,4,5,12\n",
    "a column a year": "County,MMWR week,2025,2026\n"
    "Adams,1,,50\nAdams,52,30,\nAdams,53,40,\nBaker,1,,5\nBaker,52,3,\nBaker,53,4,\n",
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_gives_the_same_observations(read, export):
    table = read(EXPORTS[export])
    assert (list(table.index), table.to_dict("list")) == (SATURDAYS, COUNTS)


@pytest.mark.parametrize(
    ("header", "periods"),
    [
        ("ISO year,ISO week", ["2026,52", "2026,53", "2027,1"]),
        ("yearweek", ["2026-W52", "2026-W53", "2027-W01"]),
        ("Meldejahr,Meldewoche", ["2026,52", "2026,53", "2027,1"]),
    ],
)
def test_iso_weeks_end_on_sunday(read, header, periods):
    assert list(read(long(f"{header},County,Cases", periods)).index) == SUNDAYS


def test_weeks_of_no_stated_system_draw_a_warning_that_a_flag_settles(read):
    text = long("Year,Week,County,Cases", ["2024,10", "2024,11", "2024,12"])
    assumed, stated = read(text), read(text, weeks="iso")
    assert (assumed.index[0], stated.index[0]) == ("2024-03-09", "2024-03-10")
    assert "--weeks iso" in assumed.attrs["warnings"] and not stated.attrs["warnings"]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.dates(dt.date(1990, 1, 1), dt.date(2060, 1, 1)))
def test_a_week_holds_its_days(day):
    assert 0 <= (week_end(*day.isocalendar()[:2], "iso") - day).days < 7
    wednesday = day + dt.timedelta(3 - day.isoweekday() % 7)  # an MMWR week belongs to its Wednesday's year
    number = (wednesday.timetuple().tm_yday - 1) // 7 + 1
    assert week_end(wednesday.year, number, "mmwr") == wednesday + dt.timedelta(3)


@pytest.mark.parametrize("first_week", [27, 35, 40])
@pytest.mark.parametrize("order", [1, -1])
def test_a_season_may_start_in_any_week_of_the_summer(read, first_week, order):
    weeks = [*range(first_week, 53), *range(1, first_week)]
    rows = [f"2023-24,{week},{place}" for place, week in enumerate(weeks)]
    table = read("\n".join(["Season,MMWR week,Cases", *rows[::order]]))
    assert table["all"].tolist() == list(range(52)) and table.index[53 - first_week] == "2024-01-06"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["<11", "≤10", "< 5", "1-4", 12], [5, 5, 2, 2, 12]),
        (["<0.1%", "0.4%", "0", "12 %"], [0.05, 0.4, 0, 12]),
        (["*", 11, 15, 400, "*", 500], [5, 11, 15, 400, None, 500]),
        (["suppressed", 1, 2, "NR", 4], [None, 1, 2, None, 4]),
        ([-999999, 5, 999999, 6, -9999], [None, 5, None, 6, None]),
        ([-1, 5, -1, 6, -1], [None, 5, None, 6, None]),
    ],
)
def test_cells_that_are_not_plain_numbers(read, cells, expected):
    table = read(weekly("Week ending,Admissions", cells))
    np.testing.assert_array_equal(table["all"], np.array(expected, dtype=float))
    assert "Read suppressed cells" in table.attrs["notes"]


def test_a_county_that_is_suppressed_throughout_is_kept_and_named(read):
    text = weekly("Week ending,Adams,Baker", [1, 40, 50], ["*"] * 3)
    assert read(text)["Baker"].isna().all()
    assert "Every value of Baker is suppressed" in read(text).attrs["warnings"]
    assert read(text, suppressed=3)["Baker"].tolist() == [3] * 3
    assert read(text + "* Counts of fewer than 5 are suppressed.")["Baker"].tolist() == [2] * 3


def test_a_day_typed_a_year_late_is_refused_however_long_the_series(read):
    days = pd.date_range("2025-01-01", periods=300).strftime("%F").str.replace("2025-01-11", "2026-01-11")
    with pytest.raises(HubcoreError, match="DataFrame:11: 2026-01-11"):
        read(pd.DataFrame({"date": days, "cases": 5}))


def test_a_running_total_draws_a_warning(read):
    assert "running total" in read(weekly("date,cases", np.arange(25) ** 2)).attrs["warnings"]


def test_a_negative_count_is_named(read):
    table = read(weekly("date,cases", [5, 6, -3, 7, 8, 9, 9]))
    assert "Many values are negative" in read(weekly("date,change", [5, -6, -3, 7])).attrs["warnings"]
    assert table["all"].iloc[2] == -3 and "Row 4: -3 is the first" in table.attrs["warnings"]


def test_columns_named_like_parts_can_be_locations(read):
    table = read(weekly("Week ending,Day,Long Beach,ID,State", [9, 2, 6], [1, 5, 3], [7, 1, 4], [17, 8, 13]))
    assert list(table) == ["Day", "ID", "Long Beach", "State"]
    assert "'State' is the sum of the other locations" in table.attrs["notes"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Season", ["2024-25"] * 2 + ["2025-26"] * 2),
        ("Remark", ["final"] * 3 + ["new"]),
        ("Week", [1, 2, 3, 4]),
    ],
)
def test_a_column_that_follows_time_is_no_location(read, heading, cells):
    assert read(weekly(f"Week ending,{heading},Admissions", cells, [5, 6, 7, 8])).to_dict("list") == {
        "all": [5, 6, 7, 8]
    }


def test_a_line_list_is_counted_as_pandas_counts_it(read):
    rng = np.random.default_rng(0)
    days = pd.date_range("2025-01-01", periods=40).strftime("%F")
    people = pd.DataFrame(
        {
            "Patient ID": range(90),
            "DOB": rng.choice(["1950-01-05", "1981-07-19"], 90),
            "Admission date": [days[0], days[-1], *rng.choice(days, 88)],
            "Sex": rng.choice(["F", "M"], 90),
            "ICU": rng.integers(0, 2, 90),
            "Facility": rng.choice(list("ABCDE"), 90),
            "Zip": rng.choice([97201, 97202], 90),
            "County": rng.choice(["Adams", "Baker", None], 90),
        }
    )
    expected = (
        pd.crosstab(people["Admission date"], people["County"].fillna("Unknown")).reindex(days).fillna(0)
    )
    assert read(people.to_csv(index=False).replace("Baker", "BAKER", 3)).to_dict() == expected.to_dict()
    with pytest.raises(HubcoreError, match="--layout line-list"):
        read(people.assign(Stay=rng.integers(1, 9, 90), Charge=rng.random(90)))
    assert read(people.assign(Stay=3), layout="line-list").to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (weekly("date,n", range(9)).replace("2025-01-18", "2052-01-18"), "x.csv:4: 2052-01-18 is 9,"),
        (weekly("date,n", range(9)).replace("2025-01-18", "2025-01-17"), "x.csv:4: 2025-01-17 is a Friday"),
        (
            long("Epi year,Epi week,County,n", ["2024,52", "2024,53", "2025,1"]),
            "x.csv:3: .* 2024 has 52 MMWR",
        ),
        (long("Year,Week,County,n", ["2024,52", "2024,54", "2025,1"]), "x.csv:3: .* is not a week"),
        (long("MMWR week,County,n", [45, 46, 47]), "--column year=NAME"),
        (long("Month,County,n", ["2024-01", "2024-02", "2024-03"]), "looks like the date"),
        (weekly("date,Cases,Deaths", [5, 6, 7], [1, 2, 1]), "any of Cases, Deaths could be the value"),
        (weekly("date,share", ["5%", "6%", "0.07"]), "x.csv:4: '0.07' in the column share has no percent"),
        (weekly("date,n", ["5", "6", ">100"]), "x.csv:4: '>100' in the column n is not a number"),
        (long("date,Age group,Cases", SATURDAYS), "has a row for each Age group"),
        ("date,County,Age,Stay\n" + "2025-01-01,Adams,30,2\n2025-01-01,Adams,41,3\n", "--layout line-list"),
    ],
)
def test_what_cannot_be_known_is_named(read, text, message):
    with pytest.raises(HubcoreError, match=message):
        read(text)


BROKEN_DOWN = long(
    "Week ending,County,Pathogen,Admissions,Rate",
    ["01/03/2026", "01/10/2026", "01/17/2026"],
    row="{period},{place},Flu,{count},0.5\n{period},{place},RSV,{double},0.7",
)


def test_all_open_questions_come_in_one_message(read):
    with pytest.raises(HubcoreError) as raised:
        read(BROKEN_DOWN.replace("01/17", "01/11"))
    for fix in ("--date-order", "--column value=Admissions", "--only Pathogen=Flu"):
        assert fix in str(raised.value)


def test_import_remembers_the_answers_given_to_init(tmp_path):
    first, latest = tmp_path / "first.csv", tmp_path / "latest.csv"
    first.write_text(BROKEN_DOWN)
    hub = hubcore.init(
        tmp_path / "hub", first, target="rsv", columns={"value": "Admissions"}, only={"Pathogen": "RSV"}
    ).path
    header = BROKEN_DOWN.partition("\n")[0]
    latest.write_text(f"{header}\n02/07/2026,Adams,Flu,1,0.5\n02/07/2026,Adams,RSV,77,0.5\n")
    hubcore.import_data(hub, latest)
    hubcore.import_data(hub, pd.DataFrame({"date": ["2026-02-07"], "Baker": [9]}))
    assert hubcore.read_observations(hub).loc["2026-02-07"].tolist() == [77, 9]
    overruled = hubcore.import_data(hub, latest, only={"pathogen": "Flu"}, force=True)
    assert overruled.rows["value"].tolist() == [1]


def test_weekly_sums_are_remembered_and_a_location_without_a_whole_week_is_named(tmp_path, caplog):
    days = pd.DataFrame({"Adams": 1, "Baker": 2}, index=pd.date_range("2025-01-05", periods=28, name="date"))
    hub = hubcore.init(tmp_path / "hub", days[:14], weekly=True).path
    later = days[14:].reset_index().melt("date").query("variable == 'Adams' or date.dt.day_of_week == 5")
    assert hubcore.import_data(hub, later).rows["value"].tolist() == [7, 7]
    assert "Left out all of Baker" in caplog.text


WIDE = pd.DataFrame(COUNTS, index=pd.to_datetime(SATURDAYS))
LONG = WIDE.rename_axis(index="date", columns="County").stack().rename("Cases")
FRAMES = {
    "dates as the index": WIDE,
    "weeks as periods": WIDE.to_period("W-SAT"),
    "a time zone": WIDE.tz_localize("Asia/Tokyo"),
    "dates as headings": WIDE.T,
    "a series": LONG,
    "a pivot": LONG.to_frame().unstack(),
    "shuffled categories": LONG.reset_index().astype({"County": "category", "Cases": "Int64"})[::-1],
    "mixed cells": WIDE.astype(object).replace(5, "<11").set_axis(WIDE.index.date),
}


@pytest.mark.parametrize("frame", FRAMES)
def test_a_dataframe_is_read_like_a_file(read, frame):
    before = FRAMES[frame].copy()
    table = read(FRAMES[frame])
    assert (list(table.index), table.to_dict("list")) == (SATURDAYS, COUNTS)
    assert FRAMES[frame].equals(before)


def providers(**counts):
    rows = [f"{day},Adams,{name},{count}" for day in SATURDAYS for name, count in counts.items()]
    return "\n".join(["date,county,provider,admissions", *rows])


@pytest.mark.parametrize("first", [{"All Saints": 10}, {"All Saints": 900}, {"Total Care": 10}, {"All": 10}])
def test_a_name_alone_does_not_make_a_total(read, first):
    with pytest.raises(HubcoreError, match="has a row for each provider"):
        read(providers(**first, Mercy=200, General=300))


def test_a_total_is_at_least_each_count_and_lies_among_the_rates(read):
    assert read(providers(**{"All providers": 500}, Mercy=200, General=300))["Adams"].tolist() == [500] * 3
    assert read(providers(Overall=2.5, Mercy=1.5, General=3.5))["Adams"].tolist() == [2.5] * 3


def test_a_finer_place_is_offered_as_the_location(read):
    places = {"Ash": "North", "Beech": "North", "Cedar": "South"}
    rows = [f"{day},{place},{region},5" for day in SATURDAYS for place, region in places.items()]
    assert list(read("\n".join(["date,loc,Region,cases", *rows]))) == list(places)
    with pytest.raises(HubcoreError, match="--column location=unit"):
        read("\n".join(["date,unit,Region,cases", *rows]))


@pytest.mark.parametrize("heading", ["postcode", "Patient ZIP", "Census tract", "phone", "Gemeinde"])
@pytest.mark.parametrize("gaps", [[0, 0, 1], [1, 1, 2]])
def test_an_identifier_is_not_taken_for_a_count(read, heading, gaps):
    days = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.resize(gaps, 60).cumsum(), "D")
    try:
        assert read(pd.DataFrame({"date": days, heading: 4100 + np.arange(60) * 17 % 40})).sum().sum() == 60
    except HubcoreError as error:
        assert "--layout line-list" in str(error)


@pytest.mark.parametrize(
    ("heading", "scale", "bound"),
    [("Percent of beds", 1, 100), ("pct_pos", 1, 100), ("Share positive", 0.01, 1)],
)
def test_no_forecast_of_a_share_passes_its_bound(heading, scale, bound):
    values = np.resize([70.5, 99.2, 85.1], 20) * scale
    table = pd.DataFrame({heading: values}, pd.date_range("2025-01-04", periods=20, freq="7D", name="date"))
    assert hubcore.predict(table, plugin="baseline")["upper_95"].max() == bound
    unbounded = hubcore.predict(table.set_axis(["Rate"], axis=1), plugin="baseline")
    assert unbounded["upper_95"].max() > bound


def test_na_is_a_location_where_the_hub_lists_it(tmp_path):
    (tmp_path / "a.csv").write_text(
        long("date,country,n", SATURDAYS).replace("Adams", "NA").replace("Baker", "ZA")
    )
    hub = hubcore.init(tmp_path / "hub", tmp_path / "a.csv").path
    (tmp_path / "b.csv").write_text("date,place,value\n2026-01-17,NA,60\n2026-01-17,ZA,NA\n")
    hubcore.import_data(hub, tmp_path / "b.csv")
    observed = hubcore.read_observations(hub).fillna(-1).to_dict("list")
    assert observed == {"NA": [30, 40, 50, 60], "ZA": [3, 4, 5, -1]}
