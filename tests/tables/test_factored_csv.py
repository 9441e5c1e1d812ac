"""A factored CSV against pyarrow reading the same bytes whole."""

import itertools
import random

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

import hubcore
from hubcore.tables.formats import factored_csv
from support.tiny_hub import ROUNDS, make_hub, quantile_rows, submit

TEXT = pa.dictionary(pa.int32(), pa.string())
SLIPS = [b'"', b'""', b",", b"\n", b"\r", b"\r\n", b" ", b"NA", b"\xef\xbb\xbf", b"\xff", b"x" * 60, b""]


@pytest.fixture(autouse=True)
def small_files_too(monkeypatch):
    monkeypatch.setattr(factored_csv, "FEWEST_BYTES", 0)


def parse(data):
    types = {"place": TEXT, "step": TEXT, "id": TEXT, "value": pa.float64()}
    convert = pyarrow.csv.ConvertOptions(column_types=types, null_values=["", "NA"], strings_can_be_null=True)
    return pyarrow.csv.read_csv(
        pa.BufferReader(data), pyarrow.csv.ReadOptions(use_threads=False), None, convert
    )


def factored(data):
    return factored_csv.read_factored(data, "id", "value", pa.float64(), parse)


def sound_file(rng):
    places = rng.sample(["06", '"06"', '"Bonn, DE"', "NA", "", "Köln", '"a ""b"""'], 2)
    ids = rng.sample(["0.5", '"0.5"', "0.975", "NA", "", "large_increase", '""'], 2)
    quote = rng.choice(["", "", '"'])
    lines = [
        f"{p},{s},{i},{quote}{rng.choice([3, 0.25, 1e-9, -7])}{quote}"
        for p, s, i in itertools.product(places, "12", ids)
    ]
    if rng.random() < 0.5:
        rng.shuffle(lines)
    ending = rng.choice(["\n", "\r\n"])
    header = rng.choice(["place,step,id,value", '"place","step","id","value"', "\ufeffplace,step,id,value"])
    return (ending.join([header, *lines]) + rng.choice([ending, ""])).encode()


def test_a_sound_file_is_factored_into_its_distinct_heads():
    for seed in range(200):
        data = sound_file(random.Random(seed))
        table = factored(data)
        assert table.heads.num_rows == 4, data
        assert table.whole().to_pydict() == parse(data).to_pydict(), data


def test_a_damaged_file_is_read_as_it_would_be_whole_or_not_at_all():
    outcomes = set()
    for seed in range(3000):
        rng = random.Random(seed)
        data = sound_file(rng)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            data = data[:at] + rng.choice(SLIPS) + data[at + rng.randint(0, 2) :]
        table = factored(data)
        outcomes.add(table is None)
        if table is not None:
            assert table.whole().to_pydict() == parse(data).to_pydict(), data
    assert outcomes == {True, False}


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
    "index column": lambda rows: rows.reset_index(names=""),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_findings_and_rows_are_those_of_the_whole_file(tmp_path, monkeypatch, fault):
    monkeypatch.setenv("HUBCORE_CACHE_MB", "0")
    hub = make_hub(tmp_path / "hub")
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    path = submit(hub, "b-two", FAULTS[fault](quantile_rows(ROUNDS[0])))
    assert factored_csv.read_factored(path.read_bytes(), "output_type_id", "value", pa.float64(), parse)
    results = []
    for fewest in (0, 1 << 30):
        monkeypatch.setattr(factored_csv, "FEWEST_BYTES", fewest)
        tables = (hubcore.read_forecasts(hub), hubcore.score(hub, per_forecast=True))
        results.append((hubcore.validate(hub, "model-output"), [table.to_csv() for table in tables]))
    assert results[0] == results[1]
    monkeypatch.setattr(factored_csv, "FEWEST_BYTES", 0)
    monkeypatch.setenv("HUBCORE_CACHE_MB", "100")
    hubcore.run(hub, skip=["forecast", "ensemble", "score", "report"])  # validation fills the cache
    assert hubcore.read_forecasts(hub).to_csv() == results[0][1][0]
    assert ("b-two" in results[0][1][0]) == (fault not in ("cut short", "no date"))
    assert results[0][0].ok == (fault in ("none", "shuffled", "interleaved"))
