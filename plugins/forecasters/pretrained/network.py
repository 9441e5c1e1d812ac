"""A small neural network from features to the distribution of each week ahead, and its gradient.

For horizon h it gives a median m and four positive spreads. With z the normal quantile of a level,
z⁺ = max(z, 0) and z⁻ = min(z, 0), the quantile is

    q = m + a z⁺ + b z⁻ + c (z⁺)³ / 6 + d (z⁻)³ / 6,

which is skewed and heavy-tailed as the data ask, exists at any level, and never crosses.
"""

from statistics import NormalDist

import numpy as np

from .panel import HORIZONS

TERMS = 5
_GROWTH = (np.arange(1, HORIZONS + 1, dtype=np.float32) ** 0.7)[:, None]  # of outcomes with the horizon
_FIRST_LOG_SPREADS = np.array([-0.2, -0.2, -1.5, -1.5], np.float32)
_LARGEST_LOG_SPREAD = 3
_EXTREME_LEVEL = 1e-3
FITTED_LEVELS = np.array([0.015, 0.06, 0.15, 0.27, 0.39, 0.5, 0.61, 0.73, 0.85, 0.94, 0.985], np.float32)

# A matrix for each layer, whose last row is the bias. The last layer also sees the features themselves.
Network = list[np.ndarray]


def quantile_basis(levels: np.ndarray) -> np.ndarray:
    """Return the matrix (terms, levels) that turns terms into quantiles.

    >>> (np.array([10, 2, 1, 0, 0]) @ quantile_basis(np.array([0.025, 0.5, 0.975]))).round(2)
    array([ 8.04, 10.  , 13.92])
    """
    deviates = np.array(
        [NormalDist().inv_cdf(p) for p in np.clip(levels, _EXTREME_LEVEL, 1 - _EXTREME_LEVEL)]
    )
    above, below = np.maximum(deviates, 0), np.minimum(deviates, 0)
    return np.stack([np.ones_like(deviates), above, below, above**3 / 6, below**3 / 6])


_FITTED_BASIS = quantile_basis(FITTED_LEVELS.astype(float)).astype(np.float32)


def untrained(features: int, widths: tuple[int, ...], rng: np.random.Generator) -> Network:
    """Return random hidden layers, and a last layer of zeros, which predicts no change."""
    layers = [
        np.vstack([rng.normal(0, inputs**-0.5, (inputs, width)), np.zeros(width)])
        for inputs, width in zip((features, *widths), widths, strict=False)
    ]
    layers.append(np.zeros((widths[-1] + features + 1, HORIZONS * TERMS)))
    return [layer.astype(np.float32) for layer in layers]


def predicted_terms(network: Network, inputs: np.ndarray) -> np.ndarray:
    """Return the terms (examples, horizons, terms) for inputs (examples, features)."""
    return _forward(network, inputs)[0]


def _forward(network: Network, inputs: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    layer_inputs = [inputs]
    for layer in network[:-1]:
        layer_inputs.append(np.maximum(layer_inputs[-1] @ layer[:-1] + layer[-1], 0))
    layer_inputs[-1] = np.hstack([layer_inputs[-1], inputs])
    terms = (layer_inputs[-1] @ network[-1][:-1] + network[-1][-1]).reshape(-1, HORIZONS, TERMS)
    terms[..., 1:] = np.exp(np.minimum(terms[..., 1:] + _FIRST_LOG_SPREADS, _LARGEST_LOG_SPREAD))
    return terms * _GROWTH, layer_inputs


def pinball_gradient(
    network: Network, inputs: np.ndarray, outcomes: np.ndarray, weights: np.ndarray
) -> Network:
    """Return the gradient of Σ weight × pinball loss over examples, horizons and eleven levels.

    ``outcomes`` and ``weights`` are (examples, horizons).
    """
    terms, layer_inputs = _forward(network, inputs)
    is_above = terms.reshape(-1, TERMS) @ _FITTED_BASIS > outcomes.reshape(-1, 1)
    slopes = ((is_above - FITTED_LEVELS) @ _FITTED_BASIS.T).reshape(terms.shape) * weights[..., None]
    terms[..., 0] = _GROWTH[:, 0]  # now the derivative of each term by its output
    slopes = (slopes * terms).reshape(len(inputs), -1)
    gradient = []
    for depth in reversed(range(len(network))):
        gradient.append(np.vstack([layer_inputs[depth].T @ slopes, slopes.sum(axis=0)]))
        if depth:
            width = network[depth - 1].shape[1]
            slopes = (slopes @ network[depth][:width].T) * (layer_inputs[depth][:, :width] > 0)
    return gradient[::-1]
