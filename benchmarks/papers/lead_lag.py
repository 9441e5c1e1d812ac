"""Reich et al. (2023), Figure 2, on ca-ma: by how many days each case series leads admissions."""

import pandas as pd

from benchmarks.common import hubcore_table, paper_hub

PAPER = pd.DataFrame(
    [
        ("cases_test_dph", "25", 3, 0.87),
        ("cases_test_dph", "06", 4, 0.81),
        ("cases_report_csse", "25", 0, 0.87),
        ("cases_report_csse", "06", -1, 0.81),
        ("cases_report_dph", "06", 0, 0.82),
    ],
    columns=["signal", "location", "paper_lead_days", "paper_correlation"],
)


def main() -> None:
    signals = f"signals=[{','.join(PAPER['signal'].unique())}]"
    command = ["analyze", "lead_lag", "--hub", paper_hub("ca-ma"), "--set", signals]
    ours = hubcore_table(*command)[["signal", "location", "lead_days", "correlation"]]
    names = {"lead_days": "paper_lead_days", "correlation": "ours_at_paper_lead"}
    every = hubcore_table(*command, "--table", "correlations").rename(columns=names).drop(columns="count")
    print(PAPER.merge(ours).merge(every).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
