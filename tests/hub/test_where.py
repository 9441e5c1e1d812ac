import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubcore import HubcoreError
from hubcore.hub.where import matches, parse_where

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


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from([*TYPES, *"=!<>,' ", "NA", "1e999", "nan", "0001-01-01", "2024-02-30", "7"])
        | st.text(max_size=3),
        max_size=5,
    )
)
def test_any_text_gives_a_mask_or_a_clear_error(parts):
    try:
        conditions = parse_where("".join(parts), TYPES)
    except HubcoreError as error:
        assert "--where" in str(error)
    else:
        assert matches(conditions, ROWS).shape == (4,)
