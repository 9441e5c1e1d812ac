"""Bias, from -1 to 1, as scoringutils defines it (Funk et al. 2019, doi:10.1371/journal.pcbi.1006785)."""

from collections.abc import Callable

import numpy as np

import hubcore


def quantile_bias(observed: np.ndarray, predicted: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Whether the forecast ran high (up to 1) or low (down to -1); 0 is best."""
    if not levels[0] <= 0.5 <= levels[-1]:
        raise hubcore.Refusal("the levels do not reach the median")
    position = float(np.interp(0.5, levels, np.arange(len(levels))))
    median = predicted[:, int(position)]
    if position % 1:
        median = median + position % 1 * (predicted[:, int(position) + 1] - median)
    padded = np.concatenate([[0.0], levels, [1.0]])
    at_or_below = padded[(predicted <= observed[:, None]).sum(axis=1)]
    at_or_above = padded[(predicted < observed[:, None]).sum(axis=1) + 1]
    bias = np.select([observed < median, observed > median], [1 - 2 * at_or_below, 1 - 2 * at_or_above], 0.0)
    return np.where((predicted[:, 1:] < predicted[:, :-1]).any(axis=1), np.nan, bias)


def sample_bias(observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Whether the forecast ran high (up to 1) or low (down to -1); 0 is best."""
    truth = observed[:, None]
    counts = (predicted == np.rint(predicted)).all(axis=1, keepdims=True)
    below = np.where(counts, predicted <= truth - 1, predicted < truth)
    return 1 - (predicted <= truth).mean(axis=1) - below.mean(axis=1)


@hubcore.hookimpl
def register_scorers(register: Callable[[hubcore.Scorer], None]) -> None:
    register(hubcore.Scorer("bias", quantile_bias, lower_is_better=None, undefined_when="quantiles cross"))
    register(hubcore.Scorer("bias", sample_bias, output_type="sample", lower_is_better=None))
