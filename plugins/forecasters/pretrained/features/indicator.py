"""What an indicator did lately, how far the reports depart from it, and whether it has led them."""

import numpy as np

from ..panel import Panel, log_roots
from . import running
from .recent import Features, Recent

_COMPARED_WEEKS = 6


def indicator_features(panel: Panel, recent: Recent, weeks_ahead: int) -> Features:
    """All zero without an indicator. It is seen up to ``weeks_ahead`` (−1, 0 or 1) after each origin."""
    weeks, locations = panel.reports.shape
    indicator = np.full((weeks + 1, locations), np.nan) if panel.indicator is None else panel.indicator
    changes, signal = running.changes(panel.logs), running.changes(log_roots(indicator))
    common, common_signal = running.common_changes(changes), running.common_changes(signal)[:weeks]
    stretch = _stretch(common, common_signal)[recent.before]

    window = stretch * running.around(signal, recent.origins, range(1 - _COMPARED_WEEKS, 2))
    window[_COMPARED_WEEKS + weeks_ahead :] = np.nan
    known, shared = ~np.isnan(window), recent.pooled(window)
    window = np.where(known, window, shared)
    departures = (window[:-1] - recent.changes[-_COMPARED_WEEKS:]) * known[:-1].any(axis=2, keepdims=True)

    def shortfall(span: int) -> np.ndarray:
        """How much the ratio of indicator to report exceeds its mean of the ``span`` weeks before."""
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
    habits = {
        "match": running.agreement(changes, signal, 26),
        "common match": running.agreement(common, common_signal, 26),
        "lead": 3 * (leading - trailing),
        "catching up": 2
        * running.agreement(changes - common, running.lagged(signal - changes), 26, pooled=True),
    }
    features = {
        **{name: values / recent.step for name, values in (moves | shortfalls).items()},
        **{name: values[recent.before] for name, values in habits.items()},
        **{f"known {when}": 1.0 * known[week] for when, week in [("ahead", -1), ("1", -2), ("2", -3)]},
        "noise": np.log(stretch * running.roughness(signal, 6)[recent.before] / recent.noise + 0.05),
        "given": 1.0,
    }
    is_current = known[-3:].any(axis=(0, 2))[:, None]
    return {f"indicator: {name}": values * is_current for name, values in features.items()}


def _stretch(common: np.ndarray, common_signal: np.ndarray) -> np.ndarray:
    """The reports' swing over the indicator's, from their changes over two weeks."""
    moves = [np.abs(series + running.lagged(series)) for series in (common, common_signal)]
    both_known = (common != 0) & (common_signal != 0)
    reports, signal = (running.decayed_sum(both_known * move, 26) + 0.1 for move in moves)
    return np.clip(reports / signal, 0.4, 2.5)
