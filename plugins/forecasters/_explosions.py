"""A guard for models whose simulated paths can grow without bound."""

import numpy as np

import hubcore

_CEILING = 100  # times the highest report
_MOST_EXPLOSIVE = 0.025  # the share of paths that a 95% interval does not show


def bounded(paths: np.ndarray, highest_report: float, advice: str) -> np.ndarray:
    """Cap the odd explosive path (paths, steps), which would swamp a mean, and refuse many."""
    ceiling = _CEILING * highest_report
    if (~(paths <= ceiling)).any(axis=1).mean() > _MOST_EXPLOSIVE:
        raise hubcore.Refusal(f"its forecast explodes, past {_CEILING} times the highest report; {advice}")
    return np.fmin(paths, ceiling)
