"""How far reports that look settled may still move. After a season's peak, that is all of its doubt."""

import datetime as dt

import numpy as np

from hubcore.observations.vintages import Vintages

PROVISIONAL_DAYS = 21  # younger reports are left to the forecaster's nowcast
_WAIT = dt.timedelta(weeks=8)
_SAMPLE_DAYS = 42
_LARGEST_REVISION = 0.05  # anything more is one place's restatement, which tells nothing about the others


def late_revisions(series: Vintages, day: dt.date) -> np.ndarray:
    """The factors by which reports over three weeks old changed in the eight weeks up to ``day``.

    They are for the higher half of the reports, as a peak is high. With no versions there is just 1.
    """
    settled = series.known_by(day - _WAIT).iloc[: -PROVISIONAL_DAYS // series.step_days]
    before = settled.iloc[-_SAMPLE_DAYS // series.step_days :]
    old, new = before.to_numpy(), series.known_by(day).reindex_like(before).to_numpy()
    compared = (old > 0) & (new > 0)
    if not compared.any():
        return np.ones(1)
    high = compared & (old >= np.median(old[compared]))
    return np.clip(new[high] / old[high], 1 - _LARGEST_REVISION, 1 + _LARGEST_REVISION)
