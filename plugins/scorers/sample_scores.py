"""Scores of draws X against the observed value y, as scoringutils and scoringRules define them.

Jordan, Krüger and Lerch (2019), doi:10.18637/jss.v090.i12.
The CRPS and its parts are the weighted interval score's, with the n sorted draws as quantiles at
the levels (i + 1/2) / n. Shapes: ``observed`` (forecasts,), ``predicted`` (forecasts, draws).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import hubcore
from hubcore.numerics import sorted_quantiles

from . import wis
from ._levels import in_order, sample_median

NORMAL_MAD = 1.4826


def _as_quantiles(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return in_order(draws), (np.arange(draws.shape[1]) + 0.5) / draws.shape[1]


def crps(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score: how far the draws were from what happened, in the target's units.

    E|X - y| - E|X - X'| / 2. Sorting turns the sum over all pairs of draws into one weighted sum.

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> crps(np.array([15.0]), draws, np.arange(4)).round(3)
    array([2.125])
    """
    return wis.wis(observed, *_as_quantiles(predicted))


def dispersion(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The part of the score that is due to the forecast's width.

    The CRPS that the draws would get if y were their median.

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> dispersion(np.array([15.0]), draws, np.arange(4)).round(3)
    array([1.125])
    """
    return wis.dispersion(observed, *_as_quantiles(predicted))


def overprediction(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The part of the score that is due to forecasting too high.

    The CRPS less its dispersion where y is below the median, and else 0.

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> overprediction(np.array([7.0]), draws, np.arange(4)).round(3)
    array([2.])
    """
    return wis.overprediction(observed, *_as_quantiles(predicted))


def underprediction(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The part of the score that is due to forecasting too low.

    The CRPS less its dispersion where y is above the median, and else 0.

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> underprediction(np.array([15.0]), draws, np.arange(4)).round(3)
    array([1.])
    """
    return wis.underprediction(observed, *_as_quantiles(predicted))


def mad(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """The spread of the draws: their median absolute deviation, scaled to a normal's standard deviation.

    1.4826 times the median of |X - median(X)|.

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> mad(np.array([15.0]), draws, np.arange(4)).round(3)
    array([3.706])
    """
    return NORMAL_MAD * sample_median(np.abs(predicted - sample_median(predicted)[:, None]))


def dss(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Dawid-Sebastiani score: the error judged by the mean and variance of the draws alone.

    (y - mean)^2 / variance + ln(variance).

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> dss(np.array([15.0]), draws, np.arange(4)).round(3)
    array([3.225])
    """
    variance = np.where(np.ptp(predicted, axis=1) > 0, predicted.var(axis=1), np.nan)
    return (observed - predicted.mean(axis=1)) ** 2 / variance + np.log(variance)


def log_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Minus the logarithm of the probability, or density, that the forecast gave to what happened.

    -ln f(y) for a Gaussian kernel density f of bandwidth 1.06 min(sd, IQR / 1.34) draws^(-1/5).

    Examples
    --------
    >>> draws = np.array([[8.0, 10.0, 13.0, 17.0]])
    >>> log_score(np.array([15.0]), draws, np.arange(4)).round(3)
    array([2.748])
    """
    n = predicted.shape[1]
    if n < 2:
        raise hubcore.Refusal("there is only one draw")
    lower, upper = sorted_quantiles(in_order(predicted), np.array([0.25, 0.75])).T
    bandwidth = 1.06 * np.minimum(predicted.std(axis=1, ddof=1), (upper - lower) / 1.34) * n**-0.2
    bandwidth = np.where(bandwidth > 0, bandwidth, np.nan)
    distance = (predicted - observed[:, None]) / bandwidth[:, None]
    with np.errstate(divide="ignore"):
        return -np.log(np.exp(-0.5 * distance**2).mean(axis=1) / (bandwidth * np.sqrt(2 * np.pi)))


# Scores of whole trajectories of d tasks. Shapes: `observed` (n, d), `predicted` (n, d, draws).


def energy_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """How far whole trajectories were from what happened: the CRPS with Euclidean distances.

    E|X - y| - E|X - X'| / 2 over all pairs of draws (Gneiting and Raftery 2007,
    doi:10.1198/016214506000001437).

    Examples
    --------
    >>> paths = np.array([[[1.0, 4.0], [2.0, 6.0]]])  # (1, 2) and (4, 6)
    >>> energy_score(np.array([[1.0, 2.0]]), paths, np.arange(2))
    array([1.25])
    """
    from scipy.spatial.distance import pdist

    to_truth = np.linalg.norm(predicted - observed[..., None], axis=1).mean(axis=1)
    between = np.array([pdist(paths.T).sum() for paths in predicted])
    return to_truth - between / predicted.shape[2] ** 2


def variogram_score(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """How well trajectories caught the differences between their tasks (variogram of order 0.5).

    The sum over all ordered pairs of tasks i, j of (|y_i - y_j|^0.5 - E|X_i - X_j|^0.5)^2
    (Scheuerer and Hamill 2015, doi:10.1175/MWR-D-14-00269.1).

    Examples
    --------
    >>> paths = np.array([[[1.0, 4.0], [2.0, 6.0]]])  # (1, 2) and (4, 6)
    >>> variogram_score(np.array([[1.0, 5.0]]), paths, np.arange(2)).round(2)
    array([1.26])
    """
    total = np.zeros(len(observed))
    for gap in range(1, observed.shape[1]):
        seen = np.sqrt(np.abs(observed[:, gap:] - observed[:, :-gap]))
        expected = np.sqrt(np.abs(predicted[:, gap:] - predicted[:, :-gap])).mean(axis=2)
        total += 2 * ((seen - expected) ** 2).sum(axis=1)
    return total


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    declare = partial(hubcore.Scorer, output_type="sample")
    for function in (crps, overprediction, underprediction, dispersion):
        register(declare(function.__name__, function, in_target_units=True))
    register(declare("mad", mad, in_target_units=True, lower_is_better=None))
    register(declare("dss", dss, undefined_when="all draws are equal"))
    register(declare("log_score", log_score, undefined_when="the middle half of the draws are equal"))
    register(declare("energy_score", energy_score, joint=True, in_target_units=True))
    register(declare("variogram_score", variogram_score, joint=True))
