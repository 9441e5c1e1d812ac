"""One seasonal ARIMA model: its fit to a series, and its forecast."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import kernel
from .differencing import differenced
from .gaussian import Gaussian

_ROOT_MARGIN = 1.01


class Terms(NamedTuple):
    """How many coefficients of each kind a model has. The constant is a mean or a drift."""

    p: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_q: int = 0
    constant: int = 0


class Fit(NamedTuple):
    """Parameters as the kernel lays them out. ``aicc`` is infinite for a fit that is refused."""

    aicc: float
    terms: Terms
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

    def start(self, terms: Terms) -> np.ndarray:
        """The parameters of white noise."""
        parameters = np.zeros(sum(terms))
        if terms.constant:
            parameters[-1] = self.changes.sum() / len(self.changes)
        return parameters

    def fit(self, terms: Terms, start: np.ndarray, *, exact: bool, tolerance: float) -> Fit:
        """Maximise the likelihood, either exact or conditional on a past that sat at the mean."""
        parameters = start.copy()
        estimated = len(parameters) + 1
        spare = len(self.changes) - estimated - 1
        if spare < 1:
            return Fit(math.inf, terms, parameters)
        deviance = kernel.fit(self.changes, parameters, (*terms, self.season), exact, tolerance, _ROOT_MARGIN)
        penalty = 2 * estimated * (1 + (estimated + 1) / spare)
        if terms.constant and self.lags:
            # A drift pays BIC's price: at AICc's, the ends of a long series of waves pass for a trend.
            penalty += max(0.0, math.log(len(self.changes)) - 2)
        return Fit(deviance + penalty, terms, parameters)

    def forecast(self, fit: Fit, steps: int) -> Gaussian:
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
