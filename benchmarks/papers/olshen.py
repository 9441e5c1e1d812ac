"""Olshen et al., Table 2: the median absolute percentage error of `covidnearterm` in six counties."""

import sys

import pandas as pd

from benchmarks.common import hubcore, hubcore_table, paper_hub

TOLERANCE = 4  # percentage points
MODEL = "olshen-covidnearterm"
HORIZONS = (14, 21, 28)
PAPER = {
    ("06001", "Alameda"): (19, 28, 42),
    ("06013", "Contra Costa"): (25, 34, 48),
    ("06041", "Marin"): (36, 46, 54),
    ("06075", "San Francisco"): (22, 38, 45),
    ("06081", "San Mateo"): (27, 35, 48),
    ("06085", "Santa Clara"): (16, 23, 34),
}


def main() -> None:
    hub = paper_hub("ca-counties")
    counties = "location=" + ",".join(location for location, _ in PAPER)
    run = hubcore(
        "forecast", MODEL, "--hub", hub, "--plugin", "covidnearterm", "--jobs", 1,
        "--where", counties, "--where", "reference_date<=2021-04-17",
    )  # fmt: skip
    scores = hubcore_table(
        "score", "--hub", hub, "--metric", "medape", "--by", "location", "--by", "horizon",
        "--where", f"model_id={MODEL}", "--where", "target_end_date<=2021-05-01",
        "--where", "horizon=" + ",".join(map(str, HORIZONS)),
    )  # fmt: skip
    paper = pd.DataFrame(
        [(*county, *pair) for county, errors in PAPER.items() for pair in zip(HORIZONS, errors, strict=True)],
        columns=["location", "county", "horizon", "paper"],
    )
    table = paper.merge(scores[["location", "horizon", "medape", "count"]], how="left")
    table["difference"] = table["medape"] - table["paper"]
    print(table.round(1).to_string(index=False))
    print(f"The backtest took {run.cpu_seconds:.0f} s of CPU.")
    if not (table["difference"].abs() <= TOLERANCE).all():
        sys.exit(f"An error is more than {TOLERANCE} points from the paper's.")


if __name__ == "__main__":
    main()
