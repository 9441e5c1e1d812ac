"""Dautel et al. (2023) on us-peaks: our events beside their Table 2, and our Table 3 beside theirs."""

import shutil
from collections import Counter

import pandas as pd

from benchmarks.common import SHARED, WORK, hubcore, hubcore_table, paper_hub

# Table 2, by FIPS code. New York's wave is listed there but not scored.
DEATH_EVENTS = ["17", "22", "24", "25", "26", "42", "04", "12", "13", "48"]
NEW_YORK = "36"
HOSPITAL_EVENTS = ["22", "34", "01", "04", "06", "08", "09", "22", "25", "32", "45", "48"]
LAST_PEAK = "2020-09-30"  # the paper takes spring and summer waves only

# Table 3, deaths: mean, standard deviation and number of events.
TABLE_3 = {
    "cumulative_average_error": {
        "IHME": (0.42, 0.12, 10), "YYG": (0.33, 0.12, 10), "UTexas": (0.65, 0.13, 8), "LANL": (0.38, 0.11, 8),
    },
    "peak_in_future_accuracy": {
        "IHME": (0.81, 0.13, 10), "YYG": (0.66, 0.26, 10), "UTexas": (0.52, 0.24, 4), "LANL": (0.38, 0.29, 8),
    },
    "peak_in_past_accuracy": {
        "IHME": (0.79, 0.34, 10), "YYG": (0.90, 0.28, 10), "UTexas": (0.91, 0.09, 4), "LANL": (1.00, 0.00, 8),
    },
}  # fmt: skip


def show_events(hub, listed: list[str], min_peak: int) -> None:
    events = hubcore_table(
        "analyze", "peaks", "--hub", hub, "--set", f"min_peak={min_peak}", "--table", "events"
    )
    events = events[events["peak_date"] <= LAST_PEAK]
    names = pd.read_csv(hub / "auxiliary-data/locations.csv", index_col="location")["location_name"]
    events = events.assign(state=events["location"].map(names), in_paper=events["location"].isin(listed))
    columns = ["state", "in_paper", "peak_date_lower", "peak_date_upper", "peak_magnitude", "recovery_date"]
    print(events[[*columns, "knots", "r_hat", "ess"]].round(3).to_string(index=False))
    missed = sorted(names[list(Counter(listed) - Counter(events["location"]))])
    print(f"In the paper but not detected: {', '.join(missed) or 'none'}\n")


def hospital_hub():
    """us-peaks with the hospital census as its observations, which is all that detection reads."""
    hub = WORK / "us-peaks-census"
    shutil.copytree(paper_hub("us-peaks"), hub, dirs_exist_ok=True)
    census = pd.read_parquet(SHARED / "data/us-peaks/hospital_census.parquet")
    census.assign(target="inc death").to_parquet(hub / "target-data/time-series.parquet")
    return hub


def table_3(scores: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (score, model, *paper, *scores.loc[scores["model_id"] == model, score].agg(["mean", "std", "count"]))
        for score, models in TABLE_3.items()
        for model, paper in models.items()
    ]
    table = pd.DataFrame(rows, columns=["score", "model", "paper", "paper_sd", "paper_n", "ours", "sd", "n"])
    return table.astype({"n": int}).assign(
        within_sd=(table["ours"] - table["paper"]).abs() <= table["paper_sd"]
    )


def main() -> None:
    hub = paper_hub("us-peaks")
    print("Table 2, deaths")
    show_events(hub, [*DEATH_EVENTS, NEW_YORK], 50)
    print("Table 2, hospital census")
    show_events(hospital_hub(), HOSPITAL_EVENTS, 1000)

    command = ["analyze", "peaks", "--hub", hub, "--where", f"location={','.join(DEATH_EVENTS)}"]
    scores = hubcore_table(*command, "--table", "scores").query("peak_date <= @LAST_PEAK")
    scores["model_id"] = scores["model_id"].str.removesuffix("-deaths")
    print("Table 3", table_3(scores).round(2).to_string(index=False), sep="\n")
    spring = table_3(scores.query("peak_date < '2020-06-01'")).query("model == 'UTexas'")
    print("\nUTexas on the spring waves alone", spring.round(2).to_string(index=False), sep="\n")
    print(
        "\nEvery score", scores.groupby("model_id").mean(numeric_only=True).T.round(2).to_string(), sep="\n"
    )
    cost = hubcore(*command)
    print(f"\nThe command takes {cost.cpu_seconds:.1f} s of CPU time and {cost.peak_megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
