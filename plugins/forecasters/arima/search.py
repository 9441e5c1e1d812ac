"""Fit ARIMA models, and choose one by the stepwise search of Hyndman and Khandakar (2008)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from . import Gaussian, kernel
from .differencing import differenced, differencing_lags, is_constant

_ROOT_MARGIN = 1.01


class ArmaTerms(NamedTuple):
    """How many coefficients of each kind a model has. The constant is a mean or a drift."""

    p: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_q: int = 0
    constant: int = 0


class ArimaFit(NamedTuple):
    """A fitted model, with parameters in the kernel's order. ``aicc`` is infinite if the fit is refused."""

    aicc: float
    terms: ArmaTerms
    parameters: np.ndarray


@dataclass(frozen=True)
class Differenced:
    """A series ready for fitting: ``changes`` is ``values`` differenced at ``lags``, over ``scale``."""

    values: np.ndarray
    season: int
    lags: tuple[int, ...]
    changes: np.ndarray
    scale: float

    @classmethod
    def of(cls, values: np.ndarray, season: int, lags: tuple[int, ...]) -> "Differenced":
        changes = differenced(values, lags)
        scale = max(float(changes.std()), 1e-9 * float(np.abs(values).max())) or 1.0
        return cls(values, season, lags, changes / scale, scale)

    def start(self, terms: ArmaTerms) -> np.ndarray:
        """The parameters of white noise."""
        parameters = np.zeros(sum(terms))
        if terms.constant:
            parameters[-1] = self.changes.sum() / len(self.changes)
        return parameters

    def fit(self, terms: ArmaTerms, start: np.ndarray, *, exact: bool, tolerance: float) -> ArimaFit:
        """Maximise the likelihood, either exact or conditional on a past that sat at the mean."""
        parameters = start.copy()
        estimated = len(parameters) + 1
        spare = len(self.changes) - estimated - 1
        if spare < 1:
            return ArimaFit(math.inf, terms, parameters)
        deviance = kernel.fit(self.changes, parameters, (*terms, self.season), exact, tolerance, _ROOT_MARGIN)
        penalty = 2 * estimated * (1 + (estimated + 1) / spare)
        if terms.constant and self.lags:
            # A drift gets BIC's penalty. With AICc's, the ends of a series of waves are taken for a trend.
            penalty += max(0.0, math.log(len(self.changes)) - 2)
        return ArimaFit(deviance + penalty, terms, parameters)

    def forecast(self, fit: ArimaFit, steps: int) -> Gaussian:
        order = (*fit.terms, self.season)
        mean = np.empty(steps)
        errors, _ = kernel.innovations(self.changes, fit.parameters, order, mean)
        mean *= self.scale
        response = kernel.response(fit.parameters, order, steps)
        for done, lag in reversed(list(enumerate(self.lags))):
            mean = _summed(differenced(self.values, self.lags[:done])[-lag:], mean)
            response = _summed(np.zeros(lag), response)
        variance = errors @ errors / max(1, len(errors) - len(fit.parameters))
        return Gaussian(mean, self.scale * np.sqrt(variance * np.cumsum(response**2)), response)


def _summed(last: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Undo differencing at the lag ``len(last)``, going on from the values ``last``."""
    lag = len(last)
    cycles = np.concatenate([last, changes, np.zeros(-len(changes) % lag)]).reshape(-1, lag)
    return cycles.cumsum(axis=0).ravel()[lag : lag + len(changes)]


# The walk between neighbouring orders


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


def best_fit(series: Differenced) -> ArimaFit:
    """Return the model with the lowest AICc that the stepwise search finds, fitted by exact likelihood.

    A series that is too short or too even for any other model gets white noise.
    """
    noise = ArmaTerms(constant=int(len(series.lags) < 2))
    if not is_constant(series.changes):
        for rough in sorted(_walk(series, noise), key=_by_aicc):
            if rough.aicc < math.inf:
                fit = series.fit(rough.terms, rough.parameters, exact=True, tolerance=_FINAL_TOLERANCE)
                if fit.aicc < math.inf:
                    return fit
    return ArimaFit(math.inf, noise, series.start(noise))


def _walk(series: Differenced, noise: ArmaTerms) -> list[ArimaFit]:
    """Return every fit made while moving from the usual starting orders to one that no neighbour beats."""
    count, season = len(series.values), series.season
    exact = count <= _LONGEST_EXACT_SEARCH and season <= _LONGEST_EXACT_SEASON
    most_seasonal = min(2, count // (3 * season)) if season > 1 else 0
    most = min(5, count // 3, season - 1 if most_seasonal else 5)
    fits: dict[ArmaTerms, ArimaFit] = {}

    def fitted(terms: ArmaTerms) -> ArimaFit:
        if terms not in fits:
            fits[terms] = series.fit(terms, series.start(terms), exact=exact, tolerance=_SEARCH_TOLERANCE)
        return fits[terms]

    first, seasonal, constant = min(most, 2 if count >= 10 else 1), min(most_seasonal, 1), noise.constant
    starts = [
        ArmaTerms(first, first, seasonal, seasonal, constant),
        noise,
        ArmaTerms(1, 0, seasonal, 0, constant),
        ArmaTerms(0, 1, 0, seasonal, constant),
    ]
    may_drift = len(series.lags) == 1
    best = min(map(fitted, [*starts, ArmaTerms()] if may_drift else starts), key=_by_aicc)
    while len(fits) < _MOST_MODELS:
        near = map(fitted, _neighbours(best.terms, most, most_seasonal, may_drift))
        better = next((fit for fit in near if fit.aicc < best.aicc), None)
        if better is None:
            break
        best = better
    return list(fits.values())


@cache
def _neighbours(terms: ArmaTerms, most: int, most_seasonal: int, may_drift: bool) -> list[ArmaTerms]:
    p, q, seasonal_p, seasonal_q, constant = terms
    return [
        *(ArmaTerms(p, q, *pair, constant) for pair in _moved(seasonal_p, seasonal_q, most_seasonal)),
        *(ArmaTerms(*pair, seasonal_p, seasonal_q, constant) for pair in _moved(p, q, most)),
        *([terms._replace(constant=1 - constant)] if may_drift else []),
    ]


def _moved(p: int, q: int, most: int) -> Iterator[tuple[int, int]]:
    return ((p + a, q + b) for a, b in _MOVES if 0 <= p + a <= most and 0 <= q + b <= most)
