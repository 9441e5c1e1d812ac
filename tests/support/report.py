"""An untidy hub to report on, and a reader who uses the page."""

import datetime as dt
import itertools
import json
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from support.hubs import COLUMNS, build_hub, listed, output_type, put
from support.small_hub import HORIZON_CHECK, end_date, model_task, tasks_config

ROUNDS = [end_date(week) for week in range(13)]
WEEKS = [end_date(week) for week in range(-6, 15)]
PLACES = {"US": "Whole country", "01": "Alder", "02": "Birch"}
LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
TRENDS = ["down", "flat", "up"]
BASELINE = "hub-baseline"
# The share of tasks that each model leaves out.
MODELS = {"a-steady": 0, "b-patchy": 0.4, "c-rare": 0.8, BASELINE: 0.1, "old-baseline": 0.6}
PERIODS = {"early": {"end": ROUNDS[7], "targets_end": ROUNDS[8]}}


def final_value(week, place):
    return round((900 if place == "US" else 40 * int(place)) * (1.3 + np.sin(WEEKS.index(week) / 2)))


def configure(hub, **settings):
    put(hub, "hub-config/hubcore.yml", json.dumps({"version": 1, "periods": PERIODS, **settings}))


def make_untidy_hub(root, levels_of=None):
    """Models skip tasks at random, and the baseline skips a round. First reports are a fifth low."""
    ids = {"reference_date": listed(optional=ROUNDS), "target_end_date": listed(optional=WEEKS)}
    ids["horizon"] = listed(optional=[0, 1, 2])
    quantiles = model_task("hosp", {"quantile": output_type(LEVELS, minimum=0)}, **ids)
    trend = model_task("trend", {"pmf": output_type(TRENDS, minimum=0, maximum=1)}, **ids)
    trend["target_metadata"][0]["target_type"] = "ordinal"
    names = "".join(f"{code},{name}\n" for code, name in PLACES.items())
    series, oracle = _truth()
    return build_hub(
        root,
        tasks_config([quantiles, trend]),
        settings=json.dumps({"version": 1, "periods": PERIODS}),
        checks={"horizon_timediff": HORIZON_CHECK},
        locations=f"location,location_name\n{names}",
        series=series,
        oracle=oracle,
        submissions=dict(_submissions(levels_of or {})),
    )


def _submissions(levels_of):
    rng = np.random.default_rng(0)
    for (model, gaps), round_id in itertools.product(MODELS.items(), ROUNDS):
        rows = []
        for place, horizon in itertools.product(PLACES, range(3)):
            if rng.random() >= gaps and (model, round_id) != (BASELINE, ROUNDS[3]):
                end = end_date(horizon, round_id)
                centre = final_value(end, place) * rng.lognormal(0, 0.3)
                levels = levels_of.get(model, LEVELS)
                cells = [("hosp", "quantile", level, round(centre * (0.5 + level), 1)) for level in levels]
                cells += [("trend", "pmf", *own) for own in zip(TRENDS, rng.dirichlet([2] * 3), strict=True)]
                rows += [[round_id, target, horizon, place, end, *rest] for target, *rest in cells]
        if rows:
            yield (model, round_id), pd.DataFrame(rows, columns=COLUMNS)


def _truth():
    series, oracle = ["as_of,target,location,target_end_date,observation"], []
    for (number, week), place in itertools.product(enumerate(WEEKS), PLACES):
        for days, share in ((4, 0.8), (11, 1)):
            as_of = dt.date.fromisoformat(week) + dt.timedelta(days)
            series.append(f"{as_of},hosp,{place},{week},{round(final_value(week, place) * share)}")
        oracle += [f"trend,{place},{week},pmf,{own},{int(own == TRENDS[number % 3])}" for own in TRENDS]
    header = "target,location,target_end_date,output_type,output_type_id,oracle_value"
    return "\n".join(series), "\n".join([header, *oracle])


class Reader:
    """A browser tab. ``problems`` collects console errors and every request that leaves the disk."""

    def __init__(self, page):
        self.page, self.problems, self.requests = page, [], []
        page.on("console", lambda line: line.type in ("error", "warning") and self.problems.append(line.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))

    def open(self, index, view="leaderboard", **switches):
        self.page.goto(f"{index.as_uri()}#{view}?{urlencode(switches, doseq=True)}")
        return self.settled()

    def settled(self):
        main = "document.querySelector('main')"
        self.page.wait_for_function(
            f"() => {main}.ariaBusy === 'false' && {main}.dataset.address === location.hash"
        )
        self.problems += [url for url in self.requests if not url.startswith(("file:", "data:", "blob:"))]
        return self

    def switch(self, **switches):
        for name, value in switches.items():
            self.page.select_option(f"#switch-{name}", value)
            self.settled()

    def click(self, selector):
        self.page.click(selector)
        self.settled()

    def text(self, selector="main"):
        return self.page.text_content(selector)

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.dispatch_event(f"#download-{name}", "click")
        return pd.read_csv(started.value.path(), dtype={"location": str})

    def leaderboard(self):
        """The cells as they read, by model."""
        rows = self.page.eval_on_selector_all(
            "#leaderboard tbody tr",
            """rows => rows.map(row => Object.fromEntries([...row.cells].map(
                cell => [cell.dataset.column, (cell.querySelector("a, b") ?? cell).textContent])))""",
        )
        return pd.DataFrame(rows).set_index("model_id")

    def traces(self, figure):
        """The traces that Plotly drew, with the keys that tests look at."""
        return self.page.eval_on_selector(
            f".js-plotly-plot[aria-label='{figure}']",
            "plot => plot.data.map(({name, x, y, z, fill}) => ({name, x, y, z, fill}))",
        )
