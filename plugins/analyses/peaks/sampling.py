"""An independence Metropolis-Hastings sampler, and the diagnostics of Vehtari et al. (2021).

Proposals do not depend on the chain's state, so all their densities come from one matrix product.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

CHAINS = 4
WARM_UP = 100
DEGREES_OF_FREEDOM = 12
PILOT_DRAWS = 2000
BLOCK = 1000  # rows at a time, which keeps the work in the processor's cache

LogDensity = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Proposal:
    """A multivariate t distribution, whose tails are heavier than the posterior's."""

    centre: np.ndarray
    covariance: np.ndarray

    def draw(self, target: LogDensity, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the log of the target's density over the proposal's at each."""
        size, freedom = len(self.centre), DEGREES_OF_FREEDOM
        unit = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
        points = self.centre + unit @ np.linalg.cholesky(self.covariance).T
        log_proposal = -(freedom + size) / 2 * np.log1p((unit**2).sum(axis=1) / freedom)
        with np.errstate(all="ignore"):
            density = np.concatenate([target(points[at : at + BLOCK]) for at in range(0, count, BLOCK)])
        return points, np.where(np.isfinite(density), density - log_proposal, -np.inf)

    def adapted(self, target: LogDensity, rng: np.random.Generator) -> Proposal:
        """Moved toward the target's mean and covariance, as far as a weighted pilot sample tells them."""
        points, ratios = self.draw(target, PILOT_DRAWS, rng)
        weights = special.softmax(ratios)
        effective = 1 / (weights**2).sum()
        trust = effective / (effective + 10 * len(self.centre))
        mean = weights @ points
        spread = ((points - mean).T * weights) @ (points - mean)
        return Proposal(
            self.centre + trust * (mean - self.centre), self.covariance + trust * (spread - self.covariance)
        )


def sample(target: LogDensity, proposal: Proposal, length: int, rng: np.random.Generator) -> np.ndarray:
    """Chains × ``length`` × parameters. Each chain starts at a proposal of its own."""
    chains = []
    for _ in range(CHAINS):
        points, ratios = proposal.draw(target, WARM_UP + length, rng)
        hurdles = (ratios + rng.standard_exponential(len(ratios))).tolist()
        held, held_ratio, states = 0, -np.inf, []
        for index, (ratio, hurdle) in enumerate(zip(ratios.tolist(), hurdles, strict=True)):
            if hurdle > held_ratio:
                held, held_ratio = index, ratio
            states.append(held)
        chains.append(points[states[WARM_UP:]])
    return np.array(chains)


def diagnose(draws: np.ndarray) -> tuple[float, float]:
    """The worst split R-hat and effective sample size over the last axis of chains × length × quantities."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, half : 2 * half]]).transpose(2, 0, 1)
    halves = halves[np.ptp(halves, axis=(1, 2)) > 0]
    if not len(halves):
        return np.inf, 0.0
    means = halves.mean(axis=2, keepdims=True)
    spectrum = np.fft.rfft(halves - means, n=2 * half)
    autocovariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :half] / half
    within = autocovariance[:, :1] * half / (half - 1)
    pooled = autocovariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - autocovariance) / pooled
    pairs = correlation[:, : half - 1 : 2] + correlation[:, 1::2]
    # Geyer's initial monotone sequence: sum while the pairs stay positive and falling.
    time = 2 * np.minimum.accumulate(pairs.clip(0), axis=1).sum(axis=1) - 1
    return float(np.sqrt(pooled / within).max()), float(2 * len(draws) * half / max(time.max(), 1))
