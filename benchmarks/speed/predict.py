"""`hubcore predict` on 60 locations and three years, beside merely importing pandas and pyarrow."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import hubcore, measure

LOCATIONS, YEARS, REPEATS = 60, 3, 3


def simulated_export(step_days: int) -> pd.DataFrame:
    """Winter waves of unlike size and timing, with a row for each county and date."""
    rng = np.random.default_rng(0)
    dates = pd.date_range(end="2025-01-04", periods=YEARS * 364 // step_days, freq=f"{step_days}D")
    days = dates.day_of_year.to_numpy()[:, None] - rng.normal(10, 15, LOCATIONS)
    means = step_days * rng.lognormal(0, 1, LOCATIONS) * np.exp(2 * np.cos(2 * np.pi * days / 365))
    counties = pd.Index([f"County {number}" for number in range(LOCATIONS)], name="County")
    counts = pd.DataFrame(rng.poisson(means), dates.rename("Date"), counties)
    return counts.stack().rename("Admissions").reset_index()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for pace, step_days in (("weekly", 7), ("daily", 1)):
            file = Path(folder, f"{pace}.csv")
            simulated_export(step_days).to_csv(file, index=False)
            runs = [
                (hubcore("predict", file), measure([sys.executable, "-c", "import pandas, pyarrow"]))
                for _ in range(REPEATS)
            ]
            ours, imports = (min(run.cpu_seconds for run in side) for side in zip(*runs, strict=True))
            print(
                f"{pace:6}  predict {ours:5.2f} CPU s  imports {imports:4.2f} CPU s  "
                f"ratio {ours / imports:4.1f} (target: at most 15)"
            )
        page = hubcore("predict", Path(folder, "weekly.csv"), "--out", Path(folder, "page.html"))
        print(f"weekly, with the page {page.cpu_seconds:5.1f} CPU s")


if __name__ == "__main__":
    main()
