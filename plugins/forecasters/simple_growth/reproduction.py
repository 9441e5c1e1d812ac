"""The reproduction number R, and the daily growth rate that goes with it."""

import numpy as np

_FASTEST_RATE = 0.2  # a day: doubling or halving in 3.5 days
_RATES = np.linspace(-_FASTEST_RATE, _FASTEST_RATE, 401)


def generation_weights(mean_days: float, sd_days: float) -> np.ndarray:
    """The share of infections passed on after 1, 2, ... days: a gamma density at whole days."""
    days = np.arange(1, int(mean_days + 5 * sd_days) + 2)
    log_density = ((mean_days / sd_days) ** 2 - 1) * np.log(days) - days * mean_days / sd_days**2
    density = np.exp(log_density - log_density.max())
    return density / density.sum()


def estimated_r(cases: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """R on each day, as in Cori et al. (2013): cases over the infectiousness of earlier cases.

    ``cases`` are positive trailing means, so R holds for their window. The first stands for all
    days before it.
    """
    earlier = np.concatenate([np.full(len(weights), cases[0]), cases[:-1]])
    return cases / np.convolve(earlier, weights, mode="valid")


def confirmed(r_effective: np.ndarray, days: int) -> np.ndarray:
    """R above 1 only as far as it held ``days`` earlier too, so that one backlog is not taken for a wave."""
    earlier = r_effective[np.maximum(np.arange(len(r_effective)) - days, 0)]
    return np.minimum(r_effective, np.maximum(earlier, 1.0))


def growth_rate(r_effective: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rate r that solves 1 / R = Σ w[s] exp(−r s), within ±0.2 a day."""
    r_at_rates = 1 / (np.exp(-np.outer(_RATES, np.arange(1, len(weights) + 1))) @ weights)
    return np.interp(r_effective, r_at_rates, _RATES)
