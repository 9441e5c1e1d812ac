"""Properties of the parsers of dates, numbers, codes and file names."""

import datetime as dt

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubcore import HubcoreError
from hubcore.hub.layout import parse_file_name
from hubcore.tables.cells import match_codes, read_number
from hubcore.tables.dates import parse_dates, read_date
from hubcore.tables.documents import parse_yaml
from hubcore.tables.sheet import Dialect, Sheet

DAYS = st.dates(dt.date(1990, 1, 1), dt.date(2060, 1, 1))
PLAIN = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d %b %Y",
    "%A, %B %d, %Y",
    "%d%b%Y",
    "%Y-%b-%d",
    "%Y-%m-%d 23:59:00-05:00",
]
ORDERED = {"%d/%m/%Y": "dmy", "%m/%d/%Y": "mdy", "%d.%m.%y": "dmy", "%m-%d-%y": "mdy", "%y/%m/%d": "ymd"}
WORDS = st.from_regex(r"[A-Za-z0-9_]{1,8}", fullmatch=True)


@given(DAYS, st.sampled_from(PLAIN))
def test_a_plain_spelling_has_one_meaning(day, pattern):
    assert set(read_date(day.strftime(pattern)).values()) == {day}


@given(DAYS, st.integers(1, 40), st.sampled_from([1, 7]), st.sampled_from(list(ORDERED)))
def test_a_series_of_dates_is_read_rightly_or_refused(first, count, step, pattern):
    days = [first + dt.timedelta(step * n) for n in range(count)]
    texts = [day.strftime(pattern) for day in days]
    assert parse_dates(texts, "date", Sheet("x", Dialect(ORDERED[pattern]))) == days
    try:
        assert parse_dates(texts, "date", Sheet("x", Dialect())) == days
    except HubcoreError as error:
        assert "--date-order" in str(error)


@given(st.text(max_size=12) | st.text("0123456789-/. :Tjanmr²٣", max_size=14))
def test_any_text_is_a_date_or_a_number_or_neither(text):
    assert all(isinstance(day, dt.date) for day in read_date(text).values())
    assert all(isinstance(float(number), float) for number in read_number(text).values())


@given(st.decimals(-(10**9), 10**9, places=2), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_keep_their_digits(number, marks):
    text = f"{number:,}".translate(str.maketrans(",.", marks))
    assert read_number(text) == {marks[1]: str(number)}


def test_a_code_is_restored_only_where_one_fits():
    texts = ["6", "6.0", "us", "1", "001", "0.15000000000000002", "0.151", "SAO PAULO", "Twin", "7"]
    aliases = [("São Paulo", "06"), ("Twin", "06"), ("Twin", "US")]
    assert match_codes(texts, ["06", "US", "01", "001", "0.15"], aliases) == {
        "6": "06", "6.0": "06", "us": "US", "001": "001", "0.15000000000000002": "0.15", "SAO PAULO": "06",
    }  # fmt: skip


@given(DAYS.map(str) | WORDS, WORDS, WORDS, st.sampled_from(["csv", "parquet", "gz.parquet"]))
def test_a_file_name_gives_back_its_parts(round_id, team, model, ending):
    name = parse_file_name(f"{round_id}-{team}-{model}.{ending}")
    assert (name.round_id, name.model_id, name.extension) == (
        round_id,
        f"{team}-{model}",
        ending.split(".")[-1],
    )


@given(st.integers(0, 18), st.sampled_from("/\\ \n\0é٣-"))
def test_a_foreign_character_spoils_a_file_name(place, character):
    name = "2021-01-02-a-b.csv"
    with pytest.raises(HubcoreError, match="Rename the file"):
        parse_file_name(name[:place] + character + name[place:])


def test_yaml_takes_tabs_between_values_as_r_does_but_not_as_indentation():
    assert parse_yaml('people: [{\n\t"name":\t"A"\n}]\n', "a.yml") == {"people": [{"name": "A"}]}
    with pytest.raises(HubcoreError, match=r"a\.yml:2: .*Indent with spaces"):
        parse_yaml("people:\n\tname: A\n", "a.yml")
