"""What past years did at this time of year: as a baseline, and to give other forecasters a long reach.

``past_seasons`` puts those years on one scale, and ``continuation`` carries a forecast's paths along them.
"""

from collections.abc import Callable

import numpy as np

import hubcore

from .._panel import count_unit, silent_locations, sound_reports
from .._signals import WEEK
from ..boosted import History
from .past_seasons import REACH_DAYS, Analogues, from_scale, on_steps, records_of, with_noise

_PATHS = 1000
_SEVERITY_SD = 0.5  # on the log scale: the error of a typical peak that rests on one season
_YOUNG_SD = 0.3  # the least spread of a series without a past season


def seasonal(request: hubcore.ForecastRequest, *, history: History = None) -> hubcore.Paths:
    """A baseline that repeats past years, and pays no heed to the season at hand.

    A path is a random past year of a random location, as a share of that location's typical peak, times
    this location's. A location without a finished season has no calendar yet: its paths are flat, at its
    past weeks' values.
    """
    own, related = records_of(request, history)
    week, unit = WEEK // request.step_days, count_unit(own.weekly)
    weeks = -(-request.steps // week)
    refused = silent_locations(request, sound_reports(request.history.to_numpy(dtype=float)))
    has_season = ~np.isnan(own.typical_peaks)
    analogues = Analogues.of(own, related, 0, weeks)
    values = np.zeros((len(has_season), _PATHS, request.steps))
    for column, rng in enumerate(request.rng.spawn(len(has_season))):
        if request.history.columns[column] in refused:
            continue
        if has_season[column] and analogues:
            severity = rng.lognormal(0, _SEVERITY_SD / np.sqrt(own.seasons[column]), (_PATHS, 1))
            weekly = from_scale(analogues.draw(_PATHS, rng), own.typical_peaks[column]) * severity
        else:
            past = own.weekly[:, column]
            levels = rng.choice(past[~np.isnan(past)], (_PATHS, 1)) * rng.lognormal(0, _YOUNG_SD, (_PATHS, 1))
            weekly = np.tile(levels, weeks + 1)
        values[column] = with_noise(on_steps(weekly, request.steps, week), unit, rng)
    young = request.history.columns[~has_season if analogues else slice(None)]
    provenance = {"without a past season": ", ".join(young)} if len(young) else {}
    return hubcore.Paths(values, refused, provenance=provenance)


@hubcore.hookimpl
def register_forecasters(register: Callable[[hubcore.Forecaster], None]) -> None:
    register(hubcore.Forecaster("seasonal", seasonal, per_location=False, reach_days=REACH_DAYS))
