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

    sweeps = _WARM_UP_SWEEPS - (-draws // _CHAINS)
    normals = rng.standard_normal((sweeps, len(solution), _CHAINS))
    exponentials = rng.standard_exponential((sweeps, *variances.shape))
    gammas = np.stack([rng.standard_gamma((n + 1) / 2, (sweeps, _CHAINS)) for n in counts[:, 0]], axis=1)
    drawn_coefficients, drawn_variances = [], []
    for normal, exponential, gamma in zip(normals, exponentials, gammas, strict=True):
        inverses = 1 / variances
        information = eigenvalues * inverses.take(owner, axis=0)
        precision = information + inverses[-1]
        coefficients = (information * solution + np.sqrt(precision) * normal) / precision
        squares[:-1] = least_squares + curvature @ (coefficients - solution) ** 2
        squares[-1] = (coefficients * coefficients).sum(axis=0)
        variances = np.maximum((exponential / (1 + inverses) + squares / 2) / gamma, _SMALLEST_VARIANCE)
        drawn_coefficients.append(coefficients)
        drawn_variances.append(variances)

    coefficients = np.hstack(drawn_coefficients[_WARM_UP_SWEEPS:])[:, :draws]
    scales = np.sqrt(np.hstack(drawn_variances[_WARM_UP_SWEEPS:])[:, :draws])
    return Posterior(
        [one.basis @ coefficients[owner == index] for index, one in enumerate(rotated)],
        scales[:-1],
        scales[-1],
    )
