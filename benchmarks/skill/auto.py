"""auto and adaptive against the hubs' own ensembles on nine seasons, through the command line.

Usage: python -m benchmarks.skill.auto [--model NAME]... [STUDY ...]
"""

import argparse

import pandas as pd

from benchmarks.common import hubcore, hubcore_table, paper_hub
from benchmarks.skill.recorded import STUDIES, TASK, with_mean

HEADLINE = ["auto", "teams", "teams_and_auto"]
VARIANTS = ["other_seed", "no_signals", "pretrained"]
DAILY_STUDY = "us-covid"
SIGNAL_OPTIONS = {"history": "history", "ili": "history", "ed": "indicator"}
NO_TEAM = "hub-*,FluSight-*,bench-*"
SOME_REFUSED = (0, 1)  # a task that the hub's ensemble has and ours lacks shows in the column missing


class Study:
    def __init__(self, name: str) -> None:
        self.hub = paper_hub(name)
        self.place = [f"--hub={self.hub}"]
        self.scored = ["--where=location!=US", "--where=horizon>=0"]
        self.reference = "hub-ensemble"
        if name.startswith("flusight"):
            self.reference = "FluSight-ensemble"
            self.place.append("--target=wk inc flu hosp")
        if name == DAILY_STUDY:  # the test period of Shandross et al.
            self.reference = "COVIDhub-4_week_ensemble"
            self.place.append("--where=reference_date>=2021-11-01")
            self.scored.append("--where=target_end_date<=2022-10-02")

    def run(self, model: str) -> str:
        """Write the model's forecasts, unless they are up to date, and return its id."""
        signals = [
            f"--set={option}={signal}"
            for signal, option in SIGNAL_OPTIONS.items()
            if (self.hub / f"auxiliary-data/{signal}.parquet").exists()
        ]
        adaptive = ["ensemble", "--plugin=adaptive"]
        command, *flags = {
            "auto": ["forecast", "--plugin=auto", *signals],
            "other_seed": ["forecast", "--plugin=auto", *signals, "--seed=1"],
            "no_signals": ["forecast", "--plugin=auto"],
            "pretrained": ["forecast", "--plugin=pretrained", *signals],
            "teams": [*adaptive, f"--exclude={NO_TEAM},member-*"],
            "teams_and_auto": [*adaptive, f"--exclude={NO_TEAM}"],
        }[model]
        model_id = "member-auto" if model == "auto" else f"bench-{model}"
        hubcore(command, model_id, *self.place, *flags, "--jobs=1", allowed_statuses=SOME_REFUSED)
        return model_id

    def results(self, models: list[str]) -> dict[str, dict[str, float]]:
        """WIS as a share of the reference's on the tasks and levels that both have, and coverage."""
        ids = {model: self.run(model) for model in models}
        chosen = [*self.place, *self.scored, f"--where=model_id={','.join([self.reference, *ids.values()])}"]

        def scores(*flags: str) -> pd.DataFrame:
            rows = hubcore_table("score", *chosen, "--per-forecast", *flags).set_index(["model_id", *TASK])
            return rows.dropna(subset="wis").sort_index()

        natural, log = (scores("--levels=common", f"--scale={scale}") for scale in ("natural", "log"))
        own_levels = scores() if self.reference.startswith("COVIDhub") else natural

        def beside_reference(rows: pd.DataFrame, model_id: str) -> pd.DataFrame:
            return rows.loc[model_id].join(rows.loc[self.reference, "wis"].rename("reference"), how="inner")

        found = {}
        for model, model_id in ids.items():
            pairs, log_pairs = beside_reference(natural, model_id), beside_reference(log, model_id)
            rounds = pairs.groupby("reference_date")[["wis", "reference"]].sum()
            found[model] = {
                "natural": pairs["wis"].sum() / pairs["reference"].sum(),
                "log": log_pairs["wis"].sum() / log_pairs["reference"].sum(),
                "50%": pairs["interval_coverage_50"].mean(),
                "95%": pairs["interval_coverage_95"].mean(),
                "wis": beside_reference(own_levels, model_id)["wis"].mean(),
                "worst round": (rounds["wis"] / rounds["reference"]).max(),
                "missing": len(natural.loc[self.reference]) - len(pairs),
            }
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"by default the nine; or {DAILY_STUDY}")
    parser.add_argument(
        "--model", action="append", choices=HEADLINE + VARIANTS, help=f"by default {HEADLINE}"
    )
    arguments = parser.parse_args()
    if not set(arguments.studies) <= {*STUDIES, DAILY_STUDY}:
        parser.error(f"the studies are {', '.join(STUDIES)} and {DAILY_STUDY}")
    asked = arguments.model or HEADLINE
    models = list(dict.fromkeys(["auto", *asked] if "teams_and_auto" in asked else asked))
    results = {name: Study(name).results(models) for name in arguments.studies or STUDIES}
    for model in models:
        table = with_mean({name: found[model] for name, found in results.items()})
        table.loc["mean", ["wis", "worst round", "missing"]] = None
        print(f"\n{model}\n{table.round(3).to_string(na_rep='')}")


if __name__ == "__main__":
    main()
