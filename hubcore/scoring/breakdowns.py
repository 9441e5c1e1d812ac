"""Filter per-forecast scores, and add the columns that they are grouped by."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log, unknown
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.observations.signals import per_location, read_locations
from hubcore.observations.task_columns import TaskColumns
from hubcore.scoring.per_forecast import Scores


def in_period(scores: Scores, name: str) -> np.ndarray:
    """Which forecasts belong to a named period of ``hubcore.yml``."""
    hub, table = scores.hub, scores.table
    if name not in hub.settings.periods:
        raise HubcoreError(
            f"{unknown('period', name, hub.settings.periods)} Periods are set in {SETTINGS_FILE}."
        )
    if hub.roles.reference_date not in table:
        raise HubcoreError(
            f"Periods need a reference date. Name its column in {SETTINGS_FILE}, under columns."
        )
    period = hub.settings.periods[name]
    dates = table[hub.roles.reference_date].to_numpy().astype("datetime64[D]")
    keep = (dates >= np.datetime64(period.start)) & (dates <= np.datetime64(period.end))
    ends = TaskColumns.of(hub, scores.target).end_dates(table)
    if ends is not None:
        keep &= ~(ends.to_numpy().astype("datetime64[D]") > np.datetime64(period.targets_end))
    return keep


def only_period(scores: Scores, name: str) -> Scores:
    keep = in_period(scores, name)
    if not keep.any():
        raise HubcoreError(
            f"No scored forecast lies in the period {name!r}. Check its dates in {SETTINGS_FILE}."
        )
    return scores.only(keep)


def with_groups(scores: Scores, by: Sequence[str]) -> Scores:
    """Add ``horizon_week``, ``period`` or columns of ``locations.csv``. Periods may overlap."""
    for name in by:
        if name in scores.task_ids:
            continue
        if name == "period":
            table = _by_period(scores)
        elif name == "horizon_week":
            table = scores.table.assign(horizon_week=_horizon_weeks(scores))
        elif name in (facts := read_locations(scores.hub)):
            table = scores.table.assign(**{name: _by_location(scores, facts[name])})
        else:
            raise unknown("--by column", name, [*scores.task_ids, "horizon_week", "period", *facts.columns])
        scores = replace(scores, table=table)
    return scores


def _by_period(scores: Scores) -> pd.DataFrame:
    names = list(scores.hub.settings.periods)
    rows = [np.flatnonzero(in_period(scores, name)) for name in names]
    if not any(map(len, rows)):
        raise HubcoreError(f"No scored forecast lies in a named period. Set periods in {SETTINGS_FILE}.")
    periods = pd.Categorical.from_codes(np.repeat(np.arange(len(names)), list(map(len, rows))), names)
    return scores.table.iloc[np.concatenate(rows)].assign(period=periods).reset_index(drop=True)


def _horizon_weeks(scores: Scores) -> pd.Series:
    columns = TaskColumns.of(scores.hub, scores.target)
    horizons = columns.horizons(scores.table)
    if horizons is None or columns.step_days is None:
        raise HubcoreError(
            f"These scores of {scores.target.id!r} have no horizon in days or weeks to group by."
        )
    return -(-horizons * columns.step_days // 7)


def _by_location(scores: Scores, facts: pd.Series) -> np.ndarray:
    column = scores.hub.roles.location
    if column not in scores.table:
        raise HubcoreError(
            f"These scores have no location. Name its column in {SETTINGS_FILE}, under columns."
        )
    codes, locations = pd.factorize(scores.table[column], use_na_sentinel=False)
    return facts.reindex(locations.astype(str)).to_numpy()[codes]


def divided_by(scores: Scores, quantity: str) -> Scores:
    """Divide the metrics that are in the target's units by a number for each location."""
    scaled = [name for name, scorer in scores.metrics.items() if scorer.in_target_units]
    if not scaled:
        raise HubcoreError(
            f"--per does not apply to {listing(scores.metrics)}. Use a metric in the target's units."
        )
    divisors = _by_location(scores, per_location(scores.hub, quantity)).astype(float)
    usable = np.isfinite(divisors) & (divisors > 0)
    if not usable.all():
        lacking = listing(sorted(scores.table[scores.hub.roles.location][~usable].astype(str).unique()))
        message = (
            f"{quantity} is zero or missing for {lacking}, so {(~usable).sum():,} forecasts are left out"
        )
        if not usable.any():
            raise HubcoreError(f"{message}, which is all of them. Use another --per.")
        gone = set(scores.table["model_id"].unique()) - set(scores.table["model_id"][usable].unique())
        log.warning(f"{message}{f', and with them {listing(sorted(gone), 50)}' if gone else ''}.")
    kept = scores.only(usable)
    return replace(
        kept, table=kept.table.assign(**{name: kept.table[name] / divisors[usable] for name in scaled})
    )
