"""Gibbs sampling for regressions whose coefficients share one prior scale.

    y[e] ~ Normal(X[e] β[e], σ[e]²),   β ~ Normal(0, τ²),   τ, σ[e] ~ half-Cauchy(1)

A half-Cauchy scale is a mixture of inverse gammas (Makalic and Schmidt 2016), so every conditional
is a standard distribution. In the eigenbasis of XᵀX the coefficients are independent given the
scales, so a sweep costs nothing that grows with the series, and chains run side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_CHAINS = 100
_WARM_UP_SWEEPS = 20
_SMALLEST_VARIANCE = 1e-16  # an exact fit has no proper posterior


@dataclass(frozen=True)
class Posterior:
    """Draws lie along the last axis: β for each regression, σ (regressions, draws), and τ."""

    coefficients: list[np.ndarray]
    noise_scales: np.ndarray
    prior_scale: np.ndarray


@dataclass(frozen=True)
class _Rotated:
    """A regression in the eigenbasis of XᵀX, with its least-squares solution and residual sum of squares."""

    basis: np.ndarray
    eigenvalues: np.ndarray
    solution: np.ndarray
    least_squares: float


def _rotated(predictors: np.ndarray, outcome: np.ndarray) -> _Rotated:
    eigenvalues, basis = np.linalg.eigh(predictors.T @ predictors)
    informed = eigenvalues > 1e-13 * eigenvalues[-1]
    solution = (outcome @ predictors @ basis) / np.where(informed, eigenvalues, np.inf)
    residuals = outcome - predictors @ (basis @ solution)
    return _Rotated(basis, np.where(informed, eigenvalues, 0.0), solution, residuals @ residuals)


def sample_posterior(
    regressions: Sequence[tuple[np.ndarray, np.ndarray]], draws: int, rng: np.random.Generator
) -> Posterior:
    """Draws for regressions (predictors (n, k), outcome (n,)). Neighbours come from different chains."""
    rotated = [_rotated(*regression) for regression in regressions]
    eigenvalues = np.concatenate([one.eigenvalues for one in rotated])[:, None]
    solution = np.concatenate([one.solution for one in rotated])[:, None]
    owner = np.repeat(np.arange(len(rotated)), [len(one.solution) for one in rotated])
    curvature = (owner == np.arange(len(rotated))[:, None]) * eigenvalues.T
    least_squares = np.array([[one.least_squares] for one in rotated])

    # Rows of ``variances`` are each σ², then τ². ``counts`` are the normal terms that each one scales.
    counts = np.array([*(len(outcome) for _, outcome in regressions), len(solution)])[:, None]
    squares = np.repeat(np.vstack([least_squares, solution.T @ solution + 1e-4]), _CHAINS, axis=1)
    variances = np.maximum(squares / counts, _SMALLEST_VARIANCE)

    kept_coefficients, kept_variances = [], []
    for sweep in range(_WARM_UP_SWEEPS - (-draws // _CHAINS)):
        information = eigenvalues / variances[owner]
        uncertainty = 1 / (information + 1 / variances[-1])
        coefficients = information * uncertainty * solution
        coefficients += np.sqrt(uncertainty) * rng.standard_normal(uncertainty.shape)
        squares[:-1] = least_squares + curvature @ (coefficients - solution) ** 2
        squares[-1] = np.einsum("kc,kc->c", coefficients, coefficients)
        mixing = rng.standard_exponential(variances.shape) / (1 + 1 / variances)
        gammas = rng.standard_gamma((counts + 1) / 2, variances.shape)
        variances = np.maximum((mixing + squares / 2) / gammas, _SMALLEST_VARIANCE)
        if sweep >= _WARM_UP_SWEEPS:
            kept_coefficients.append(coefficients)
            kept_variances.append(variances)

    coefficients, scales = np.hstack(kept_coefficients)[:, :draws], np.sqrt(np.hstack(kept_variances))
    return Posterior(
        [one.basis @ coefficients[owner == index] for index, one in enumerate(rotated)],
        scales[:-1, :draws],
        scales[-1, :draws],
    )
