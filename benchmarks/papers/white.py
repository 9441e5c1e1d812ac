"""White et al. (2023) on ca-counties, with our models in place of CalCAT's archive, which is not public.

It forecasts each day from 2021-02-01 to 2022-02-01, then ranks, runs the tournament and fits the forest.
"""

import argparse

import pandas as pd
import yaml

from benchmarks.common import hubcore, hubcore_table, paper_hub
from hubcore import analyze

ROUNDS = pd.date_range("2021-02-01", "2022-02-01")
WAVES = {
    "Alpha": ("2021-04-22", "2021-06-01"),
    "Delta": ("2021-06-21", "2021-09-01"),
    "Omicron": ("2021-12-21", "2022-02-01"),
}
FOREST_ACCURACY = {7: 0.61, 14: 0.66, 21: 0.68}  # the paper's, by window
FORECASTERS = ["covidnearterm", "simple_growth", "rolling_mean", "arima"]
MODELS = [f"white-{name}" for name in (*FORECASTERS, "calcat")]
VARIANTS = ["alpha", "gamma", "delta", "omicron"]
VARIANT_FILE = "auxiliary-data/variant_shares.parquet"

SETTINGS = {
    "version": 1,
    "signals": {
        "vaccination": {"value": "cumulative_fully_vaccinated"},
        "r_effective": {"file": "auxiliary-data/reff_county_columbia.parquet", "date": "release_date"},
        **{
            name: {"file": VARIANT_FILE, "location": "region", "where": {"variant": name}}
            for name in VARIANTS
        },
    },
    "forecasters": {f"white-{name}": {"plugin": name} for name in FORECASTERS},
    # As on CalCAT, the baseline is no member.
    "ensembles": {
        "white-calcat": {"plugin": "calcat", "members": [m for m in MODELS[:-1] if "rolling" not in m]}
    },
    "analyses": {
        "ranks": {},
        "tournament": {},
        "winners": {
            "options": {
                "signals": ["r_effective", *VARIANTS],
                "per_capita": ["vaccination"],
                "covariates": "auxiliary-data/usda_covariates.csv",
            }
        },
    },
}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="Use every N-th daily round.")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    hub = paper_hub("ca-counties")
    (hub / "hub-config/hubcore.yml").write_text(yaml.safe_dump(SETTINGS, sort_keys=False))
    days = ",".join(ROUNDS[:: arguments.every].strftime("%Y-%m-%d"))
    tasks = [f"reference_date={days}", f"horizon<={max(FOREST_ACCURACY)}"]
    common = ["--hub", hub, *(f"--where={condition}" for condition in tasks)]
    for model in MODELS:
        verb = "ensemble" if model in SETTINGS["ensembles"] else "forecast"
        cost = hubcore(verb, model, *common, "--jobs", arguments.jobs, allowed_statuses=(0, 1))
        print(f"{model}: {cost.cpu_seconds:.0f} s of CPU time. {cost.stdout.strip()}", flush=True)

    ours = f"model_id={','.join(MODELS)}"
    for wave, (start, end) in WAVES.items():
        period = [f"--where=reference_date>={start}", f"--where=reference_date<={end}"]
        show(f"Ranks, {wave}, 14 days", hubcore_table("analyze", "ranks", *common, "--where", ours, *period))
    cost = hubcore("analyze", "ranks", *common, "--where", ours)
    print(
        f"\nRanks, all rounds: {cost.cpu_seconds:.0f} s of CPU time, "
        f"{cost.peak_megabytes:.0f} MB\n{cost.stdout}"
    )
    pair = "--where=model_id=white-covidnearterm,UCSF-COVIDNearTerm"
    show(
        "Ours against the archived COVIDNearTerm",
        hubcore_table("analyze", "tournament", *common, pair, "--table", "pairs"),
    )

    # A command prints one table, so these use the API, which gives all of an analysis's tables at once.
    for window, paper in FOREST_ACCURACY.items():
        chosen = {"options": {"days": window}, "where": [*tasks, ours]}
        tables = analyze(hub, "tournament", **chosen).tables
        led = tables["by_location"].drop_duplicates("location")["model_id"].value_counts()
        show(
            f"Tournament, {window} days",
            tables["summary"].join(led.rename("counties_led"), on="model_id").fillna(0),
        )
        tables = analyze(hub, "winners", **chosen).tables
        show(f"Forest, {window} days (the paper's accuracy: {paper})", tables["accuracy"])
        show("Importances", tables["importances"].groupby("split").head(6))
        show("Log error on population", tables["population"])


if __name__ == "__main__":
    main()
