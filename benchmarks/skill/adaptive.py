"""The adaptive ensemble against the hubs' own, and what each of its parts adds.

Usage: python -m benchmarks.skill.adaptive [--no-ablation] [STUDY ...]
"""

import argparse
from dataclasses import dataclass

import pandas as pd

from benchmarks.common import hubcore, hubcore_table, paper_hub

TASK = ["reference_date", "location", "horizon"]
PARTS = [
    "weights",
    "fence",
    "disagreement",
    "shared_spread",
    "growth",
    "acceleration",
    "surprise",
    "calibration",
]
COVID_ENSEMBLE = "COVIDhub-4_week_ensemble"
COVID_TEAMS = ["CU-select", "GT-DeepCOVID", "JHUAPL-Bucky", "USC-SI_kJalpha"]


@dataclass(frozen=True)
class Study:
    """``built`` selects the members and rounds of the ensembles, ``scored`` the tasks that count."""

    hub: str
    reference: str
    target: str
    built: tuple[str, ...]
    scored: tuple[str, ...] = ("--where=horizon>=0",)


STUDIES = {
    "flu-2023": Study("flusight-2023", "FluSight-ensemble", "wk inc flu hosp", ("--exclude=FluSight-*",)),
    "covid-2021": Study(
        "us-covid",
        COVID_ENSEMBLE,
        "inc hosp",
        (f"--members={COVID_ENSEMBLE}", "--members=COVIDhub-baseline", "--where=reference_date<2021-11-01"),
        ("--where=reference_date<2021-11-01",),
    ),
    "flu-2024": Study("flusight", "FluSight-ensemble", "wk inc flu hosp", ("--exclude=FluSight-*",)),
    "covid-2022": Study(
        "us-covid",
        COVID_ENSEMBLE,
        "inc hosp",
        (*(f"--members={team}" for team in COVID_TEAMS), "--where=reference_date>=2021-11-01"),
        ("--where=reference_date>=2021-11-01", "--where=target_end_date<=2022-10-02"),
    ),
}


def variants(ablation: bool) -> dict[str, list[str]]:
    """The flags of each ensemble, by its name."""
    found = {"adaptive": ["--plugin=adaptive"]}
    if ablation:
        found |= {f"no_{part}": ["--plugin=adaptive", f"--set=without=[{part}]"] for part in PARTS}
        found |= {name: [f"--plugin={name}"] for name in ("median", "linear_pool", "trained")}
    return found


def run(study: Study, ensembles: dict[str, list[str]]) -> pd.DataFrame:
    """Each ensemble's WIS as a share of the reference's, and its coverage, on the reference's tasks."""
    place = [f"--hub={paper_hub(study.hub)}", f"--target={study.target}"]
    for name, flags in ensembles.items():
        hubcore("ensemble", f"bench-{name}", *place, *flags, *study.built, "--jobs=1")
    models = [study.reference, *(f"bench-{name}" for name in ensembles)]
    chosen = [*place, *study.scored, "--where=location!=US", f"--where=model_id={','.join(models)}"]
    results = {}
    for scale in ("natural", "log"):
        scores = hubcore_table("score", *chosen, "--per-forecast", f"--scale={scale}")
        reference = scores[scores["model_id"] == study.reference][[*TASK, "wis"]]
        shared = scores.merge(reference, on=TASK, suffixes=("", "_reference")).groupby("model_id")
        results[scale] = shared["wis"].sum() / shared["wis_reference"].sum()
    results |= {f"{width}%": shared[f"interval_coverage_{width}"].mean() for width in (50, 95)}
    return pd.DataFrame({**results, "count": shared.size()}).loc[models]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--no-ablation", action="store_true", help="run the adaptive ensemble alone")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()}; choose from {', '.join(STUDIES)}")
    for name in arguments.studies or STUDIES:
        table = run(STUDIES[name], variants(not arguments.no_ablation))
        print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
