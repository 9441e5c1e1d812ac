"""Complete submissions: the skill of derived targets, the realism of paths, and what they cost.

python -m benchmarks.skill.derived [targets] [paths] [cost]
"""

import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import WORK, Measured, hubcore, hubcore_table, paper_hub
from hubcore import read_forecasts, read_observations
from hubcore_plugins.scorers.sample_scores import energy_score, variogram_score

HISTORY = {"flusight-peaks": "ili", "covid-2024": "history"}
SCORES = [
    ("wk flu hosp rate change", "rps", "natural"),
    ("peak inc flu hosp", "wis", "natural"),
    ("peak inc flu hosp", "wis", "log"),
    ("peak week inc flu hosp", "rps", "natural"),
]
SAMPLES = {
    "output_type_id_params": {
        "type": "integer",
        "min_samples_per_task": 100,
        "max_samples_per_task": 100,
        "compound_taskid_set": ["reference_date", "location", "target"],
    },
    "is_required": False,
    "value": {"type": "integer", "minimum": 0},
}


def adopted(name: str, variant: str, edit: Callable[[list[dict]], list[dict]] = list) -> Path:
    """A copy of a hub with its model tasks edited, and of its models only the hub's own."""
    hub, original = WORK / f"{name}-{variant}", paper_hub(name)
    if not hub.exists():
        teams = [path.name for path in (original / "model-output").iterdir()]
        others = [team for team in teams if not team.endswith(("FluSight-ensemble", "-baseline"))]
        shutil.copytree(original, hub, ignore=shutil.ignore_patterns(*others))
        config = json.loads((hub / "hub-config/tasks.json").read_text(encoding="utf-8"))
        config["rounds"][0]["model_tasks"] = edit(config["rounds"][0]["model_tasks"])
        (hub / "hub-config/tasks.json").write_text(json.dumps(config), encoding="utf-8")
        hubcore("adopt", "--hub", hub, allowed_statuses=(0, 1))
    return hub


def only_quantiles(tasks: list[dict]) -> list[dict]:
    stepped = [task for task in tasks if task["target_metadata"][0]["is_step_ahead"]]
    return [
        task | {"output_type": {"quantile": task["output_type"]["quantile"]}}
        for task in stepped
        if "quantile" in task["output_type"]
    ]


def with_samples(tasks: list[dict]) -> list[dict]:
    return [task | {"output_type": task["output_type"] | {"sample": SAMPLES}} for task in tasks]


def forecast(hub: Path, name: str, model: str = "team-auto", *flags: str) -> Measured:
    return hubcore("forecast", model, "--set", f"history={HISTORY[name]}", "--hub", hub, "--jobs", 1, *flags)


def cost() -> None:
    name = "flusight-peaks"
    hubs = (adopted(name, "complete"), adopted(name, "quantiles", only_quantiles))
    complete, alone = (forecast(hub, name, "team-auto", "--force").cpu_seconds for hub in hubs)
    print(f"All targets {complete:.0f} CPU s, quantiles alone {alone:.0f}: {complete / alone:.2f} times")


def targets() -> None:
    name = "flusight-peaks"
    hub, models = adopted(name, "complete"), ["team-auto", "team-seasonal"]
    for model in models:
        print(forecast(hub, name, model).stdout, end="")
    # The ensemble skipped the round for which no data were published.
    files = (hub / "model-output/FluSight-ensemble").iterdir()
    shared_rounds = f"reference_date={','.join(sorted(file.name[:10] for file in files))}"
    for target, metric, scale in SCORES:
        filters = [
            "--where",
            "location!=US",
            "--where",
            f"model_id={','.join(['FluSight-ensemble', *models])}",
        ]
        filters += ["--where", shared_rounds]
        board = hubcore_table(
            "score", "--hub", hub, "--target", target, "--scale", scale, "--jobs", 1, *filters
        )
        board = board.set_index("model_id")[[metric, "count"]]
        board["share"] = board[metric] / board.loc["FluSight-ensemble", metric]
        print(f"\n{target}, {scale} scale\n{board.round(4).to_string()}")


def paths() -> None:
    """Sorting each horizon's samples gives the paths that keep their rank."""
    hubs = {"flusight-peaks": adopted("flusight-peaks", "complete")}
    hubs["covid-2024"] = adopted("covid-2024", "samples", with_samples)
    for name, hub in hubs.items():
        forecast(hub, name)
        rows = read_forecasts(hub, where=["model_id=team-auto", "location!=US", "horizon>=0"])
        rows = rows[rows["output_type"] == "sample"].astype({"location": str, "target": str})
        truth = read_observations(hub, target=rows["target"].iloc[0])
        scores = []
        for (_, location), samples in rows.groupby(["reference_date", "location"]):
            drawn = samples.pivot(index="target_end_date", columns="output_type_id", values="value")
            observed = truth[location].reindex(drawn.index).to_numpy()[None]
            scores.append(
                {
                    (score.__name__, kind): score(observed, values[None], np.arange(drawn.shape[1]))[0]
                    for score in (variogram_score, energy_score)
                    for kind, values in (
                        ("paths", drawn.to_numpy()),
                        ("keeping rank", np.sort(drawn, axis=1)),
                    )
                }
            )
        table = pd.DataFrame(scores).dropna()
        means = pd.Series(table.mean().to_dict()).unstack()
        means["ratio"] = means["paths"] / means["keeping rank"]
        print(f"\n{name}, {len(table):,} forecasts\n{means.round(3).to_string()}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, targets, paths)}
    for part in sys.argv[1:] or parts:
        parts[part]()
