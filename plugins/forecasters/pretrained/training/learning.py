"""Fit a network to examples by stochastic gradient descent (AdamW; Loshchilov and Hutter 2019)."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..features import Origins
from ..features.seasons import yearly_level
from ..network import Network, pinball_gradient

_HORIZON_WEIGHTS = np.array([1, 0.8, 0.65, 0.55, 0.3, 0.15, 0.1, 0.1], np.float32)
_MOMENTUM, _VARIANCE_MEMORY = 0.9, 0.99
_NOISE_ROWS = 8192  # drawn once and reused, since drawing costs more than a step


@dataclass(frozen=True)
class Examples:
    """``inputs`` (examples, features), ``outcomes`` (examples, horizons), and how much each one matters."""

    inputs: np.ndarray
    outcomes: np.ndarray
    importance: np.ndarray

    @classmethod
    def at(cls, origins: Origins, weights: np.ndarray | float = 1.0) -> Self:
        """Return the origins that have an outcome. Half the importance goes by size, as in a natural WIS."""
        recent, outcomes = origins.recent, origins.outcomes()
        against_year = np.minimum(np.exp(4 * (recent.level - yearly_level(origins.panel, recent))), 5)
        against_others = np.clip(np.exp(recent.level - recent.pooled(recent.level)), 0.3, 2)
        importance = weights * np.sqrt(recent.step) * (1 + against_year**0.8 * against_others)
        usable = ~np.isnan(outcomes).all(axis=-1)
        return cls(origins.inputs[usable], outcomes[usable].astype(np.float32), importance[usable])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class Schedule:
    """``jitter`` is the noise added to inputs, and ``dropout`` the share of them that each step hides."""

    steps: int
    batch: int
    rate: float
    decay: float = 0.0
    jitter: float = 0.15
    dropout: float = 0.0


def trained(start: Network, examples: Examples, schedule: Schedule, rng: np.random.Generator) -> Network:
    """Return a copy of the network after the schedule's steps, each on examples drawn by their importance."""
    network = [layer.copy() for layer in start]
    means, variances = ([np.zeros_like(layer) for layer in network] for _ in range(2))
    chances = examples.importance / examples.importance.sum()
    batches = rng.choice(len(chances), (schedule.steps, schedule.batch), p=chances)
    spare_rows = min(_NOISE_ROWS, 4 * schedule.steps)
    shape = (spare_rows + schedule.batch, examples.inputs.shape[1])
    jitter = schedule.jitter * rng.standard_normal(shape, np.float32)
    shown = (rng.random(shape, np.float32) >= schedule.dropout) / np.float32(1 - schedule.dropout)

    for step, rows in enumerate(batches, start=1):
        jittered, masked = (slice(first, first + len(rows)) for first in rng.integers(spare_rows, size=2))
        inputs, outcomes = (examples.inputs[rows] + jitter[jittered]) * shown[masked], examples.outcomes[rows]
        weights = ~np.isnan(outcomes) * (_HORIZON_WEIGHTS / len(rows))
        gradient = pinball_gradient(network, inputs, outcomes, weights)
        rate = schedule.rate * _pace(step, schedule.steps)
        unbiased_rate = rate * (1 - _VARIANCE_MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
        for layer, slope, mean, variance in zip(network, gradient, means, variances, strict=True):
            mean += (1 - _MOMENTUM) * (slope - mean)
            variance += (1 - _VARIANCE_MEMORY) * (slope**2 - variance)
            layer[:-1] *= 1 - rate * schedule.decay
            layer -= unbiased_rate * mean / (np.sqrt(variance) + 1e-8)
    return network


def _pace(step: int, steps: int) -> float:
    """Return a step's share of the learning rate: a short warm-up, a plateau, and a straight fall."""
    return min(step / min(30, steps / 5), 1.0, 1.5 * (1 - step / steps) + 0.01)
