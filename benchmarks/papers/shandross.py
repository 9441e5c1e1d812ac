"""Shandross et al. (2025) on us-covid: 14 THieF models, 4 ARIMA models and their ensembles.

Prints our scores beside the paper's Table 2 (validation) and Table 4 (test), and what
`hubcore select` picks. The models are in shandross.yml. A second run resumes the first.
"""

import shutil
from pathlib import Path

import pandas as pd

from benchmarks.common import WORK, hubcore, hubcore_table, paper_hub

STATES = ("--where", "location!=US")

# WIS, MAE, and coverage of the 50% and 95% intervals.
TABLE_2 = {
    "ensemble-trained_1": (31.33, 47.44, 0.53, 0.94),
    "ensemble-trained_3": (30.90, 47.25, 0.54, 0.94),
    "ensemble-trained_6p5": (30.77, 47.20, 0.53, 0.94),
    "ensemble-trained_10": (30.73, 47.22, 0.53, 0.93),
    "ensemble-trained_15": (30.74, 47.28, 0.52, 0.93),
    "ensemble-trained_20": (30.77, 47.33, 0.52, 0.93),
    "ensemble-trained_25": (30.81, 47.37, 0.51, 0.93),
    "ensemble-mean": (34.29, 47.65, 0.53, 0.94),
    "ensemble-arima": (32.46, 49.06, 0.54, 0.91),
    "thief-weeks_1_fourth_root": (32.68, 50.06, 0.48, 0.91),
    "thief-weeks_2_fourth_root": (32.94, 50.26, 0.47, 0.91),
    "thief-weeks_3_fourth_root": (34.62, 52.71, 0.46, 0.90),
    "thief-weeks_4_fourth_root": (34.10, 51.50, 0.46, 0.90),
    "thief-weeks_6_fourth_root": (31.65, 48.11, 0.46, 0.91),
    "thief-weeks_8_fourth_root": (33.84, 51.14, 0.43, 0.89),
    "thief-weeks_12_fourth_root": (84.32, 54.49, 0.41, 0.86),
    "thief-weeks_1_none": (33.74, 49.21, 0.58, 0.90),
    "thief-weeks_2_none": (33.26, 48.03, 0.57, 0.90),
    "thief-weeks_3_none": (34.96, 52.08, 0.54, 0.90),
    "thief-weeks_4_none": (35.63, 52.82, 0.53, 0.89),
    "thief-weeks_6_none": (32.26, 48.67, 0.54, 0.92),
    "thief-weeks_8_none": (34.76, 52.06, 0.51, 0.90),
    "thief-weeks_12_none": (39.14, 59.06, 0.42, 0.89),
    "arima-season_1_fourth_root": (36.91, 55.43, 0.46, 0.89),
    "arima-season_7_fourth_root": (36.35, 54.55, 0.46, 0.90),
    "arima-season_1_none": (39.41, 56.38, 0.54, 0.88),
    "arima-season_7_none": (36.29, 51.91, 0.57, 0.89),
}
TABLE_4 = {
    "ensemble-trained_3": (35.62, 51.57, 0.56, 0.91),
    "ensemble-mean": (35.91, 51.80, 0.57, 0.91),
    "ensemble-arima": (42.06, 56.87, 0.60, 0.86),
    "thief-weeks_6_fourth_root": (34.55, 50.12, 0.51, 0.90),
    "thief-weeks_12_fourth_root": (35.25, 51.35, 0.50, 0.89),
    "thief-weeks_6_none": (39.51, 56.87, 0.55, 0.88),
    "arima-season_1_none": (42.92, 58.04, 0.60, 0.86),
    "arima-season_7_none": (43.54, 58.94, 0.60, 0.87),
}
COLUMNS = {"wis": "wis", "ae_median": "mae", "interval_coverage_50": "50%", "interval_coverage_95": "95%"}
TOLERANCES = {"thief-weeks_6_fourth_root": 0.03, "ensemble-trained_3": 0.05}


def beside(scores: pd.DataFrame, paper: dict[str, tuple[float, ...]]) -> pd.DataFrame:
    ours = scores.set_index("model_id")[["count", *COLUMNS]].rename(columns=COLUMNS)
    theirs = pd.DataFrame(paper, index=[f"paper {name}" for name in COLUMNS.values()]).T
    table = ours.join(theirs).sort_values("wis")
    return table.assign(**{"wis change %": 100 * (table["wis"] / table["paper wis"] - 1)})


def main() -> None:
    hub = WORK / "shandross"  # apart from us-covid, whose models other benchmarks combine
    for folder in ("hub-config", "target-data", "auxiliary-data"):
        shutil.copytree(paper_hub("us-covid") / folder, hub / folder, dirs_exist_ok=True)
    shutil.copyfile(Path(__file__).with_suffix(".yml"), hub / "hub-config/hubcore.yml")
    run = hubcore("run", "--hub", hub, "--jobs", 1, *(f"--skip={s}" for s in ("validate", "score", "report")))
    print(f"Forecasts and ensembles: {run.cpu_seconds / 60:.1f} minutes of CPU time")

    metrics = [f"--metric={name}" for name in COLUMNS]
    scores = hubcore_table("score", "--hub", hub, "--by", "period", *metrics, *STATES)
    validation = beside(scores[scores["period"] == "validation"], TABLE_2)
    test = beside(scores[scores["period"] == "test"], TABLE_4)
    for title, table in (("Table 2, validation", validation), ("Table 4, test", test)):
        print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}")

    selection = hubcore_table("select", "--hub", hub, "--models", "thief-*", *STATES)
    print(
        f"\nThe THieF model to select; the paper's has 6 weeks and the fourth root\n{selection.to_string()}\n"
    )
    for model_id, tolerance in TOLERANCES.items():
        ours, theirs = test.loc[model_id, ["wis", "paper wis"]]
        verdict = "within" if abs(ours / theirs - 1) <= tolerance else "NOT within"
        print(f"{model_id}: test WIS {ours:.2f}, {verdict} {tolerance:.0%} of the paper's {theirs:.2f}")


if __name__ == "__main__":
    main()
