"""The auto forecaster against the hubs' own ensembles, its cost, and what each of its parts adds.

Usage: python -m benchmarks.skill.auto [--no-ablation] [STUDY ...]
"""

import argparse
from dataclasses import dataclass

import pandas as pd

from benchmarks.common import hubcore, hubcore_table, paper_hub

TASK = ["reference_date", "location", "horizon"]
COST = "cost"
ABLATIONS = {
    "no_nowcast": ["--set=nowcast=false"],
    "no_seir": ["--set=weights={boosted: 1}"],
    "no_boosted": ["--set=weights={seir: 1}"],
    "with_thief": ["--set=weights={boosted: 2, seir: 1, thief: 0.6}"],
}


@dataclass(frozen=True)
class Study:
    hub: str
    target: str
    ensemble: str
    rounds: tuple[str, ...]
    scored: str
    options: tuple[str, ...] = ()


def covid(rounds: str, scored: str) -> Study:
    return Study("us-covid", "inc hosp", "COVIDhub-4_week_ensemble", (f"--where={rounds}",), scored)


def flu(hub: str, first: str, last: str) -> Study:
    rounds = (f"--where=reference_date>={first}", f"--where=reference_date<={last}")
    return Study(hub, "wk inc flu hosp", "FluSight-ensemble", rounds, "horizon>=0", ("--set=history=ili",))


STUDIES = {
    "covid-2021": covid("reference_date<2021-11-01", "target_end_date<2021-11-01"),
    "flu-2023": flu("flusight-2023", "2023-10-14", "2024-05-04"),
    "covid-2022": covid("reference_date>=2021-11-01", "target_end_date<=2022-10-02"),
    "flu-2024": flu("flusight", "2024-11-23", "2025-05-31"),
}


def variants(study: Study, ablation: bool) -> dict[str, list[str]]:
    """The flags of each forecaster, by its name."""
    whole = ["--plugin=auto", *study.options]
    if not ablation:
        return {"auto": whole}
    found = {"auto": whole} | {name: [*whole, *flags] for name, flags in ABLATIONS.items()}
    found["no_seir_no_trees"] = ["--plugin=boosted", *study.options, "--set=trees=0", "--correct=nowcast"]
    if study.options:
        found["no_history"] = ["--plugin=auto"]
    return found | {"thief": ["--plugin=thief"], "thief_nowcast": ["--plugin=thief", "--correct=nowcast"]}


def accuracy(study: Study, forecasters: dict[str, list[str]]) -> pd.DataFrame:
    """WIS on each model's own levels, and as a share of the ensemble's on the levels that both have."""
    place = [f"--hub={paper_hub(study.hub)}", f"--target={study.target}", *study.rounds]
    for name, flags in forecasters.items():
        # Status 1 is a refused location, which shows in the count.
        hubcore("forecast", f"bench-{name}", *place, *flags, "--jobs=1", allowed_statuses=(0, 1))
    models = [study.ensemble, *(f"bench-{name}" for name in forecasters)]
    chosen = [*place, *(f"--where={rule}" for rule in (study.scored, "location!=US"))]

    def scores(*flags: str) -> pd.api.typing.DataFrameGroupBy:
        listed = f"--where=model_id={','.join(models)}"
        rows = hubcore_table("score", *chosen, listed, "--per-forecast", *flags)
        theirs = rows.loc[rows["model_id"] == study.ensemble, [*TASK, "wis"]]
        return rows.merge(theirs.rename(columns={"wis": "ensemble"}), on=TASK).groupby("model_id")

    own = scores()
    table = own[["wis", "ae_median", "interval_coverage_50", "interval_coverage_95"]].mean()
    for scale in ("natural", "log"):
        totals = scores("--metric=wis", "--levels=common", f"--scale={scale}")[["wis", "ensemble"]].sum()
        table[f"share_{scale}"] = totals["wis"] / totals["ensemble"]
    return table.assign(count=own.size()).loc[models]


def cost() -> pd.DataFrame:
    """CPU seconds for one round of us-covid: a command of its own, and each further round of a backtest."""
    place = [f"--hub={paper_hub('us-covid')}", "--jobs=1", "--force"]

    def seconds(plugin: str, first_round: str) -> float:
        rounds = f"--where=reference_date>={first_round}"
        return hubcore("forecast", f"cost-{plugin}", f"--plugin={plugin}", *place, rounds).cpu_seconds

    seconds("thief", "2022-09-26")  # compiles its kernel, once for an installation
    rows = {}
    for plugin in ("thief", "auto"):
        one, nine = seconds(plugin, "2022-09-26"), seconds(plugin, "2022-08-01")
        rows[plugin] = {"one_round": one, "further_round": (nine - one) / 8}
    table = pd.DataFrame(rows)
    return table.assign(ratio=table["auto"] / table["thief"])


def main() -> None:
    names = [*STUDIES, COST]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {names}; all by default")
    parser.add_argument("--no-ablation", dest="ablation", action="store_false", help="run auto alone")
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(names):
        parser.error(f"the studies are {', '.join(names)}")
    for name in arguments.studies or names:
        study = STUDIES.get(name)
        table = accuracy(study, variants(study, arguments.ablation)) if study else cost()
        print(f"\n{name}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
