"""Describe each origin (a location in a week) by numbers without a unit, from its past alone.

The factors in these modules bring each feature to a spread of about 1. They, and the order of the
features, are part of a fit's format: a change needs a new ``fits.VERSION`` and a refit.
"""

from dataclasses import dataclass

import numpy as np

from ..panel import HORIZONS, Panel
from . import running
from .indicator import indicator_features
from .recent import Recent, habit_features, recent_weeks, reporting_features, trend_features
from .seasons import calendar_features, past_year_features, wave_features

_LARGEST_FEATURE = 3.0
_LARGEST_OUTCOME = 40.0


@dataclass(frozen=True)
class Origins:
    """The network's ``inputs`` (origins, locations, features), and the scale of its outputs.

    With r the fourth root of the report plus one unit, the outcome h weeks ahead is
    (r[t + h] − r[t]) / (step × level), where the level is the geometric mean of r[t] and r[t − 1].
    """

    panel: Panel
    recent: Recent
    names: list[str]
    inputs: np.ndarray

    @property
    def roots(self) -> np.ndarray:
        return np.exp(self.recent.last)

    @property
    def scale(self) -> np.ndarray:
        return self.recent.step * np.exp(self.recent.level)

    def outcomes(self) -> np.ndarray:
        """(origins, locations, horizons), NaN where unreported."""
        later = running.around(np.exp(self.panel.logs), self.recent.origins, range(1, HORIZONS + 1))
        outcomes = np.where(self.recent.is_reporting, (later - self.roots) / self.scale, np.nan)
        return np.clip(np.moveaxis(outcomes, 0, -1), -_LARGEST_OUTCOME, _LARGEST_OUTCOME)


def described(
    panel: Panel,
    origins: np.ndarray,
    revision_sizes: np.ndarray | None = None,
    report_errors: np.ndarray | None = None,
    indicator_weeks_ahead: int = 1,
) -> Origins:
    """The features at the given rows of the panel. The last two arguments imitate real time in training."""
    recent = recent_weeks(panel, origins, report_errors)
    features = {
        **trend_features(recent),
        **reporting_features(panel, recent, revision_sizes),
        **habit_features(panel, recent),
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
    return Origins(panel, recent, list(features), np.moveaxis(bounded, 0, -1))
