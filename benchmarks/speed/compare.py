"""`hubcore compare` on FluSight 2022, beside `score` on the kept hub, and at ten times the size."""

import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.common import SHARED, hubcore

REPEATS = 3
COPIES = 10


def with_more_rounds(forecasts: Path, folder: Path) -> Path:
    """Copy the three rounds into the thirty weeks that end with them."""
    for file in forecasts.glob("*/*.csv"):
        rows = pd.read_csv(file, dtype=str)
        (folder / file.parent.name).mkdir(parents=True, exist_ok=True)
        for copy in range(COPIES):
            dates = {
                name: pd.to_datetime(rows[name]) - pd.Timedelta(weeks=3 * copy)
                for name in ("forecast_date", "target_end_date")
            }
            name = f"{dates['forecast_date'][0]:%Y-%m-%d}-{file.parent.name}.csv"
            rows.assign(**dates).to_csv(folder / file.parent.name / name, index=False)
    return folder


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(SHARED / "archives/us-flu.tar.xz") as packed:
        packed.extractall(scratch, filter="data")
        forecasts, hub = Path(scratch, "us-flu/data-forecasts"), Path(scratch, "hub")
        truth = ["--truth", Path(scratch, "us-flu/data-truth/truth-Incident Hospitalizations.csv")]
        keeping = hubcore("compare", forecasts, *truth, "--keep-hub", hub)
        runs = [
            (hubcore("compare", forecasts, *truth), hubcore("score", "--hub", hub)) for _ in range(REPEATS)
        ]
        compared, scored = (min(side, key=lambda run: run.cpu_seconds) for side in zip(*runs, strict=True))
        larger = hubcore("compare", with_more_rounds(forecasts, Path(scratch, "larger")), *truth)
    shown = {"score": scored, "compare": compared, "compare --keep-hub": keeping, "compare, 10 times": larger}
    for name, run in shown.items():
        print(f"{name:20}{run.cpu_seconds:6.2f} CPU s  {run.peak_megabytes:5.0f} MB")
    print(f"CPU ratio           {compared.cpu_seconds / scored.cpu_seconds:6.2f} (target: at most 2)")
    print(f"Memory at 10 times  {larger.peak_megabytes / compared.peak_megabytes:6.2f} times as much")


if __name__ == "__main__":
    main()
