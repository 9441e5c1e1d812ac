import operator
import os

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubcore import HubcoreError
from hubcore.hub.where import matches, parse_where

fuzz = settings(max_examples=int(os.environ.get("HUBCORE_FUZZ_EXAMPLES", 200)))
TYPES = {"location": "character", "horizon": "integer", "date": "Date"}
ROWS = pd.DataFrame(
    {
        "location": pd.Categorical(["06", "6", "US", "NO"]),
        "horizon": pd.array([-1, 2, 10, None], "Int32"),
        "date": pd.to_datetime(["2024-01-06", "2024-01-13", None, "2024-01-20"]),
    }
)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("location=06", [0]),
        (" location != US, NO ", [0, 1]),
        ("location=='US'", [2]),
        ("horizon>=2", [1, 2]),
        ("horizon<0", [0]),
        ("horizon!=2", [0, 2, 3]),
        ("horizon=NA", [3]),
        ("date>2024-01-06", [1, 3]),
        ("date<=9999-12-31", [0, 1, 3]),
    ],
)
def test_filters(text, rows):
    assert matches(parse_where(text, TYPES), ROWS).nonzero()[0].tolist() == rows


@pytest.mark.parametrize(
    "text", ["horizon", "horizon=>1", "horizon>1,2", "horizon=one", "date=13/01/2024", "place=1", "location="]
)
def test_errors_quote_the_filter(text):
    with pytest.raises(HubcoreError, match=text):
        parse_where(text, TYPES)


@fuzz
@given(
    st.sampled_from(["", *(name + sign for name in TYPES for sign in ("=", "!=", "<"))]),
    st.lists(
        st.sampled_from([*TYPES, *"=!<>,' ", "NA", "1e999", "nan", "0001-01-01", "2024-02-30", "7"])
        | st.text(max_size=3),
        max_size=5,
    ),
)
def test_any_text_gives_a_mask_or_a_clear_error(start, parts):
    try:
        conditions = parse_where(start + "".join(parts), TYPES)
    except HubcoreError as error:
        assert "--where" in str(error)
    else:
        assert matches(conditions, ROWS).shape == (4,)


VALUES = {
    "location": ["06", "6", "US", "NO", "us", "Köln"],
    "horizon": [-1, 0, 2, 10, 2.5],
    "date": list(pd.to_datetime(["2024-01-06", "2024-01-13", "1999-12-31"])),
}
COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@fuzz
@given(st.data(), st.sampled_from(list(TYPES)), st.sampled_from(["=", "==", "!=", *COMPARISONS]))
def test_a_sound_filter_picks_the_rows_that_plain_python_does(data, column, sign):
    choices, most = ([], 1) if sign in COMPARISONS else ([None], 3)
    values = data.draw(st.lists(st.sampled_from(VALUES[column] + choices), min_size=1, max_size=most))
    space, quote = (data.draw(st.sampled_from(marks)) for marks in (["", " "], ["", "'", '"']))
    texts = ["NA" if v is None else str(v).removesuffix(" 00:00:00") for v in values]
    text = f"{column}{space}{sign}" + ",".join(f"{space}{quote}{text}{quote}" for text in texts)
    cells = [None if pd.isna(cell) else cell for cell in ROWS[column]]
    if sign in COMPARISONS:
        expected = [cell is not None and COMPARISONS[sign](cell, values[0]) for cell in cells]
    else:
        expected = [(cell in values) == (sign != "!=") for cell in cells]
    assert matches(parse_where(text, TYPES), ROWS).tolist() == expected
