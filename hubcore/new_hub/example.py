"""The example hub, made of the simulator's output."""

import datetime as dt
import os
from collections.abc import Iterable, Iterator
from importlib import resources
from pathlib import Path

import numpy as np

from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.new_hub.blueprint import LEVELS, Blueprint, config_files
from hubcore.new_hub.simulator import FIRST_DAY, PLACES, Epidemic, cases_team, simulate, trend_team
from hubcore.tables.files import write_atomic

TARGET = "inc hosp"
ROUND_WEEKS = range(38, 52)
HORIZONS = range(1, 11)
CODES = [place[0] for place in PLACES]
# The function of each simulated team, the weeks in which it submits nothing, and its method.
TEAMS = {
    "sim-trend": (trend_team, (), "Carries on last week's growth in admissions."),
    "sim-cases": (cases_team, (42, 43), "Grows admissions as cases grew last week."),
}
README = """\
# Simulated data

Every number in this hub comes from hubcore's seeded simulator. The places and the teams are fictional.

| File | Holds |
| --- | --- |
| `target-data/time-series.csv` | Daily admissions: a row for each first report or revision, on Mondays. |
| `target-data/oracle-output.csv` | The final admissions on the days that the rounds ask for. |
| `auxiliary-data/cases.csv` | Daily cases, which lead admissions by a week. |
| `auxiliary-data/locations.csv` | The name, region, population and capacity (beds) of each place. |
| `model-output/sim-*` | Forecasts made only from the data known at each deadline. |
"""


def write_example_hub(folder: str | os.PathLike[str]) -> None:
    """Write the example hub's files into ``folder``, replacing any of the same name."""
    for path, data in example_files().items():
        write_atomic(Path(folder, path), data, scratch=Path(folder, SCRATCH_DIR))


def example_files() -> dict[str, bytes]:
    """Every file of the example hub, by path."""
    epidemic = simulate()
    plan = Blueprint(
        name="Example hub (simulated data)",
        target=TARGET,
        description="Daily hospital admissions (simulated)",
        units="count",
        step_days=1,
        locations=CODES,
        rounds=[_date(7 * week) for week in ROUND_WEEKS],
        horizons=HORIZONS,
        due_days=0,
        versioned=True,
        observed=[_date(day) for day in range(len(epidemic.cases))],
    )
    asked = range(7 * ROUND_WEEKS[0] + HORIZONS[0], 7 * ROUND_WEEKS[-1] + HORIZONS[-1] + 1)
    oracle = (
        (_date(day), code, TARGET, count)
        for day in asked
        for code, count in zip(CODES, epidemic.reports[-1][day], strict=True)
    )
    cases = (
        (_date(day - day % 7 + 7), _date(day), CODES[place], count)
        for (day, place), count in np.ndenumerate(epidemic.cases)
    )
    return {
        **config_files(plan),
        SETTINGS_FILE: resources.files("hubcore.new_hub").joinpath("example_hubcore.yml").read_bytes(),
        "target-data/time-series.csv": _csv(
            "as_of,target_end_date,location,target,observation", _revision_log(epidemic)
        ),
        "target-data/oracle-output.csv": _csv("target_end_date,location,target,oracle_value", oracle),
        "auxiliary-data/README.md": README.encode(),
        "auxiliary-data/cases.csv": _csv("as_of,date,location,value", cases),
        "auxiliary-data/locations.csv": _csv("location,location_name,region,population,capacity", PLACES),
        **dict(_team_files(epidemic)),
    }


def _date(day: int) -> dt.date:
    return FIRST_DAY + dt.timedelta(int(day))


def _csv(header: str, rows: Iterable[Iterable[object]]) -> bytes:
    return "".join([header + "\n", *(",".join(map(str, row)) + "\n" for row in rows)]).encode()


def _revision_log(epidemic: Epidemic) -> Iterator[tuple[object, ...]]:
    for week in range(1, len(epidemic.reports)):
        now = epidemic.reports[week]
        before = np.pad(epidemic.reports[week - 1], ((0, 7), (0, 0)), constant_values=-1)
        for day, place in np.argwhere(now != before):
            yield _date(7 * week), _date(day), CODES[place], TARGET, now[day, place]


def _team_files(epidemic: Epidemic) -> Iterator[tuple[str, bytes]]:
    header = "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"
    for model_id, (team, absent, methods) in TEAMS.items():
        team_abbr, model_abbr = model_id.split("-")
        metadata = (
            f"team_abbr: {team_abbr}\nmodel_abbr: {model_abbr}\nteam_name: Simulated team\n"
            f"model_name: Simulated {model_abbr} model\nmethods: {methods}\n"
        )
        yield f"model-metadata/{model_id}.yml", metadata.encode()
        for week in (week for week in ROUND_WEEKS if week not in absent):
            today = 7 * week
            # The data end on the Sunday before the round, so horizon 1 is two days ahead of them.
            quantiles = team(
                epidemic.reports[week], epidemic.cases[:today], np.array(HORIZONS) + 1, np.array(LEVELS)
            )
            rows = (
                (_date(today), TARGET, horizon, code, _date(today + horizon), "quantile", level, value)
                for code, location_quantiles in zip(CODES, quantiles.swapaxes(0, 1), strict=True)
                for horizon, values in zip(HORIZONS, location_quantiles.tolist(), strict=True)
                for level, value in zip(LEVELS, values, strict=True)
            )
            yield f"model-output/{model_id}/{_date(today)}-{model_id}.csv", _csv(header, rows)
