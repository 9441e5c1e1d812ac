"""The negative-binomial spline of Dautel et al. (2023), and a sampler for its posterior.

``count ~ NegativeBinomial(exp(basis @ weights), alpha)``, with cubic B-splines on even knots, normal
priors on the weights and ``alpha ~ Gamma(2, 2)``. Parameters are the weights, then ``log(alpha)``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, CubicSpline

ALPHA_SHAPE = ALPHA_RATE = 2.0
MOST_KNOTS = 12
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)


@dataclass(frozen=True)
class Spline:
    """The model of ``counts`` seen on ``days``, with ``knots`` knots, the two ends included."""

    days: np.ndarray
    counts: np.ndarray
    knots: int

    def basis_at(self, days: np.ndarray) -> np.ndarray:
        edges = np.pad(np.linspace(self.days[0], self.days[-1], self.knots), 3, mode="edge")
        return BSpline.design_matrix(days.astype(float), edges, 3).toarray()

    @cached_property
    def basis(self) -> np.ndarray:
        return self.basis_at(self.days)

    @cached_property
    def prior(self) -> tuple[float, float]:
        """Mean and standard deviation of each weight."""
        top = float(np.log(self.counts.max()))
        # The paper picks the scale for each series: 1 for deaths, 2 to 2.5 for thousands of patients.
        return top / self.knots, max(1.0, (top - 4) / 2)

    def log_density(self, parameters: np.ndarray) -> np.ndarray:
        """Return the log posterior, up to a constant, of each row."""
        weights, log_alpha = parameters[:, :-1], parameters[:, -1]
        alpha, (mean, scale) = np.exp(log_alpha), self.prior
        odds = weights @ self.basis.T
        odds -= log_alpha[:, None]
        linear = odds @ self.counts
        np.log1p(np.exp(np.minimum(odds, 700, out=odds), out=odds), out=odds)
        likelihood = linear - odds @ self.counts - alpha * odds.sum(axis=1) + self._gamma_terms(log_alpha)
        prior = ALPHA_SHAPE * log_alpha - ALPHA_RATE * alpha - (((weights - mean) / scale) ** 2).sum(1) / 2
        return likelihood + prior

    def _gamma_terms(self, log_alpha: np.ndarray) -> np.ndarray:
        """Return the likelihood's log-gamma terms. They are costly, so many are read off a fine grid."""
        many = len(log_alpha) > 256
        grid = np.linspace(log_alpha.min(), log_alpha.max(), 256) if many else log_alpha
        alpha = np.exp(grid)[:, None]
        terms = (special.gammaln(self.counts + alpha) - special.gammaln(alpha)).sum(axis=1)
        return CubicSpline(grid, terms)(log_alpha) if many else terms

    def derivatives(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient of the log posterior and its negative Hessian."""
        y, basis, (mean, scale) = self.counts, self.basis, self.prior
        weights, alpha = parameters[:-1], np.exp(parameters[-1])
        odds = basis @ weights - parameters[-1]
        share, slope, bend = self._site_derivatives(odds, alpha)
        digammas = (special.digamma(y + alpha) - special.digamma(alpha) - np.logaddexp(0, odds)).sum()
        trigammas = (special.zeta(2, y + alpha) - special.zeta(2, alpha)).sum()
        by_alpha = alpha * (digammas - ALPHA_RATE)
        gradient = np.append(
            basis.T @ slope - (weights - mean) / scale**2, by_alpha - slope.sum() + ALPHA_SHAPE
        )
        curvature = np.empty((len(parameters),) * 2)
        curvature[:-1, :-1] = (basis.T * bend) @ basis + np.eye(len(weights)) / scale**2
        curvature[-1, :-1] = curvature[:-1, -1] = basis.T @ (alpha * share - bend)
        curvature[-1, -1] = bend.sum() - 2 * alpha * share.sum() - by_alpha - alpha**2 * trigammas
        return gradient, curvature

    def _site_derivatives(self, odds: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return mean ÷ (mean + alpha), and each count's slope and curvature in its log mean."""
        share = special.expit(odds)
        total = self.counts + alpha
        return share, self.counts - total * share, total * share * (1 - share)

    @cached_property
    def mode(self) -> np.ndarray:
        """The posterior mode, by Newton's method with the best of several step lengths."""
        ridge = self.basis.T @ self.basis + 1e-3 * np.eye(self.basis.shape[1])
        point = np.append(np.linalg.solve(ridge, self.basis.T @ np.log(self.counts + 0.5)), 1.0)
        for _ in range(100):
            gradient, curvature = self.derivatives(point)
            sizes, axes = np.linalg.eigh(curvature)
            step = axes @ (axes.T @ gradient / np.maximum(np.abs(sizes), 1e-6))
            if gradient @ step < 1e-8:
                break
            trials = point + 0.25 ** np.arange(5)[:, None] * step / max(1, np.abs(step).max() / 2)
            point = trials[np.argmax(self.log_density(trials))]
        return point

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance of the normal approximation at the mode."""
        return np.linalg.inv(self.derivatives(self.mode)[1])

    def leave_one_out(self) -> float:
        """Return the sum of each count's log density given the others.

        Each count's own pull is taken out of the normal approximation, and its likelihood is
        averaged over what is left. With no sampling noise, the choice of knots is the same for any seed.
        """
        y, log_alpha = self.counts[:, None], self.mode[-1]
        alpha, odds = np.exp(log_alpha), self.basis @ self.mode[:-1] - log_alpha
        _, slope, bend = self._site_derivatives(odds, alpha)
        given_alpha = np.linalg.inv(self.derivatives(self.mode)[1][:-1, :-1])
        without = 1 / (1 / ((self.basis @ given_alpha) * self.basis).sum(axis=1) - bend)
        nodes = (odds - without * slope)[:, None] + np.sqrt(without)[:, None] * _NODES
        constant = special.gammaln(y + alpha) - special.gammaln(alpha) - special.gammaln(y + 1)
        logs = constant + y * nodes - (y + alpha) * np.logaddexp(0, nodes)
        return float(special.logsumexp(logs, b=_NODE_WEIGHTS / _NODE_WEIGHTS.sum(), axis=1).sum())


def knot_choices(observations: int) -> range:
    """Return the numbers of knots to try: from one cubic up to a weight for every two observations."""
    return range(2, max(2, min(MOST_KNOTS, observations // 2 - 2)) + 1)


def best_spline(days: np.ndarray, counts: np.ndarray) -> Spline:
    splines = [Spline(days, counts, knots) for knots in knot_choices(len(counts))]
    return max(splines, key=Spline.leave_one_out)


# An independence Metropolis-Hastings sampler. Proposals do not depend on the chain's state,
# so all their densities come from one matrix product.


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
        """Draw points, and return them with the log of the target's density over the proposal's."""
        size, freedom = len(self.centre), DEGREES_OF_FREEDOM
        unit = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
        points = self.centre + unit @ np.linalg.cholesky(self.covariance).T
        log_proposal = -(freedom + size) / 2 * np.log1p((unit**2).sum(axis=1) / freedom)
        with np.errstate(all="ignore"):
            density = np.concatenate([target(points[at : at + BLOCK]) for at in range(0, count, BLOCK)])
        return points, np.where(np.isfinite(density), density - log_proposal, -np.inf)

    def adapted(self, target: LogDensity, rng: np.random.Generator) -> Proposal:
        """Return a proposal nearer to the target's mean and covariance, by a weighted pilot sample."""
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
    """Return draws as chains × ``length`` × parameters. Each chain starts at a proposal of its own."""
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
    """Return the worst split R-hat and effective sample size of chains × length × quantities."""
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
