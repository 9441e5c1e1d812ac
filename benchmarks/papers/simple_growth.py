"""The 14-day MAE of `simple_growth` beside `rolling_mean`, on the counties and the year of White et al."""

import argparse

import pandas as pd

from benchmarks.common import hubcore, hubcore_table, paper_hub

DAYS = 14
SMALLEST_CAPACITY = 25  # the paper leaves out counties with no more beds than this
MODELS = {
    "growth-rolling_mean": ["--plugin", "rolling_mean"],
    "growth-cases": ["--plugin", "simple_growth"],
    "growth-census_only": ["--plugin", "simple_growth", "--set", "cases=null"],
    "growth-state_r": ["--plugin", "simple_growth", "--set", "r_effective=reff_state"],  # looks ahead
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=5, help="days between rounds (default: 5)")
    days = pd.date_range("2021-02-01", "2022-02-01", freq=f"{parser.parse_args().every}D")
    hub = paper_hub("ca-counties")
    beds = pd.read_parquet(hub / "auxiliary-data/hospital_capacity.parquet")
    capacity = beds.groupby("location")["value"].median()
    capacity = capacity[capacity > SMALLEST_CAPACITY]
    filters = [
        "--hub", hub, "--where", "reference_date=" + ",".join(days.strftime("%Y-%m-%d")),
        "--where", "location=" + ",".join(capacity.index), "--where", f"horizon<={DAYS}",
    ]  # fmt: skip
    for model, arguments in MODELS.items():
        hubcore("forecast", model, *arguments, *filters, "--jobs", 1)
    scores = hubcore_table(
        "score", *filters, "--where", "model_id=" + ",".join(MODELS),
        "--by", "location", "--by", "reference_date",
        "--metric", "ae_median", "--metric", "wis", "--metric", "interval_coverage_90",
    )  # fmt: skip
    scores = scores[scores["count"] == DAYS].rename(columns={"ae_median": "mae"})
    scores["per_100_beds"] = 100 * scores["mae"] / scores["location"].map(capacity)
    table = scores.groupby("model_id").agg(
        forecasts=("mae", "size"),
        mae=("mae", "mean"),
        mean_per_100_beds=("per_100_beds", "mean"),
        median_per_100_beds=("per_100_beds", "median"),
        wis=("wis", "mean"),
        coverage_90=("interval_coverage_90", "mean"),
    )
    print(
        f"{len(capacity)} counties, {len(days)} rounds", table.reindex(MODELS).round(2).to_string(), sep="\n"
    )


if __name__ == "__main__":
    main()
