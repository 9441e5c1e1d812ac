"""The stepwise order search of Hyndman and Khandakar (2008), doi:10.18637/jss.v027.i03."""

import math
from collections.abc import Iterator
from functools import cache
from operator import attrgetter

import numpy as np

from .differencing import differencing_lags, is_constant
from .gaussian import Gaussian
from .model import Differenced, Fit, Terms

_MOST_MODELS = 94
_LONGEST_EXACT_SEARCH = 150
_LONGEST_EXACT_SEASON = 12
_SEARCH_TOLERANCE = 0.02  # of deviance; a parameter costs 2
_FINAL_TOLERANCE = 1e-3
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
_by_aicc = attrgetter("aicc")


def auto_arima(values: np.ndarray, season: int, steps: int) -> Gaussian:
    """Choose a model for three or more values without gaps, fit it and forecast."""
    series = Differenced.of(values, season, differencing_lags(values, season))
    return series.forecast(best_fit(series), steps)


def best_fit(series: Differenced) -> Fit:
    """The lowest AICc that a walk between neighbouring orders finds, fitted by exact likelihood.

    White noise stands where the series is too short or too even for anything else.
    """
    noise = Terms(constant=int(len(series.lags) < 2))
    if not is_constant(series.changes):
        for rough in sorted(_walk(series, noise), key=_by_aicc):
            if rough.aicc < math.inf:
                fit = series.fit(rough.terms, rough.parameters, exact=True, tolerance=_FINAL_TOLERANCE)
                if fit.aicc < math.inf:
                    return fit
    return Fit(math.inf, noise, series.start(noise))


def _walk(series: Differenced, noise: Terms) -> list[Fit]:
    """Every fit on the way from the usual starting orders to one that no neighbour beats."""
    count, season = len(series.values), series.season
    exact = count <= _LONGEST_EXACT_SEARCH and season <= _LONGEST_EXACT_SEASON
    most_seasonal = min(2, count // (3 * season)) if season > 1 else 0
    most = min(5, count // 3, season - 1 if most_seasonal else 5)
    fits: dict[Terms, Fit] = {}

    def fitted(terms: Terms) -> Fit:
        if terms not in fits:
            fits[terms] = series.fit(terms, series.start(terms), exact=exact, tolerance=_SEARCH_TOLERANCE)
        return fits[terms]

    first, seasonal, constant = min(most, 2 if count >= 10 else 1), min(most_seasonal, 1), noise.constant
    starts = [
        Terms(first, first, seasonal, seasonal, constant),
        noise,
        Terms(1, 0, seasonal, 0, constant),
        Terms(0, 1, 0, seasonal, constant),
    ]
    may_drift = len(series.lags) == 1
    best = min(map(fitted, [*starts, Terms()] if may_drift else starts), key=_by_aicc)
    while len(fits) < _MOST_MODELS:
        near = map(fitted, _neighbours(best.terms, most, most_seasonal, may_drift))
        better = next((fit for fit in near if fit.aicc < best.aicc), None)
        if better is None:
            break
        best = better
    return list(fits.values())


@cache
def _neighbours(terms: Terms, most: int, most_seasonal: int, may_drift: bool) -> list[Terms]:
    p, q, seasonal_p, seasonal_q, constant = terms
    return [
        *(Terms(p, q, *pair, constant) for pair in _moved(seasonal_p, seasonal_q, most_seasonal)),
        *(Terms(*pair, seasonal_p, seasonal_q, constant) for pair in _moved(p, q, most)),
        *([terms._replace(constant=1 - constant)] if may_drift else []),
    ]


def _moved(p: int, q: int, most: int) -> Iterator[tuple[int, int]]:
    return ((p + a, q + b) for a, b in _MOVES if 0 <= p + a <= most and 0 <= q + b <= most)
