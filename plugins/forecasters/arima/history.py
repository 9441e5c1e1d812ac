"""The series that an ARIMA model is given."""

import numpy as np

import hubcore

from .._series import Transform, transformed, with_gaps_marked

FEWEST_VALUES = 3
_LONGEST_GAP_DAYS = 28


def usable_history(request: hubcore.ForecastRequest, transform: Transform) -> tuple[np.ndarray, int]:
    """Transformed values from the first sound report to the last, and the steps to forecast after it.

    Gaps within are NaN. A gap at the end is forecast across, since filling it would understate the doubt.
    """
    values = with_gaps_marked(request.series.to_numpy())
    sound = np.flatnonzero(np.isfinite(values))
    if len(sound) < FEWEST_VALUES:
        raise hubcore.Refusal(f"it needs {FEWEST_VALUES} usable reports and has {len(sound)}")
    first, last = int(sound[0]), int(sound[-1])
    gap = len(values) - 1 - last
    if gap * request.step_days > _LONGEST_GAP_DAYS:
        raise hubcore.Refusal(
            f"the reports after {request.history.index[last]:%Y-%m-%d} are negative, "
            "or zeros that the counts before them rule out"
        )
    return transformed(values[first : last + 1], transform), request.steps + gap
