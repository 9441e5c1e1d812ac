"""The cost of reading tolerantly: a million rows, against plain pyarrow on the clean file."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.common import WORK
from hubcore.tables.read import read_table
from hubcore.tables.types import ColumnType

TYPES: dict[str, ColumnType] = {"date": "Date", "location": "character", "value": "double"}


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    days, places = pd.date_range("2020-01-01", periods=1000), [f"{n:05}" for n in range(1000)]
    rows = pd.MultiIndex.from_product([days, places], names=["date", "location"]).to_frame(index=False)
    rows["value"] = np.random.default_rng(0).poisson(2000, len(rows)) / 10
    clean, resaved = WORK / "clean.csv", WORK / "resaved.csv"
    rows.to_csv(clean, index=False)
    rows.to_csv(resaved, index=False, sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16")
    convert = pyarrow.csv.ConvertOptions(column_types={"location": pa.string()})
    assert (
        read_table(resaved, TYPES)
        == read_table(clean, TYPES)
        == pyarrow.csv.read_csv(clean, convert_options=convert)
    )
    plain = cpu_seconds(lambda: pyarrow.csv.read_csv(clean, convert_options=convert))
    print(f"pyarrow, clean.csv: {plain:.3f} CPU seconds")
    for path in (clean, resaved):
        own = cpu_seconds(lambda path=path: read_table(path, TYPES))  # type: ignore[misc]
        print(f"hubcore, {path.name}: {own:.3f} CPU seconds, {own / plain:.2f} times pyarrow")


if __name__ == "__main__":
    main()
