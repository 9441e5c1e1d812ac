"""Find the thresholds of categories: in ``locations.csv``, FluSight's rules or the oracle output."""

import datetime as dt
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from hubcore.derived.targets import listed_categories, listed_horizons
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.inference.evidence import teams_files
from hubcore.inference.naming import as_changes, rate_base
from hubcore.inference.oracle_check import Entry, OracleCheck
from hubcore.observations.headings import words
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.observations.task_columns import TaskColumns
from hubcore.observations.vintages import look_up

USUAL_RATE_BASE = 100_000
# The US CDC's rules, by the year in which their first season began: a change per 100,000 is stable
# under the first number and large from the second, by horizon.
PUBLISHED_THRESHOLDS = {
    2023: {0: [1, 2], 1: [1, 3], 2: [2, 4], 3: [2.5, 5]},
    2024: {0: [0.3, 1.7], 1: [0.5, 3], 2: [0.7, 4], 3: [1, 5]},
}
_PUBLISHED_LEAST_CHANGE = 10
_FIRST_MONTH = 8  # of a season


def level_candidates(check: OracleCheck, source: Target) -> Iterator[tuple[Entry, str]]:
    """Yield entries for the categories of a level, the likeliest first, each with its evidence."""
    categories = listed_categories(check.hub, check.target)
    facts = read_locations(check.hub).select_dtypes("number")
    entry = {"source": source.id, "derivation": "level_category"}
    per = rate_base(check.target, source)
    columns = [name for name in facts if words(name) & {"threshold", "cutoff"}]
    if columns and len(columns) == len(categories) - 1:
        columns.sort(key=lambda name: facts[name].median())
        evidence = f"{LOCATIONS_FILE} has a threshold for each category after the first."
        readings: list[Entry] = [{}, {"per": per or USUAL_RATE_BASE}]
        # For a rate they are usually counts that were rounded down, and so still in the lower category.
        readings.insert(0 if per else 1, {"at_threshold": "lower"})
        for reading in readings if len(check.rows) else readings[:1]:
            yield entry | {"options": {"thresholds": columns, **reading}}, evidence

    tasks, outcomes = check.outcomes(categories)
    truth = check.truth(entry | {"options": {"thresholds": list(range(len(categories) - 1))}})
    if truth is None or tasks.empty or (dates := truth.derived.columns.end_dates(tasks)) is None:
        return
    labels = truth.derived.columns.labels(tasks)
    counts = look_up(truth.observed, dates, labels)
    scales: list[tuple[Entry, object]] = [({}, 1)]
    if "population" in facts:
        people = facts["population"].reindex(labels.astype(str)).to_numpy(float)
        rate = ({"per": per or USUAL_RATE_BASE}, (per or USUAL_RATE_BASE) / people)
        scales.insert(0 if per else 1, rate)
    for options, factor in scales:
        cuts = [separating_threshold(counts * factor, outcomes >= k) for k in range(1, len(categories))]
        if None not in cuts:
            evidence = "The thresholds are the roundest numbers that reproduce the oracle output; check them."
            yield entry | {"options": {"thresholds": cuts, **options}}, evidence


def other_readings(hub: Hub, target: Target, entry: Entry) -> Iterator[tuple[str, Entry]]:
    """Yield what else the thresholds of a level could mean: each difference in words, with its entry."""
    if entry["derivation"] != "level_category":
        return
    yield (
        "its categories are listed highest first",
        entry | {"categories": listed_categories(hub, target)[::-1]},
    )
    per = rate_base(target, hub.config.target(entry["source"])) or USUAL_RATE_BASE
    options = {"thresholds": entry["options"]["thresholds"], "per": per}
    yield f"its thresholds are rates per {per:,}", entry | {"options": options}


def change_candidates(check: OracleCheck, source: Target) -> Iterator[tuple[Entry, str]]:
    """Yield an entry for the categories of a change with its evidence, if a rule is found."""
    listed = listed_categories(check.hub, check.target)
    if (categories := as_changes(listed)) is None:
        return
    entry: Entry = {"source": source.id, "derivation": "change_category"}
    entry |= {} if categories == listed else {"categories": categories}
    oracle_years = _oracle_years(check)
    years = sorted({_season_year(round_.reference) for round_ in check.hub.rounds})
    shown = {
        year: terms
        for year in years
        if (terms := _confirmed_terms(check.only(oracle_years == year), source, entry, year))
    }
    assumed = _has_published_form(check, source) and all(map(_is_published, shown.values()))
    if not years or not (shown or assumed):
        return
    by_year = {year: shown.get(year) or _unchecked_terms(year, shown, assumed) for year in years}
    *earlier, (_, current) = [(max(run), terms) for terms, run in groupby(years, by_year.__getitem__)]
    periods = [
        {"end": dt.date(year + 1, _FIRST_MONTH, 1) - dt.timedelta(1)} | _spelt_out(terms, current)
        for year, terms in earlier
    ]
    evidence = (
        "Its categories, units and horizons are those of FluSight's rate change."
        if all(map(_is_published, by_year.values()))
        else "Its categories are those of a change. The thresholds are read off the oracle output."
    )
    yield entry | current | ({"periods": periods} if periods else {}), evidence


def unchecked_seasons(check: OracleCheck) -> list[int]:
    """Return the first years of the seasons that have submissions, but no oracle output of the target."""
    rounds = check.hub.rounds
    submitted = {file.round_id for file in teams_files(check.hub) if file.round_id in rounds}
    return sorted({_season_year(rounds[key].reference) for key in submitted} - set(_oracle_years(check)))


def _season_year(date: dt.date) -> int:
    return date.year - (date.month < _FIRST_MONTH)


def _oracle_years(check: OracleCheck) -> np.ndarray:
    dates = TaskColumns.of(check.hub, check.target).end_dates(check.rows) if len(check.rows) else None
    if dates is None:
        return np.zeros(len(check.rows))
    return (dates.dt.year - (dates.dt.month < _FIRST_MONTH)).to_numpy()


def _published(year: int) -> Entry:
    since = max((first for first in PUBLISHED_THRESHOLDS if first <= year), default=min(PUBLISHED_THRESHOLDS))
    thresholds = PUBLISHED_THRESHOLDS[since]
    return {"thresholds": thresholds, "per": USUAL_RATE_BASE, "least_change": _PUBLISHED_LEAST_CHANGE}


def _is_published(terms: Entry) -> bool:
    return terms["options"] in map(_published, PUBLISHED_THRESHOLDS)


def _has_published_form(check: OracleCheck, source: Target) -> bool:
    hub, target = check.hub, check.target
    return (
        len(listed_categories(hub, target)) == 5
        and rate_base(target, source) == USUAL_RATE_BASE
        and hub.step_days(source) == 7
        and set(listed_horizons(hub, target)) <= {-1, *PUBLISHED_THRESHOLDS[2024]}
        and "population" in read_locations(hub)
    )


def _unchecked_terms(year: int, shown: dict[int, Entry], assumed: bool) -> Entry:
    """Choose the rule of a season without oracle output: FluSight's, or that of the nearest season."""
    nearest = shown[min(shown, key=lambda other: abs(other - year))] if shown else None
    if nearest and not assumed:
        return nearest
    return {"options": _published(year)}


def _spelt_out(terms: Entry, current: Entry) -> Entry:
    """Write out how a period differs from the current terms, undoing the options that only those have."""
    undone = {"per": None, "least_change": 0}
    options = {name: value for name, value in undone.items() if name in current["options"]} | terms["options"]
    options = {name: value for name, value in options.items() if value != current["options"].get(name)}
    file = terms.get("locations", LOCATIONS_FILE)
    differs = file != current.get("locations", LOCATIONS_FILE)
    return ({"options": options} if options else {}) | ({"locations": file} if differs else {})


def _confirmed_terms(check: OracleCheck, source: Target, entry: Entry, year: int) -> Entry | None:
    """Return the first terms that reproduce a season's oracle rows, or the nearest if near enough."""
    if check.rows.empty:
        return None
    tried: list[tuple[bool, bool, int, int, Entry]] = []
    for terms in _possible_terms(check, source, entry, year):
        if (agreement := check.agreement(entry | terms)).confirms:
            if agreement.equal == len(check.rows):
                return terms
            is_exact = agreement.equal == agreement.compared
            tried.append((is_exact, _is_published(terms), agreement.equal, -len(tried), terms))
    return max(tried)[-1] if tried else None


def _possible_terms(check: OracleCheck, source: Target, entry: Entry, year: int) -> Iterator[Entry]:
    # Populations change, and a hub may keep those of earlier seasons beside the current ones.
    others = sorted(path.name for path in check.hub.path("auxiliary-data").glob("locations?*.csv"))
    for first_year in (year, *PUBLISHED_THRESHOLDS):
        yield {"options": _published(first_year)}
        for name in others:
            yield {"options": _published(first_year), "locations": f"auxiliary-data/{name}"}
    stated = rate_base(check.target, source)
    for per in (stated, None) if stated else (None, USUAL_RATE_BASE):
        for options in _fitted_options(check, entry, per):
            yield {"options": options}


def _fitted_options(check: OracleCheck, entry: Entry, per: int | None) -> Iterator[Entry]:
    """Yield thresholds by horizon that separate the oracle's categories, without and with a least change."""
    categories = entry.get("categories") or listed_categories(check.hub, check.target)
    middle = len(categories) // 2
    tasks, outcomes = check.outcomes(categories)
    truth = check.truth(entry | {"options": {"thresholds": list(range(middle))}})
    populations = read_locations(check.hub).get("population", pd.Series(dtype=float))
    if truth is None or (per and populations.empty):
        return
    changes, rates, horizons = np.full((3, len(tasks)), np.nan)
    for span, rows, labels, _, values in truth.trajectories(tasks):
        changes[rows], horizons[rows] = np.abs(values[:, -1] - values[:, 0]), span.horizon
        rates[rows] = changes[rows] * (per / populations.reindex(labels).to_numpy(float) if per else 1)
    sizes = np.abs(outcomes - middle)
    least = float(np.min(changes[(sizes > 0) & ~np.isnan(changes)], initial=np.inf))
    for floor in (0, least) if per and np.isfinite(least) else (0,):
        thresholds = {}
        for horizon in np.unique(horizons[~np.isnan(horizons)]):
            rows = (horizons == horizon) & (changes >= floor)
            cuts = [separating_threshold(rates[rows], sizes[rows] > size) for size in range(middle)]
            if None not in cuts:
                thresholds[int(horizon)] = cuts
        if thresholds:
            options = {"thresholds": thresholds, "per": per, "least_change": floor}
            yield {name: value for name, value in options.items() if value}


def separating_threshold(values: np.ndarray, is_above: np.ndarray) -> float | None:
    """Return the roundest number that parts the two groups with the fewest mistakes; None if one is empty.

    >>> separating_threshold(np.array([0.8, 2.43, 2.61, 7.0]), np.array([False, False, True, True]))
    2.5
    """
    known = ~np.isnan(values)
    distinct, codes = np.unique(values[known].round(9), return_inverse=True)
    if len(distinct) < 2 or is_above[known].all() or not is_above[known].any():
        return None
    net_mistakes = np.bincount(codes, np.where(is_above[known], 1, -1)).cumsum()[:-1]
    low, high = distinct[net_mistakes.argmin() :][:2]
    steps = (size * 10.0**power for power in range(9, -10, -1) for size in (5, 1))
    rounded = (round(float(np.floor(high / step + 1e-9) * step), 10) for step in steps)
    return next((number for number in rounded if number > low), float(high))
