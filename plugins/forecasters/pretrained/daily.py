"""Sum a daily series into weeks, and spread the weeks' forecasts over their days."""

from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from .._series import WEEK, count_unit, is_counted, known_mean, weekday_factors, weekly_means

_MIDWEEK = WEEK // 2
_NOISE_DAYS = 6 * WEEK
_NOISE_PRIOR_DAYS = 3
_SLOPE_DAYS = 5  # for so long a surprise in the last week's slope is taken to last


class DailyReports:
    """Daily reports (days × locations) without their weekday pattern. Weeks end with the last day."""

    LEVELS: ClassVar = ndtr(np.array([-1.0, 0.0, 1.0]))

    def __init__(self, reports: np.ndarray, steps: int) -> None:
        self.steps, self.unit, self.is_counted = steps, count_unit(reports), is_counted(reports)
        factors = weekday_factors((reports + self.unit) ** 0.25, 1, max(steps, WEEK)) ** 4
        ahead = factors[len(reports) :]
        factors /= ahead[:WEEK].mean(axis=0)
        self.factors_ahead = ahead[:steps].T[..., None]
        self.adjusted = (reports + self.unit) / factors[: len(reports)] - self.unit
        self.weeks_ahead = -(-(steps + _MIDWEEK) // WEEK)

    def weekly_sums(self) -> np.ndarray:
        """Sum the days into weeks. A day without a report counts as the mean of the others."""
        sums = np.maximum(WEEK * weekly_means(self.adjusted, WEEK), 0)
        return sums.round() if self.is_counted else sums

    def quantiles(self, weekly: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return (locations, steps, levels) from the weeks' quantiles, at ``levels`` and then ``LEVELS``.

        A week's mean is the level on its middle day. Days in between are interpolated, on the scale of
        square roots, and then get the noise that single days have had.
        """
        roots = self._root(weekly / WEEK)
        low, medians, high = np.moveaxis(roots[..., len(levels) :], -1, 0)
        spreads = roots[..., : len(levels)] - medians[..., None]
        last_week = self._root(self.weekly_sums()[-1] / WEEK)
        last_week = np.where(np.isnan(last_week), medians[:, 0], last_week)
        noise, slope = self._noise(), (medians[:, 0] - last_week) / WEEK
        surprise, learned = self._slope_surprise(slope, (high - low)[:, 0] / 2 / WEEK, noise)

        today = last_week + _MIDWEEK * (slope + surprise)
        medians = np.column_stack([today, medians + _SLOPE_DAYS * surprise[:, None]])
        spread_today = spreads[:, :1] * (_MIDWEEK / WEEK * np.sqrt(1 - learned))[:, None, None]
        spreads = np.concatenate([spread_today, spreads], axis=1)
        knots = np.append(0, WEEK * np.arange(1, self.weeks_ahead + 1) - _MIDWEEK)
        days = np.arange(1, self.steps + 1)
        shares = np.column_stack([np.interp(days, knots, knot) for knot in np.eye(len(knots))])
        medians, spreads = (medians @ shares.T)[..., None], shares @ spreads

        deviates = ndtri(np.clip(levels, 1e-4, 1 - 1e-4))
        roots = medians + np.sign(deviates) * np.hypot(spreads, noise[:, None, None] * deviates)
        counts = np.maximum(roots, 0) ** 2 - self._offset
        return np.maximum((counts + self.unit) * self.factors_ahead - self.unit, 0.0)

    @property
    def _offset(self) -> float:
        return 3 / 8 * self.unit  # Anscombe's, which steadies the variance of small counts

    def _root(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(values, 0) + self._offset)

    def _noise(self) -> np.ndarray:
        """Return the sd of a day's root about its week's mean; Poisson's until days are seen."""
        roots = np.pad(self._root(self.adjusted[-_NOISE_DAYS:]), ((WEEK, 0), (0, 0)), constant_values=np.nan)
        weeks = np.lib.stride_tricks.sliding_window_view(roots, WEEK, axis=0)
        misses = np.abs(weeks[..., _MIDWEEK] - known_mean(weeks, axis=-1)) * np.sqrt(np.pi / 2 * 7 / 6)
        weights = ~np.isnan(misses) * 0.5 ** (np.arange(len(misses))[::-1, None] / (2 * WEEK))
        poisson = _NOISE_PRIOR_DAYS * np.sqrt(self.unit) / 2
        return (np.nansum(weights * misses, axis=0) + poisson) / (weights.sum(axis=0) + _NOISE_PRIOR_DAYS)

    def _slope_surprise(
        self, expected: np.ndarray, doubt: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what the last week's days add to the slope, and the share of variance they remove."""
        roots = self._root(self.adjusted[-WEEK:])
        days = np.where(np.isnan(roots), np.nan, np.arange(len(roots))[:, None])
        days = np.nan_to_num(days - known_mean(days, axis=0))
        leverage = (days**2).sum(axis=0)
        gain = doubt**2 / (doubt**2 * leverage + noise**2)
        return gain * (np.nansum(days * roots, axis=0) - expected * leverage), gain * leverage
