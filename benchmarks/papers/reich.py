"""Reich et al., Table 2: `sarix` with the paper's orders, and with the orders that its selection gives here.

The selection ranks 56 orders for each input on the validation period; --skip-selection leaves it out.
"""

import argparse
import itertools
import sys
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.common import hubcore, hubcore_table, paper_hub

TOLERANCE = 0.03
LAST_VALIDATION_ROUND = "2021-06-07"
PERIODS = {
    "validation": {"start": "2020-12-07", "end": LAST_VALIDATION_ROUND, "targets_end": "2021-06-12"},
    "test": {"start": "2021-06-14", "end": "2022-05-30"},
}
ORDERS = [
    [p, d, seasonal_p, seasonal_d]
    for p, d, seasonal_p, seasonal_d in itertools.product(range(5), range(2), range(3), range(2))
    if p or seasonal_p
]
INDICATORS = {"hosp": None, "csse": "cases_report_csse", "dph": "cases_report_dph", "test": "cases_test_dph"}
PAPER = pd.DataFrame(
    [
        ("06", "hosp", "1_1_1_0", 130.0, 124.8, 18),
        ("06", "csse", "4_1_0_0", 130.2, 114.1, 6),
        ("06", "dph", "4_1_0_0", 139.3, 115.4, 8),
        ("06", "test", "2_0_0_1", 141.3, 104.8, 1),
        ("25", "csse", "4_1_0_0", 24.1, 18.6, 8),
        ("25", "hosp", "1_0_1_1", 26.4, 19.6, 16),
        ("25", "test", "1_0_1_1", 29.2, 17.2, 1),
    ],
    columns=["location", "input", "order", "paper_test_wis", "paper_validation_wis", "paper_rank"],
)


def configured_hub() -> Path:
    hub = paper_hub("ca-ma")
    forecasters = {
        f"sarix-{name}": {
            "plugin": "sarix",
            "options": {"indicator": indicator},
            "grid": {"order": ORDERS},
            "where": ["location=06"] if name == "dph" else [],  # only California has this signal
        }
        for name, indicator in INDICATORS.items()
    }
    settings = {"version": 1, "periods": PERIODS, "forecasters": forecasters}
    (hub / "hub-config/hubcore.yml").write_text(yaml.safe_dump(settings, default_flow_style=None))
    return hub


def forecast_all_rounds(hub: Path, rows: pd.DataFrame) -> None:
    for model in ("sarix-" + rows["input"] + "_" + rows["order"]).unique():
        hubcore("forecast", model, "--hub", hub, "--jobs", 1)


def ranking(hub: Path) -> pd.DataFrame:
    table = hubcore_table("select", "--hub", hub, "--models", "sarix-*", "--by", "location")
    return table.join(table["model_id"].str.extract(r"sarix-(?P<input>[a-z]+)_(?P<order>.*)"))


def run_selection(hub: Path) -> pd.DataFrame:
    """The best order for each location and input, with its rank among all inputs."""
    for name in INDICATORS:
        # Status 1: the highest orders are refused in a few rounds.
        where = f"reference_date<={LAST_VALIDATION_ROUND}"
        hubcore(
            "forecast", f"sarix-{name}", "--hub", hub, "--jobs", 1, "--where", where, allowed_statuses=(0, 1)
        )
    best = ranking(hub).groupby(["location", "input"]).head(1)[["location", "input", "order"]]
    forecast_all_rounds(hub, best)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-selection", action="store_true")
    selecting = not parser.parse_args().skip_selection
    hub = configured_hub()
    forecast_all_rounds(hub, PAPER)
    best = run_selection(hub) if selecting else None
    scores = ranking(hub)[["location", "input", "order", "test_wis", "validation_wis", "validation_rank"]]

    table = PAPER.merge(scores)
    table["off_percent"] = 100 * (table["test_wis"] / table["paper_test_wis"] - 1)
    shown = table if selecting else table.drop(columns=["paper_rank", "validation_rank"])
    print("The paper's orders", shown.round(1).to_string(index=False), sep="\n")
    if best is not None:
        print("\nThe orders selected here", best.merge(scores).round(1).to_string(index=False), sep="\n")
    if len(table) < len(PAPER) or not (table["off_percent"].abs() <= 100 * TOLERANCE).all():
        sys.exit(f"A test-period WIS is more than {TOLERANCE:.0%} from the paper's.")


if __name__ == "__main__":
    main()
