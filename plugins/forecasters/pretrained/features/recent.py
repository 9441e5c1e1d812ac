"""The last weeks before each origin: how the location and all locations moved, and how noisily."""

from dataclasses import dataclass

import numpy as np

from ..panel import WeeklyPanel
from . import running

WINDOW_WEEKS = 14
_LONGEST_SILENCE_WEEKS = 4
_FOLLOWING = 0.7  # the share of the common change that an unreported week is taken to have had
_LARGEST_CHANGE = 0.5
_RECENCY = 0.85 ** np.arange(WINDOW_WEEKS - 1)[::-1, None, None]

Features = dict[str, np.ndarray | float]


@dataclass(frozen=True)
class Recent:
    """Arrays are origins × locations, after a first axis of weeks where they have one.

    Attributes
    ----------
    reported
        Whether each week of the window has a report.
    changes, common
        The weekly changes of the log root, with gaps filled, and their mean over locations.
    last, level
        The log root of the origin's week, and the mean of the last two.
    noise, trust
        The roughness of a location, and the weight that it therefore has among all.
    step
        The size of a usual weekly change. Inputs and outputs of the network are multiples of it.
    """

    origins: np.ndarray
    reported: np.ndarray
    changes: np.ndarray
    common: np.ndarray
    last: np.ndarray
    level: np.ndarray
    noise: np.ndarray
    trust: np.ndarray
    step: np.ndarray
    usual_step: np.ndarray

    @property
    def before(self) -> np.ndarray:
        """Return the week before each origin. Slow statistics end there, as the newest is provisional."""
        return np.maximum(self.origins - 1, 0)

    @property
    def is_reporting(self) -> np.ndarray:
        return _silent_weeks(self.reported) <= _LONGEST_SILENCE_WEEKS

    def pooled(self, values: np.ndarray) -> np.ndarray:
        return running.mean(values, -1, self.trust)

    def with_pooled(self, features: dict[str, np.ndarray]) -> Features:
        return {**features, **{f"pooled {name}": self.pooled(values) for name, values in features.items()}}


def recent_weeks(panel: WeeklyPanel, origins: np.ndarray, report_errors: np.ndarray | None) -> Recent:
    """Summarise the weeks before each origin, with ``report_errors`` added to the newest log roots."""
    logs = running.around(panel.logs, origins, range(1 - WINDOW_WEEKS, 1))
    if report_errors is not None:
        logs[-len(report_errors) :] += report_errors
        logs = np.maximum(logs, np.log(panel.unit) / 4)
    reported = ~np.isnan(logs)
    seen_changes = np.clip(np.diff(logs, axis=0), -_LARGEST_CHANGE, _LARGEST_CHANGE)
    all_changes, before = running.changes(panel.logs), np.maximum(origins - 1, 0)

    noise = _recent_size(np.diff(seen_changes, axis=0), running.roughness(all_changes)[before]) + 0.002
    is_current = _silent_weeks(reported) < 3
    typical_noise = np.exp(running.mean(np.log(noise), 1, is_current))
    trust = is_current / (1 + (noise / typical_noise) ** 2) + 1e-6
    centre, reach = running.mean(seen_changes, -1, trust), 2 * noise + 0.03
    common = running.mean(np.clip(seen_changes, centre - reach, centre + reach), -1, trust)

    for week in range(1, WINDOW_WEEKS):
        logs[week] = np.where(reported[week], logs[week], logs[week - 1] + _FOLLOWING * common[week - 1])
    changes = np.clip(np.diff(logs, axis=0), -_LARGEST_CHANGE, _LARGEST_CHANGE)
    changes = np.where(np.isnan(changes), _FOLLOWING * common, changes)

    usual_step = running.decayed_mean(np.abs(all_changes), 52, 0.035, 2)[before]
    recent_step = _recent_size(seen_changes, usual_step)
    step = 0.45 * recent_step + 0.25 * running.mean(recent_step, -1, trust) + 0.3 * usual_step + 0.003
    level = logs[-1] - changes[-1] / 2
    return Recent(origins, reported, changes, common, logs[-1], level, noise, trust, step, usual_step)


def _silent_weeks(reported: np.ndarray) -> np.ndarray:
    return np.logical_and.accumulate(~reported[::-1]).sum(axis=0)


def _recent_size(window: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the mean absolute value, latest weeks first, with the long-run figure counting as one week."""
    weights = ~np.isnan(window) * _RECENCY[-len(window) :]
    return ((np.abs(np.nan_to_num(window)) * weights).sum(axis=0) + usual) / (weights.sum(axis=0) + 1)


def trend_features(recent: Recent) -> Features:
    changes, common, step = recent.changes, recent.common, recent.step
    pooled_step = recent.pooled(step)
    features: Features = {}
    for newest, oldest in [(1, 1), (2, 2), (3, 3), (4, 4), (5, 6), (7, 9), (10, 13), (1, 2), (1, 4)]:
        weeks = slice(len(changes) - oldest, len(changes) - newest + 1)
        features[f"change {newest}-{oldest}"] = changes[weeks].mean(axis=0) / step
        features[f"common change {newest}-{oldest}"] = common[weeks].mean(axis=0) / step
    fortnight, fortnight_before = changes[-2:].sum(axis=0), changes[-4:-2].sum(axis=0)
    return features | {
        "common acceleration": (common[-1] - common[-2]) / pooled_step,
        "common trend": common[-3:].mean(axis=0) / pooled_step,
        "scatter of changes": recent.pooled(np.abs(changes[-1] - common[-1])) / pooled_step,
        "share rising": recent.pooled(np.sign(changes[-1])),
        "share rising in a fortnight": recent.pooled(np.sign(fortnight)),
        "share accelerating": recent.pooled(np.sign(fortnight - fortnight_before)),
    }


def reporting_features(panel: WeeklyPanel, recent: Recent, revision_sizes: np.ndarray | None) -> Features:
    """Return how far the reports can be trusted. ``revision_sizes`` are those of the newest log root."""
    step, missing, silence = recent.step, ~recent.reported, _silent_weeks(recent.reported)
    poisson_noise = panel.is_counted * np.exp(-2 * recent.level)
    reporting_locations = (recent.trust * recent.reported[-1]).sum(axis=1, keepdims=True)
    age = np.cumsum(~np.isnan(panel.logs), axis=0)[recent.origins]
    return {
        "step": 2 * np.log(step / 0.04),
        "pooled step": 2 * np.log(recent.pooled(step) / 0.04),
        "usual step": 2 * np.log(recent.usual_step / step),
        "noise": 2 * np.log(recent.noise / step),
        "poisson noise": 2 * poisson_noise,
        "poisson noise in steps": poisson_noise / 4 / step,
        "nearness to zero": 2 * panel.unit * np.exp(-4 * recent.last),
        "fewness of locations": 2 / np.sqrt(reporting_locations + 0.5),
        "is late": np.minimum(silence, 1),
        "weeks late": silence / 2,
        "share late": 2 * recent.pooled(1.0 * missing[-1]),
        "recent gaps": 2 * missing[-4:-1].mean(axis=0),
        "gaps": 2 * missing.mean(axis=0),
        "age": np.minimum(age, 156) / 78,
        "youth": 2 * np.exp(-age / 8),
        "revisions": 0.0 if revision_sizes is None else 2 * revision_sizes / step,
        "revisions unknown": float(revision_sizes is None),
    }


def persistence_features(panel: WeeklyPanel, recent: Recent) -> Features:
    """Return how much a location's past changes persisted, and how much other locations shared them."""
    changes = running.changes(panel.logs)
    common = running.common_changes(changes)
    departures = changes - common
    past = {
        "usual noise": 2 * np.log(running.roughness(changes)),
        "persistence": running.agreement(changes, running.lagged(changes), 52),
        "synchrony": running.agreement(changes, common, 52),
        "common persistence": running.agreement(common, running.lagged(common), 52),
        "common persistence over two weeks": running.agreement(common, running.lagged(common, 2), 52),
        "persistence of departures": running.agreement(
            departures, running.lagged(departures), 26, pooled=True
        ),
    }
    features: Features = {name: values[recent.before] for name, values in past.items()}
    features["usual noise"] -= 2 * np.log(recent.usual_step)
    return features
