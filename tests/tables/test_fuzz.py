"""Any input gives the right table or a HubcoreError. HUBCORE_FUZZ_EXAMPLES sets how many are tried."""

import csv
import datetime as dt
import io
import os

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubcore import HubcoreError
from hubcore.observations.input_table import open_table
from hubcore.observations.observed_rows import read_series
from hubcore.observations.vintages import Vintages
from hubcore.tables.dates import parse_dates, read_date, read_week_number, read_year_and_week, read_years
from hubcore.tables.read import read_table
from hubcore.tables.sheet import Dialect, Sheet

pytestmark = pytest.mark.filterwarnings("error")
fuzz = settings(max_examples=int(os.environ.get("HUBCORE_FUZZ_EXAMPLES", "40")))
TYPES = {"date": "Date", "location": "character", "value": "double"}
DAYS = st.dates(dt.date(1990, 1, 1), dt.date(2060, 1, 1))
DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%F 08:30"]
PLACES = st.sampled_from(["Adams", "06", "São Paulo", "Lewis, Clark", 'O"Neil', "a;b", "Two\nlines", "US"])
HEADINGS = [
    "date",
    "location",
    "value",
    "as_of",
    "onset",
    "reported",
    "delay",
    "d0",
    "d1",
    "d2",
    "week",
    "year",
]
HEADINGS += ["age", "county", "cases", "id", "zip", "2024", "2024-01-06", "2024-01-13", "target", "%", ""]
COLUMNS = [
    ["2024-01-06", "2024-01-13", "2024-01-20", "2024-02-03"],
    ["2024-01-06", "2024-01-07", "2024-01-09", "2024-01-12", "2024-01-13"],
    ["0", "1", "2", "7", "30"],
    ["A", "B", "Total", "All"],
    ["2024", "202402", "202403"],
]
ODD_CELLS = [
    "",
    "NA",
    "<5",
    "*",
    "-1",
    "1.5",
    "5%",
    "inf",
    "1e300",
    "Total",
    "1/2/24",
    "1701-01-01",
    "2249-01-01",
    "²",
]


@st.composite
def jumbles(draw):
    """Plausible columns under any headings, with a few odd cells."""
    names = draw(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=4, unique=True))
    pools, count = [draw(st.sampled_from(COLUMNS)) for _ in names], draw(st.integers(1, 8))
    if draw(st.booleans()) and "date" not in names:
        names, pools = ["date", *names], [COLUMNS[draw(st.integers(0, 1))], *pools]
    rows = [[draw(st.sampled_from(pool)) for pool in pools] for _ in range(count)]
    for cell in draw(st.lists(st.sampled_from(ODD_CELLS), max_size=2)):
        draw(st.sampled_from(rows))[draw(st.integers(0, len(names) - 1))] = cell
    return "\n".join(map(",".join, [names, *rows]))


@fuzz
@given(
    st.lists(
        st.tuples(DAYS, PLACES, st.none() | st.decimals(-(10**7), 10**7, places=2)), min_size=1, max_size=6
    ),
    st.sampled_from(DATE_FORMS),
    st.sampled_from([".", ",", ",.", ".,", " ,"]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Weekly report\r\n\r\n"]),
)
def test_a_table_saved_in_any_way_is_read_rightly_or_refused(
    tmp_path, rows, date_form, marks, separator, encoding, title
):
    def spelt(number):
        return f"{number:,}".translate({ord(","): marks[:-1], ord("."): marks[-1]})

    text = io.StringIO()
    cells = [(day.strftime(date_form), place, "" if n is None else spelt(n)) for day, place, n in rows]
    csv.writer(text, delimiter=separator).writerows([TYPES, *cells])
    try:
        table = read_table(tmp_path / "x.csv", TYPES, data=(title + text.getvalue()).encode(encoding))
    except HubcoreError as error:
        assert "--date-order" in str(error)
    else:
        assert [tuple(row.values()) for row in table.to_pylist()] == [
            (day, place, None if number is None else float(number)) for day, place, number in rows
        ]


@fuzz
@given(jumbles(), st.lists(st.tuples(st.integers(0, 200), st.binary(max_size=3)), max_size=3))
def test_damaged_bytes_give_a_typed_table_or_an_error(tmp_path, text, damage):
    data = bytearray(text.encode())
    for place, junk in damage:
        data[place : place + 1] = junk
    try:
        table = read_table(tmp_path / "x.csv", TYPES, data=bytes(data))
    except HubcoreError as error:
        assert "x.csv" in str(error)
    else:
        table.validate(full=True)
        assert "date" not in table.column_names or table["date"].type == pa.date32()


@fuzz
@given(jumbles(), st.sampled_from([None, None, None, "line-list", "wide", "increments"]), st.booleans())
def test_any_table_gives_observations_or_an_error(tmp_path, text, layout, weekly):
    (tmp_path / "x.csv").write_text(text, encoding="utf-8")
    try:
        table = open_table(tmp_path / "x.csv", Dialect(layout=layout), {}, {})
        rows = read_series(table, only_location="all", weekly=weekly and layout is None).rows
        Vintages(rows, "x.csv")
    except HubcoreError as error:
        assert "x.csv" in str(error)
    else:
        assert rows["value"].notna().any() and not rows.drop(columns="value").duplicated().any()


@fuzz
@given(
    st.lists(
        st.text(max_size=12) | st.text("0123456789-/. :TWweJjanmr²٣e+", max_size=14), min_size=1, max_size=3
    )
)
def test_any_texts_are_dates_and_weeks_or_are_refused(texts):
    for text in texts:
        assert 1 <= (read_year_and_week(text) or (0, read_week_number(text) or 1))[1] <= 53
        assert 1900 <= (read_years(text) or (2000,))[0] < 2100
    try:
        dates = parse_dates(texts, "date", Sheet("x.csv", Dialect()))
    except HubcoreError as error:
        assert "x.csv" in str(error)
    else:
        assert all(
            day is None or day in read_date(text).values() for text, day in zip(texts, dates, strict=True)
        )
