"""The weighted interval score and its three parts, which add up to it.

Bracher et al. (2021), doi:10.1371/journal.pcbi.1008618. The K levels t come in pairs (t, 1 - t)
around an optional median; q(t) is the quantile and y the observed value.
Shapes: ``observed`` (n,), ``predicted`` (n, K), ``levels`` (K,); each result is (n,).
"""

from collections.abc import Callable

import numpy as np

import hubcore
from hubcore.numerics import pinball_loss


def _sides(levels: np.ndarray) -> np.ndarray:
    """Return 1 for each level below the median, 1/2 at it and 0 above it. Refuse levels without a mirror."""
    if not np.allclose(levels + levels[::-1], 1, rtol=0, atol=1e-9):
        raise hubcore.Refusal("a quantile level t lacks its mirror 1 - t")
    return (np.sign(np.arange(len(levels))[::-1] - np.arange(len(levels))) + 1) / 2


def _scaled(total: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return 2/K times the total; NaN where an interval's ends are the wrong way round."""
    pairs = predicted.shape[1] // 2
    crossed = (predicted[:, :pairs] > predicted[:, : -pairs - 1 : -1]).any(axis=1)
    return np.where(crossed, np.nan, total * 2 / predicted.shape[1])


def dispersion(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The part of the score that is due to the forecast's width.

    2/K times the sum over t < 1/2 of t (q(1 - t) - q(t)).

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> dispersion(np.array([15.0]), quantiles, levels).round(2)
    array([0.83])
    """
    pairs = int((_sides(levels) == 1).sum())
    widths = predicted[:, : -pairs - 1 : -1] - predicted[:, :pairs]
    return _scaled(widths @ levels[:pairs], predicted)


def overprediction(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The part of the score that is due to forecasting too high.

    2/K times the sum over t <= 1/2 of max(q(t) - y, 0), the median counting half.

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> overprediction(np.array([7.0]), quantiles, levels).round(2)
    array([1.67])
    """
    half = (len(levels) + 1) // 2
    return _scaled(np.maximum(predicted[:, :half] - observed[:, None], 0) @ _sides(levels)[:half], predicted)


def underprediction(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The part of the score that is due to forecasting too low.

    2/K times the sum over t >= 1/2 of max(y - q(t), 0), the median counting half.

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> underprediction(np.array([15.0]), quantiles, levels)
    array([3.])
    """
    return overprediction(-observed, -predicted[:, ::-1], levels)


def wis(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Weighted interval score: how far the whole forecast was from what happened, in the target's units.

    2/K times the sum over levels of the pinball loss (1[y <= q(t)] - t) (q(t) - y).

    Examples
    --------
    >>> quantiles, levels = np.array([[8.0, 10.0, 13.0]]), np.array([0.25, 0.5, 0.75])
    >>> wis(np.array([15.0]), quantiles, levels).round(2)
    array([3.83])
    """
    _sides(levels)
    return _scaled(pinball_loss(observed, predicted, levels).sum(axis=1), predicted)


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    crossing = "an interval's lower end lies above its upper end"
    for function in (wis, overprediction, underprediction, dispersion):
        register(hubcore.Scorer(function.__name__, function, in_target_units=True, undefined_when=crossing))
