"""How a forecaster would have done on a table's own past, beside the flat baseline."""

import datetime as dt
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hubcore.errors import log
from hubcore.numerics.quantiles import pinball_loss
from hubcore.predicting.model import LEVELS, Model, Observations, find_model, named_levels
from hubcore.workers import Workers, progress

MOST_ORIGINS = 52
WIDEST_SPACING_WEEKS = 4  # so that forecasts of four weeks skip no date, and so no peak
LEAST_HISTORY_DAYS = {1: 28, 7: 49}
PEAK_REACH_DAYS = 14
_KEYS = ["location", "origin", "date", "days_ahead", "observed"]


@dataclass(frozen=True)
class Accuracy:
    """Means over some forecasts. ``error`` is that of the median; ``wis`` the weighted interval score."""

    error: float
    wis: float
    coverage_50: float
    coverage_95: float


@dataclass(frozen=True)
class Comparison:
    count: int
    model: Accuracy
    baseline: Accuracy

    @property
    def relative_wis(self) -> float | None:
        return self.model.wis / self.baseline.wis if self.baseline.wis > 0 else None


def backtest(model: Model, observed: Observations, steps: int, workers: Workers) -> pd.DataFrame:
    """A row for each past forecast: location, origin, date, days_ahead, observed, and each model's results.

    Those of the baseline start with ``baseline_``. Only what both models forecast is kept, and only
    where the outcome is known and was not suppressed.
    """
    days, trials = _past_days(observed), {}
    if not days:
        return pd.DataFrame(columns=_KEYS)
    log.info(f"Trying {model.plugin.name} and the baseline on {len(days)} past dates, for the page.")
    trial = partial(_trial, model, find_model("baseline", seed=model.seed), observed, steps)
    with progress("Past dates", len(days)) as advance:
        for day, rows in workers.map(trial, ((day, day) for day in days)):
            if isinstance(rows, Exception):
                raise rows
            trials[day] = rows
            advance()
    return pd.concat([trials[day] for day in days], ignore_index=True)


def _trial(model: Model, baseline: Model, observed: Observations, steps: int, day: dt.date) -> pd.DataFrame:
    outcomes = observed.vintages.known_by().mask(observed.suppressed)
    ours, flat = (_scored(one, observed, steps, day, outcomes) for one in (model, baseline))
    return ours.merge(flat.set_index(_KEYS).add_prefix("baseline_").reset_index())


def _past_days(observed: Observations) -> list[dt.date]:
    """Evenly spaced days to forecast from: where the table has versions, days on which one came out."""
    dates = observed.vintages.known_by().index
    reports = observed.vintages.log()
    earliest = dates[0] + pd.Timedelta(days=LEAST_HISTORY_DAYS[observed.step_days])
    if reports is not None:
        dates = pd.DatetimeIndex(reports["as_of"].unique()).sort_values()
    past = dates[:-1][dates[:-1] >= earliest].to_series()
    weekly = past.groupby((dates[-1] - past).dt.days // 7).max().to_list()  # the newest first
    spacing = min(WIDEST_SPACING_WEEKS, -(-len(weekly) // MOST_ORIGINS))
    days = [day.date() for day in weekly[:: spacing or 1][:MOST_ORIGINS]]
    return [day for day in reversed(days) if not observed.vintages.known_by(day).empty]


def _scored(
    model: Model, observed: Observations, steps: int, day: dt.date, outcomes: pd.DataFrame
) -> pd.DataFrame:
    forecast = model.forecast(observed, steps, day)
    locations = list(forecast.quantiles)
    quantiles = np.array(list(forecast.quantiles.values())).reshape(-1, len(LEVELS))
    truth = outcomes.reindex(index=forecast.dates, columns=locations).to_numpy(dtype=float).T.ravel()
    rows = pd.DataFrame(
        {
            "location": pd.Series(np.repeat(locations, steps), dtype=object),
            "origin": pd.Timestamp(day),
            "date": np.tile(forecast.dates, len(locations)),
            "days_ahead": np.tile(np.arange(1, steps + 1) * observed.step_days, len(locations)),
            "observed": truth,
            **named_levels(quantiles),
            "wis": 2 * pinball_loss(truth, quantiles, LEVELS).mean(axis=1),
        }
    )
    return rows.dropna(subset="observed")


def compare(rows: pd.DataFrame) -> Comparison | None:
    """The two models on some rows of a backtest."""
    return Comparison(len(rows), _accuracy(rows, ""), _accuracy(rows, "baseline_")) if len(rows) else None


def _accuracy(rows: pd.DataFrame, prefix: str) -> Accuracy:
    truth = rows["observed"]
    return Accuracy(
        error=(rows[f"{prefix}median"] - truth).abs().mean(),
        wis=rows[f"{prefix}wis"].mean(),
        coverage_50=truth.between(rows[f"{prefix}lower_50"], rows[f"{prefix}upper_50"]).mean(),
        coverage_95=truth.between(rows[f"{prefix}lower_95"], rows[f"{prefix}upper_95"]).mean(),
    )


def find_peaks(series: pd.Series, step_days: int) -> pd.DatetimeIndex:
    """The tops of past waves, at least 12 weeks apart.

    A wave's three-week mean stands above the troughs on both sides by half its own height, and by
    a fifth of the highest such mean. Its top is the highest value within a week of that mean's.
    """
    from scipy import signal

    per_week = 7 // step_days
    smooth = series.interpolate(limit_area="inside").rolling(3 * per_week, center=True).mean().dropna()
    if smooth.empty or smooth.max() <= 0:
        return pd.DatetimeIndex([])
    places, shape = signal.find_peaks(smooth, prominence=smooth.max() / 5, distance=12 * per_week)
    waves = smooth.index[places[shape["prominences"] >= smooth.to_numpy()[places] / 2]]
    week = pd.Timedelta(weeks=1)
    around = (series[middle - week : middle + week].dropna() for middle in waves)
    return pd.DatetimeIndex([values.idxmax() for values in around if len(values)])


def near_peaks(rows: pd.DataFrame, peaks: dict[str, pd.DatetimeIndex]) -> np.ndarray:
    """Whether each forecast is for a date within two weeks of a peak of its location."""
    near = np.zeros(len(rows), dtype=bool)
    for location, places in rows.groupby("location").indices.items():
        apart = rows["date"].to_numpy()[places, None] - peaks[location].to_numpy()
        near[places] = (np.abs(apart) <= np.timedelta64(PEAK_REACH_DAYS, "D")).any(axis=1)
    return near
