"""The parser's fast path for CSV, against Arrow reading the same bytes whole.

HUBCORE_FUZZ_EXAMPLES=50000 makes the fuzzing run long.
"""

import itertools
import os

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hubcore
from hubcore.hub.hub import Hub
from hubcore.submissions import parse as parser
from hubcore.submissions.tolerate import Vocabulary, tolerate
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit

TYPES = {"place": "character", "output_type": "character", "output_type_id": "character", "value": "double"}
SLIPS = [b'"', b'""', b",", b"\n", b"\r", b"\r\n", b" ", b"NA", b"\xef\xbb\xbf", b"\xff", b"\0", b"e9", b""]
fuzz = settings(
    max_examples=int(os.environ.get("HUBCORE_FUZZ_EXAMPLES", 100)),
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


@pytest.fixture(autouse=True)
def small_files_too(monkeypatch):
    monkeypatch.setattr(parser, "FEWEST_FAST_BYTES", 0)


def is_fast(data, types=TYPES):
    """Tell whether a file is parsed without Arrow's CSV reader."""
    with pytest.MonkeyPatch.context() as patch:
        calls, read = [], pyarrow.csv.read_csv
        patch.setattr(pyarrow.csv, "read_csv", lambda *given: calls.append(1) or read(*given))
        parser.parse(data, "a.csv", types)
    return not calls


def by_arrow(data):
    """Return the columns as lists; the values stay text if one is no number."""
    data += b"" if data.endswith((b"\n", b"\r")) else b"\n"
    serial = pyarrow.csv.ReadOptions(use_threads=False)
    types = dict.fromkeys(pyarrow.csv.read_csv(pa.BufferReader(data), serial).column_names, pa.string())

    def read(types):
        cells = pyarrow.csv.ConvertOptions(
            column_types=types, null_values=["", "NA"], strings_can_be_null=True
        )
        table = pyarrow.csv.read_csv(pa.BufferReader(data), serial, None, cells)
        return {name: table.column(table.column_names.index(name)).to_pylist() for name in types}

    try:
        return read({name: pa.float64() if name == "value" else text for name, text in types.items()})
    except pa.ArrowInvalid:
        return read(types)


def by_hubcore(data):
    table = parser.parse(data, "a.csv", TYPES)
    return {
        name: table.stored[name].to_pylist()
        if table.holds_numbers(name)
        else [table[name][row] for row in range(len(table))]
        for name in table.names
    }


@st.composite
def sound_files(draw, places=("06", '"06"', "NA", "", "Köln", '"NA"', " 6")):
    def two(choices):
        return draw(st.lists(st.sampled_from(choices), min_size=2, max_size=2, unique=True))

    ids = two(["0.5", '"0.5"', "0.975", "NA", "", "large_increase", '""'])
    quote, values = draw(st.sampled_from(["", '"'])), itertools.cycle(two([3, 0.25, 1e-9, -7, "inf"]))
    rows = [
        [*cells, f"{quote}{next(values)}{quote}", f"{quote}{number}{quote}"]
        for number, cells in enumerate(itertools.product(two(places), ["quantile", "pmf"], ids))
    ]
    rows = [[f"{quote}{name}{quote}" for name in (*TYPES, "index")], *draw(st.permutations(rows))]
    order, ending = (
        draw(st.permutations(range(draw(st.integers(4, 5))))),
        draw(st.sampled_from(["\n", "\r\n"])),
    )
    text = ending.join(",".join(row[place] for place in order) for row in rows)
    return (draw(st.sampled_from(["", "\ufeff"])) + text + draw(st.sampled_from([ending, ""]))).encode()


@st.composite
def damaged_files(draw):
    data = draw(sound_files(places=("06", '"06"', "NA", "Köln", '"Bonn, DE"', '"a ""b"""')))
    for _ in range(draw(st.integers(0, 3))):
        at, slip = draw(st.integers(0, len(data))), draw(st.sampled_from(SLIPS) | st.binary(max_size=3))
        data = data[:at] + slip + data[at + draw(st.integers(0, 2)) :]
    return data


@fuzz
@given(sound_files())
def test_a_sound_file_takes_the_fast_path_whatever_the_order_of_its_columns(data):
    assert is_fast(data)
    assert by_hubcore(data) == by_arrow(data)


@fuzz
@given(damaged_files())
def test_any_file_gives_arrows_table_or_an_error_for_users(data):
    try:
        expected = by_arrow(data)
    except (pa.ArrowException, UnicodeDecodeError):
        with pytest.raises(hubcore.HubcoreError):
            by_hubcore(data)
    else:
        assert repr(by_hubcore(data)) == repr(expected)  # as text, so that NaN equals NaN


@fuzz
@given(damaged_files())
def test_tolerating_any_file_keeps_its_values_or_gives_an_error_for_users(data):
    listed = {"place": frozenset({"06"}), "output_type": frozenset({"quantile"})}
    vocabulary = Vocabulary({"place": "character"}, {}, listed, {"quantile": frozenset({"0.5"})})
    try:
        table = tolerate(parsed := parser.parse(data, "a.csv", TYPES), vocabulary)
    except hubcore.HubcoreError:
        return
    heading = next(name for name in parsed.names if name.strip().lower() == "value")
    np.testing.assert_array_equal(table.numbers("value"), parsed.numbers(heading))
    assert not {"6", " 6", "", "NA"} & set(table["place"].texts)


FAULTS = {
    "none": lambda rows: rows,
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "interleaved": lambda rows: rows.sort_values("output_type_id", kind="stable"),
    "cut short": lambda rows: rows.iloc[
        [*np.argsort(rows["output_type_id"][:-10], kind="stable"), *range(-10, -1)]
    ],
    "repeated row": lambda rows: rows.iloc[[*range(len(rows)), 4]],
    "missing row": lambda rows: rows.drop(rows.index[4]),
    "crossing": lambda rows: rows.assign(value=rows["value"].to_numpy()[::-1]),
    "unlisted location": lambda rows: rows.replace({"location": {"02": "2"}}),
    "no date": lambda rows: rows.replace({"target_end_date": {rows["target_end_date"].iloc[0]: "soon"}}),
    "horizons as decimals": lambda rows: rows.astype({"horizon": float}),
    "columns reversed": lambda rows: rows[rows.columns[::-1]],
    "index column": lambda rows: rows.reset_index(names=""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_findings_and_rows_are_those_of_the_whole_file(tmp_path, monkeypatch, fault):
    monkeypatch.setenv("HUBCORE_CACHE_MB", "0")
    hub = make_tiny_hub(tmp_path / "hub")
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    path = submit(hub, "b-two", FAULTS[fault](quantile_rows(ROUNDS[0])))
    assert is_fast(path.read_bytes(), Hub(hub).config.column_types)
    results = []
    for fewest in (0, 1 << 30):
        monkeypatch.setattr(parser, "FEWEST_FAST_BYTES", fewest)
        tables = (hubcore.read_forecasts(hub), hubcore.score(hub, per_forecast=True))
        results.append((hubcore.validate(hub, "model-output"), [table.to_csv() for table in tables]))
    assert results[0] == results[1]
    monkeypatch.setattr(parser, "FEWEST_FAST_BYTES", 0)
    monkeypatch.setenv("HUBCORE_CACHE_MB", "100")
    hubcore.run(hub, skip=["forecast", "ensemble", "score", "report"])  # validation fills the cache
    assert hubcore.read_forecasts(hub).to_csv() == results[0][1][0]
    assert ("b-two" in results[0][1][0]) == (fault not in ("cut short", "no date"))
    assert results[0][0].ok == (fault in ("none", "shuffled", "interleaved", "columns reversed"))
