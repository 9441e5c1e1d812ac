"""Describe each origin (a location in a week) by numbers without a unit, from its past alone.

The factors in these modules bring each feature to a spread of about 1. They, and the order of the
features, are part of a fit's format: a change needs a new ``fits.VERSION`` and a refit.
"""

from dataclasses import dataclass

import numpy as np

from ..panel import HORIZONS, WeeklyPanel, log_roots
from . import running
from .recent import Features, Recent, persistence_features, recent_weeks, reporting_features, trend_features
from .seasons import calendar_features, past_year_features, wave_features

_LARGEST_FEATURE = 3.0
_LARGEST_OUTCOME = 40.0

_COMPARED_WEEKS = 6
_INDICATOR_FEATURES = 21


@dataclass(frozen=True)
class Origins:
    """The network's ``inputs`` (origins, locations, features), and the scale of its outputs.

    With r the fourth root of the report plus one unit, the outcome h weeks ahead is
    (r[t + h] − r[t]) / (step × level), where the level is the geometric mean of r[t] and r[t − 1].
    """

    panel: WeeklyPanel
    recent: Recent
    inputs: np.ndarray

    @property
    def roots(self) -> np.ndarray:
        return np.exp(self.recent.last)

    @property
    def scale(self) -> np.ndarray:
        return self.recent.step * np.exp(self.recent.level)

    def outcomes(self) -> np.ndarray:
        """Return what followed each origin (origins, locations, horizons); NaN where unreported."""
        later = running.around(np.exp(self.panel.logs), self.recent.origins, range(1, HORIZONS + 1))
        outcomes = np.where(self.recent.is_reporting, (later - self.roots) / self.scale, np.nan)
        return np.clip(np.moveaxis(outcomes, 0, -1), -_LARGEST_OUTCOME, _LARGEST_OUTCOME)


def described(
    panel: WeeklyPanel,
    origins: np.ndarray,
    revision_sizes: np.ndarray | None = None,
    report_errors: np.ndarray | None = None,
    indicator_weeks_ahead: int = 1,
) -> Origins:
    """Describe the given rows of the panel. The last two arguments imitate real time in training."""
    recent = recent_weeks(panel, origins, report_errors)
    features = {
        **trend_features(recent),
        **reporting_features(panel, recent, revision_sizes),
        **persistence_features(panel, recent),
        **wave_features(panel, recent),
        **past_year_features(panel, recent),
        **calendar_features(panel, recent),
        **indicator_features(panel, recent, indicator_weeks_ahead),
    }
    inputs = np.empty((len(features), *recent.step.shape), np.float32)
    for position, values in enumerate(features.values()):
        inputs[position] = values
    inputs[np.isnan(inputs)] = 0
    bounded = _LARGEST_FEATURE * np.tanh(inputs / _LARGEST_FEATURE)  # so no input is far from all examples
    return Origins(panel, recent, np.moveaxis(bounded, 0, -1))


def indicator_features(panel: WeeklyPanel, recent: Recent, weeks_ahead: int) -> Features:
    """Describe the indicator, as seen up to ``weeks_ahead`` (−1, 0 or 1) after each origin; zeros if none."""
    if panel.indicator is None:
        return {f"indicator: {number}": 0.0 for number in range(_INDICATOR_FEATURES)}
    weeks = len(panel.reports)
    changes, signal = running.changes(panel.logs), running.changes(log_roots(panel.indicator))
    common, common_signal = running.common_changes(changes), running.common_changes(signal)[:weeks]
    stretch = _stretch(common, common_signal)[recent.before]

    window = stretch * running.around(signal, recent.origins, range(1 - _COMPARED_WEEKS, 2))
    window[_COMPARED_WEEKS + weeks_ahead :] = np.nan
    known, shared = ~np.isnan(window), recent.pooled(window)
    window = np.where(known, window, shared)
    departures = (window[:-1] - recent.changes[-_COMPARED_WEEKS:]) * known[:-1].any(axis=2, keepdims=True)

    def shortfall(span: int) -> np.ndarray:
        """Return how much the ratio of indicator to report exceeds its mean of the ``span`` weeks before."""
        return np.tensordot(np.arange(1, span + 1) / span, departures[-span:], axes=1)

    moves = {
        f"{whose} {when}": values[span].mean(axis=0)
        for whose, values in [("change", window), ("common change", shared)]
        for when, span in [
            ("ahead", np.s_[-1:]),
            ("1", np.s_[-2:-1]),
            ("2", np.s_[-3:-2]),
            ("3-4", np.s_[-5:-3]),
        ]
    }
    shortfalls = recent.with_pooled({f"shortfall {span}": shortfall(span) for span in (3, _COMPARED_WEEKS)})
    leading = running.agreement(common, running.lagged(common_signal), 26)
    trailing = running.agreement(running.lagged(common), common_signal, 26)
    signal = signal[:weeks]
    agreement = {
        "match": running.agreement(changes, signal, 26),
        "common match": running.agreement(common, common_signal, 26),
        "lead": 3 * (leading - trailing),
        "catching up": 2
        * running.agreement(changes - common, running.lagged(signal - changes), 26, pooled=True),
    }
    features = {
        **{name: values / recent.step for name, values in (moves | shortfalls).items()},
        **{name: values[recent.before] for name, values in agreement.items()},
        **{f"known {when}": 1.0 * known[week] for when, week in [("ahead", -1), ("1", -2), ("2", -3)]},
        "noise": np.log(stretch * running.roughness(signal, 6)[recent.before] / recent.noise + 0.05),
        "given": 1.0,
    }
    is_current = known[-3:].any(axis=(0, 2))[:, None]
    return {f"indicator: {name}": values * is_current for name, values in features.items()}


def _stretch(common: np.ndarray, common_signal: np.ndarray) -> np.ndarray:
    """Return the size of the reports' two-week changes as a multiple of the indicator's."""
    moves = [np.abs(series + running.lagged(series)) for series in (common, common_signal)]
    both_known = (common != 0) & (common_signal != 0)
    reports, signal = (running.decayed_sum(both_known * move, 26) + 0.1 for move in moves)
    return np.clip(reports / signal, 0.4, 2.5)
