"""A jointly normal forecast, which is what an ARIMA model gives."""

from dataclasses import dataclass

import numpy as np

from hubcore.numerics import normal_scores

FEWEST_VALUES = 3  # to fit a mean and a variance


@dataclass(frozen=True)
class Gaussian:
    """The mean and standard deviation at each step ahead, and how the steps move together.

    ``response`` is the effect of a unit shock after 0, 1, 2, ... steps: the ψ weights.
    """

    mean: np.ndarray
    deviation: np.ndarray
    response: np.ndarray

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Shape (steps, levels)."""
        return self.mean[:, None] + self.deviation[:, None] * normal_scores(levels)

    def responses(self) -> np.ndarray:
        """The effect on each step (rows) of a unit shock at each step (columns)."""
        steps = np.arange(len(self.mean))
        return np.tril(self.response[steps[:, None] - steps])

    def paths(self, shocks: np.ndarray) -> np.ndarray:
        """The paths that standard normal shocks lead to; both have the shape (steps, draws)."""
        scale = self.deviation / np.sqrt(np.cumsum(self.response**2))
        return self.mean[:, None] + scale[:, None] * self.responses() @ shocks
