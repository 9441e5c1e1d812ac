"""What past years did at this time of year: as a baseline, and to give other forecasters a long reach.

``past_seasons`` puts those years on one scale, and ``continuation`` carries a forecast's paths along them.
"""

from collections.abc import Callable

import numpy as np

import hubcore

from .._cadence import with_weekly_reporters_apart
from .._reporting import mask_anomalies, silent_locations
from .._series import WEEK, count_unit
from ..boosted import History
from .past_seasons import REACH_DAYS, Analogues, from_scale, on_steps, records_of, with_noise

_PATHS = 1000
_SEVERITY_SD = 0.5  # on the log scale: the error of a typical peak that rests on one season
_RECENT_WEEKS = 4
_MANY = 30  # events in a step; where past years had more, weeks of zeros mean that the series has changed
_RECENT_SD = 0.3
_REACH_WITHOUT_A_SEASON_WEEKS = 8


@with_weekly_reporters_apart
def seasonal(request: hubcore.ForecastRequest, *, history: History = None) -> hubcore.Paths:
    """A baseline that repeats past years, and pays no heed to the season at hand.

    A path is a random past year of a random location, as a share of that location's typical peak, times
    this location's. A location without a finished season repeats its last four weeks, for up to eight.
    """
    target_record, related = records_of(request, history)
    week, unit = WEEK // request.step_days, count_unit(target_record.weekly)
    weeks = -(-request.steps // week)
    analogues = Analogues.of(target_record, related, 0, weeks)
    locations = request.history.columns
    young = locations[np.isnan(target_record.typical_peaks) | (analogues is None)]
    refused = silent_locations(request, mask_anomalies(request.history.to_numpy(dtype=float)))
    if weeks > _REACH_WITHOUT_A_SEASON_WEEKS:
        refused |= dict.fromkeys(young, "it has no finished season to repeat")
    values = np.zeros((len(locations), _PATHS, request.steps))
    for column, rng in enumerate(request.rng.spawn(len(locations))):
        if locations[column] in refused:
            continue
        if analogues is None or locations[column] in young:
            recent = target_record.weekly[~np.isnan(target_record.weekly[:, column]), column][-_RECENT_WEEKS:]
            weekly = np.tile(rng.choice(recent, (_PATHS, 1)), weeks + 1)
            severity_sd = _RECENT_SD
        else:
            weekly = from_scale(analogues.draw(_PATHS, rng), target_record.typical_peaks[column])
            severity_sd = _SEVERITY_SD / np.sqrt(target_record.seasons[column])
        weekly = weekly * rng.lognormal(0, severity_sd, (_PATHS, 1))
        values[column] = with_noise(on_steps(weekly, request.steps, week), unit, rng)
        if (
            not target_record.weekly[-_RECENT_WEEKS:, column].any()
            and np.median(values[column, :, 0]) > _MANY * unit
        ):
            refused[locations[column]] = "it has reported only zeros for weeks, unlike in past years"
    provenance = {"repeated its last weeks, for want of a season": ", ".join(young)} if len(young) else {}
    return hubcore.Paths(values, refused, provenance=provenance)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("seasonal", seasonal, per_location=False, reach_days=REACH_DAYS))
