"""Dates as numbers."""

import numpy as np
import numpy.typing as npt


def day_numbers(dates: npt.ArrayLike) -> np.ndarray:
    """Days since 1970-01-01, as floats of the same shape; NaN where there is no date.

    >>> day_numbers(["1970-01-08", "NaT"])
    array([ 7., nan])
    """
    return (np.asarray(dates, "datetime64[D]") - np.datetime64(0, "D")) / np.timedelta64(1, "D")
