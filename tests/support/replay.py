"""FluSight 2024-25 as a live hub: each release from a server, each round's submissions in turn."""

import datetime as dt
import hashlib
import json
import shutil

import pandas as pd

from support.hubs import edit_tasks
from support.repository import commit
from support.shared import FLUSIGHT
from support.socrata import Server

BASELINE = "replay-baseline"
FIRST_ROUND = dt.date(2024, 11, 23)
SEASON = [FIRST_ROUND + dt.timedelta(weeks=week) for week in range(28)]
SETTINGS = """\
version: 1
update:
  sources:
    nhsn:
      socrata: {address}
      target: wk inc flu hosp
      columns: {{date: weekendingdate, location: jurisdiction, value: totalconfflunewadm}}
      rename: {{jurisdiction: {{USA: US}}}}
forecasters:
  replay-baseline: {{plugin: baseline, target: wk inc flu hosp, metadata: {metadata}}}
ensembles:
  replay-median: {{plugin: median, exclude: ["FluSight-*"], target: wk inc flu hosp, metadata: {metadata}}}
score: {{target: wk inc flu hosp}}
validation: {{allow_extra_dates: true}}
"""
METADATA = {
    "team_name": "Replay",
    "model_contributors": [{"name": "hubcore", "affiliation": "hubcore", "email": "hub@example.org"}],
    "license": "CC-BY-4.0",
    "designated_model": False,
    "data_inputs": "NHSN",
    "methods_long": "A replay.",
    "ensemble_of_models": False,
    "ensemble_of_hub_models": False,
}


def copy(folder, *names):
    for name in names:
        shutil.copytree(FLUSIGHT / name, folder / name, copy_function=shutil.copyfile)
        (folder / name).chmod(0o755)


def write_settings(hub, address):
    text = SETTINGS.format(address=address, metadata=json.dumps(METADATA))
    (hub / "hub-config/hubcore.yml").write_text(text, encoding="utf-8")


def list_first_round(tasks):
    for task in (task for entry in tasks["rounds"] for task in entry["model_tasks"]):
        task["task_ids"]["reference_date"]["optional"] = [str(FIRST_ROUND)]
        if task["target_metadata"][0]["target_type"] == "date":  # the config lists next season's peaks
            task["output_type"]["pmf"]["output_type_id"]["required"] = list(map(str, SEASON))


def start_hub(hub, series):
    """The hub before its first round: one round is listed, and the data end a week too early for it."""
    copy(hub, "hub-config", "auxiliary-data", "model-metadata")
    edit_tasks(hub, list_first_round)
    start = FIRST_ROUND - dt.timedelta(weeks=2)
    first = series[(series["as_of"] == series["as_of"].min()) & (series["target_end_date"] <= start)]
    (hub / "target-data").mkdir()
    first.assign(as_of=start).to_parquet(hub / "target-data/time-series.parquet", index=False)


def as_nhsn(series, day):
    """The latest release before a day, in the columns and codes of the CDC's data set."""
    rows = series[series["as_of"] == series["as_of"][series["as_of"] < day].max()]
    places = pd.read_csv(FLUSIGHT / "auxiliary-data/locations.csv", dtype=str).set_index("location")
    return pd.DataFrame(
        {
            "weekendingdate": rows["target_end_date"].astype(str) + "T00:00:00.000",
            "jurisdiction": rows["location"].map(places["abbreviation"]).replace("US", "USA"),
            "totalconfflunewadm": rows["observation"],
        }
    )


def digests(hub):
    files = (path for folder in ("model-output", ".hubcore/runs") for path in (hub / folder).rglob("*.*"))
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


def replay(folder, hubcore, weeks=None, teams="*"):
    """Yield each week's findings. ``hubcore`` runs a command, and returns its status and output."""
    hub, backtest = folder / "live", folder / "backtest"
    series = pd.read_parquet(FLUSIGHT / "target-data/time-series.parquet")
    rounds = SEASON[:weeks]
    start_hub(hub, series)
    copy(backtest, "hub-config", "auxiliary-data", "target-data")
    with Server(most_rows=5000) as server:
        for each in (hub, backtest):
            write_settings(each, server.resource)
        span = ("--where", f"reference_date>={rounds[0]}", "--where", f"reference_date<={rounds[-1]}")
        hubcore("forecast", BASELINE, "--hub", backtest, "--jobs", 1, *span)
        commit(hub, FIRST_ROUND - dt.timedelta(weeks=1))
        for round_id in rounds:
            deadline, earlier = round_id - dt.timedelta(days=3), digests(hub)
            now = ("--hub", hub, "--at", f"{deadline}T17:00:00Z")
            server.table = as_nhsn(series, deadline)
            steps = {"update": hubcore("update", *now)}
            for file in FLUSIGHT.glob(f"model-output/{teams}/{round_id}-*"):
                (target := hub / file.relative_to(FLUSIGHT)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target)
            steps["run"] = hubcore("run", *now, "--jobs", 1, "--skip", "validate", "--skip", "report")
            commit(hub, deadline)
            steps["validate"] = hubcore("validate", *now, "--since", "HEAD~1")
            name, later = f"model-output/{BASELINE}/{round_id}-{BASELINE}.*", digests(hub)
            live, backtested = (next(h.glob(name), None) for h in (hub, backtest))
            yield {
                "round": round_id,
                "new files": len(later) - len(earlier),
                "earlier files changed": sum(later.get(path) != mark for path, mark in earlier.items()),
                "baseline as backtested": live
                and backtested
                and live.read_bytes() == backtested.read_bytes(),
                **{step: status for step, (status, _) in steps.items()},
                "output": "\n".join(output for _, output in steps.values()),
            }
