"""The example hub: a seeded epidemic in fictional places, reported late, and two teams that forecast it."""

import datetime as dt
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from statistics import NormalDist

import numpy as np

from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.new_hub.blueprint import Blueprint, config_files
from hubcore.numerics.quantiles import USUAL_LEVELS
from hubcore.tables.files import write_atomic

# The simulator


SEED = 2
FIRST_DAY = dt.date(2024, 3, 4)  # a Monday; days are counted from here
WEEKS = 56
CASES_LEAD_DAYS = 7
# code, name, region, population, beds. Codes have leading zeros, as in real hubs.
PLACES = (
    ("01", "Alderport", "Coast", 4_200_000, 1_500),
    ("02", "Brinemouth", "Coast", 1_300_000, 420),
    ("03", "Cragfell", "Uplands", 2_600_000, 800),
    ("04", "Dunmarrow", "Uplands", 600_000, 190),
)
_WAVES = ((55, 22, 1.6), (175, 26, 2.3), (318, 21, 3.6))  # peak day, width, admissions per 100,000
_WEEKDAY_EFFECT = np.array([1.10, 1.08, 1.04, 1.02, 1.00, 0.89, 0.87])
_SHARE_REPORTED = 1 - 0.22 * 0.7 ** np.arange(14)  # after 1, 2, ... days; complete after 15


@dataclass(frozen=True)
class SimulatedCounts:
    """The simulated counts. ``reports[week]`` has the admissions (days × places) as known on its Monday."""

    reports: list[np.ndarray]
    cases: np.ndarray


def simulate() -> SimulatedCounts:
    rng = np.random.RandomState(SEED)  # unlike Generator, its streams never change between NumPy versions
    days, places = 7 * WEEKS, len(PLACES)
    time = np.arange(days + CASES_LEAD_DAYS)[:, None]
    rate = np.full((len(time), places), 0.35)
    for peak, width, height in _WAVES:
        own_peak, own_height = rng.normal(peak, 9, places), height * rng.lognormal(0, 0.2, places)
        rate += own_height * np.exp(-0.5 * ((time - own_peak) / width) ** 2)
    drift = rng.normal(0, 0.015, rate.shape)
    for day in range(1, len(time)):
        drift[day] += 0.95 * drift[day - 1]
    expected = rate * np.exp(drift) * [place[3] / 100_000 for place in PLACES]
    weekday = np.tile(_WEEKDAY_EFFECT, WEEKS)[:, None]
    admissions = rng.poisson(expected[:days] * weekday)
    cases = rng.poisson(18 * expected[CASES_LEAD_DAYS:] * weekday**2 * rng.lognormal(0, 0.05, (days, places)))

    reports, known = [], np.zeros_like(admissions)
    share = np.zeros(days)
    for today in range(0, days + 1, 7):
        before = share[:today].copy()
        share[:today] = np.append(_SHARE_REPORTED, np.ones(days))[:today][::-1]
        due = np.divide(share[:today] - before, 1 - before, out=np.ones(today), where=before < 1)
        known[:today] += rng.binomial((admissions - known)[:today], due[:, None])
        reports.append(known[:today].copy())
    return SimulatedCounts(reports, cases)


def trend_team(
    admissions: np.ndarray, cases: np.ndarray, ahead: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Carry on the admissions' own growth. It takes late reports for a decline, and is overconfident."""
    return _project(admissions[-7:].mean(axis=0), 3, _daily_growth(admissions), 0.008, ahead, levels)


def cases_team(
    admissions: np.ndarray, cases: np.ndarray, ahead: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Grow admissions as cases grew, from a week that is nearly complete."""
    return _project(admissions[-10:-3].mean(axis=0), 6, _daily_growth(cases), 0.012, ahead, levels)


def _daily_growth(counts: np.ndarray) -> np.ndarray:
    return np.log((counts[-7:].sum(axis=0) + 1) / (counts[-14:-7].sum(axis=0) + 1)) / 7


def _project(
    level: np.ndarray, age: int, growth: np.ndarray, doubt: float, ahead: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return quantiles (days × places × levels) ``ahead`` of a Sunday, from a ``level`` of some ``age``."""
    span = (ahead + age)[:, None]
    centre = level * np.exp(0.85 * growth * span) * _WEEKDAY_EFFECT[(ahead - 1) % 7, None]
    spread = np.sqrt(0.25 + centre * (doubt * span / 2) ** 2)  # counting noise and doubt, on the root scale
    normal = np.array([NormalDist().inv_cdf(p) for p in levels])
    roots = np.sqrt(centre)[..., None] + spread[..., None] * normal
    return np.rint(np.maximum(roots, 0) ** 2).astype(int)


# The hub's files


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
    """Return every file of the example hub, by path."""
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
        SETTINGS_FILE: (resources.files("hubcore.new_hub") / "templates/example_hubcore.yml").read_bytes(),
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


def _revision_log(epidemic: SimulatedCounts) -> Iterator[tuple[object, ...]]:
    for week in range(1, len(epidemic.reports)):
        now = epidemic.reports[week]
        before = np.pad(epidemic.reports[week - 1], ((0, 7), (0, 0)), constant_values=-1)
        for day, place in np.argwhere(now != before):
            yield _date(7 * week), _date(day), CODES[place], TARGET, now[day, place]


def _team_files(epidemic: SimulatedCounts) -> Iterator[tuple[str, bytes]]:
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
                epidemic.reports[week], epidemic.cases[:today], np.array(HORIZONS) + 1, np.array(USUAL_LEVELS)
            )
            rows = (
                (_date(today), TARGET, horizon, code, _date(today + horizon), "quantile", level, value)
                for code, location_quantiles in zip(CODES, quantiles.swapaxes(0, 1), strict=True)
                for horizon, values in zip(HORIZONS, location_quantiles.tolist(), strict=True)
                for level, value in zip(USUAL_LEVELS, values, strict=True)
            )
            yield f"model-output/{model_id}/{_date(today)}-{model_id}.csv", _csv(header, rows)
