"""Bias and coverage, as scoringutils defines them (Funk et al. 2019, doi:10.1371/journal.pcbi.1006785).

Shapes: ``observed`` y is (n,), ``predicted`` q(t) is (n, K) for K levels t or (n, draws); a result is (n,).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore

from ._levels import at_level


def quantile_bias(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Whether the forecast ran high (up to 1) or low (down to -1); 0 is best.

    1 - 2t. Below the median, t is the highest level whose quantile is at most y (or 0); above it, the
    lowest whose quantile is at least y (or 1). At the median the bias is 0.

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> quantile_bias(np.array([12.0]), quantiles, levels)
    array([-0.5])
    """
    if not levels[0] <= 0.5 <= levels[-1]:
        raise hubcore.Refusal("the levels do not reach the median")
    position = float(np.interp(0.5, levels, np.arange(len(levels))))
    median = predicted[:, int(position)]
    if position % 1:
        median = median + position % 1 * (predicted[:, int(position) + 1] - median)
    padded = np.concatenate([[0.0], levels, [1.0]])
    at_or_below = padded[(predicted <= observed[:, None]).sum(axis=1)]
    at_or_above = padded[(predicted < observed[:, None]).sum(axis=1) + 1]
    bias = np.select([observed < median, observed > median], [1 - 2 * at_or_below, 1 - 2 * at_or_above], 0.0)
    return np.where((predicted[:, 1:] < predicted[:, :-1]).any(axis=1), np.nan, bias)


def sample_bias(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Whether the forecast ran high (up to 1) or low (down to -1); 0 is best.

    1 - P(X <= y) - P(X < y) over the draws X. For whole draws the last term is P(X <= y - 1).

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> sample_bias(np.array([9.0]), draws, np.arange(4))
    array([0.5])
    """
    truth = observed[:, None]
    counts = (predicted == np.rint(predicted)).all(axis=1, keepdims=True)
    below = np.where(counts, predicted <= truth - 1, predicted < truth)
    return 1 - (predicted <= truth).mean(axis=1) - below.mean(axis=1)


INTERVALS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)


def interval_coverage(
    percent: int, observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Tell whether q((1 - c) / 2) <= y <= q((1 + c) / 2), for the coverage c = percent / 100.

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> interval_coverage(50, np.array([13.0]), quantiles, levels)
    array([ True])
    """
    lower, upper = (at_level(predicted, levels, (100 + sign * percent) / 200) for sign in (-1, 1))
    return (lower <= observed) & (observed <= upper)


def quantile_coverage(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the share of outcomes at or below that quantile; the level itself is best.

    (n, K): whether y <= q(t).

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> quantile_coverage(np.array([9.0]), quantiles, levels)
    array([[False,  True,  True]])
    """
    return observed[:, None] <= predicted


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    register(hubcore.Scorer("bias", quantile_bias, lower_is_better=None, undefined_when="quantiles cross"))
    register(hubcore.Scorer("bias", sample_bias, output_type="sample", lower_is_better=None))
    for percent in INTERVALS:
        register(
            hubcore.Scorer(
                f"interval_coverage_{percent}",
                partial(interval_coverage, percent),
                lower_is_better=None,
                description=f"The share of outcomes inside the central {percent}% interval; "
                f"ideally {percent}%.",
            )
        )
    register(hubcore.Scorer("quantile_coverage", quantile_coverage, lower_is_better=None, per_id=True))
