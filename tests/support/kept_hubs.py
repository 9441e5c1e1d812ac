"""The tiny hub with its observations kept in other ways than the hubverse time series."""

import json

import pandas as pd

import hubcore
from hubcore.hub.hub import Hub
from hubcore.inference.resolve import EVERYTHING, VERSIONS, resolve
from hubcore.plugin.registry import temporarily
from support.hubs import edit_tasks
from support.probes import flat
from support.tiny_hub import LOCATIONS, make_tiny_hub, observations, quantile_rows, submit

DAY = pd.Timedelta(days=1)


def final(target="cases"):
    """The last version of the tiny hub's series."""
    rows = observations(target).drop_duplicates(["target_end_date", "location"], keep="last")
    return rows.drop(columns="as_of").reset_index(drop=True)


def releases(first="2024-01-22", last="2024-03-18"):
    """The whole series as it stood on each Monday."""
    rows = observations()
    return {
        day: rows[rows.as_of <= day]
        .drop_duplicates(["target_end_date", "location"], keep="last")
        .drop(columns="as_of")
        for day in pd.date_range(first, last, freq="7D")
    }


def stacked(versions, shift=0):
    return pd.concat(rows.assign(as_of=day + shift * DAY) for day, rows in versions.items())


def make_bare_hub(root, **arguments):
    """The tiny hub with an empty folder of target data."""
    hub = make_tiny_hub(root, series=None, **arguments)
    (hub / "target-data").mkdir()
    return hub


def set_window(hub, **due):
    edit_tasks(hub, lambda config: config["rounds"][0].update(submissions_due=due))


def add_deaths(hub):
    """Give the hub a second target, like its first."""

    def edit(config):
        tasks = config["rounds"][0]["model_tasks"]
        tasks.append(json.loads(json.dumps(tasks[0]).replace("cases", "deaths")))

    edit_tasks(hub, edit)


def submit_centred(hub, model_id, round_id, centres, target="cases"):
    """A flat forecast with the given median for each location."""
    parts = [quantile_rows(round_id, centres[place], locations=[place], width=2) for place in LOCATIONS]
    return submit(hub, model_id, pd.concat(parts).assign(target=target))


def last_values(rows):
    return rows.sort_values("target_end_date").groupby("location")["observation"].last()


def requests_of(hub, where=None, **arguments):
    """What a backtest hands to a forecaster, in order of round."""
    seen = []

    def watch(request):
        seen.append(request)
        return hubcore.Quantiles([flat(request, 1).values] * request.history.shape[1])

    with temporarily(hubcore.Forecaster("watch", watch, per_location=False, vintages=True)):
        hubcore.forecast(hub, "t-watch", where=where, force=True, **arguments)
    return seen


def resolved(root):
    """The hub as a command's step sees it."""
    return resolve(Hub(root), EVERYTHING)


def habits(hub):
    """The inferred settings by the last part of their key."""
    return {found.key[-1]: found.value for found in resolve(Hub(hub), VERSIONS).inferences.settings}
