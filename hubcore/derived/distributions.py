"""Turn a derivation's results on sample paths into a hub's output types."""

import numpy as np

from hubcore.derived.derived_target import DerivedTarget, Span
from hubcore.hub.config.tasks import OutputType
from hubcore.plugin.invoke import random_stream

_TIE_BREAK = 1e-9  # relative to the values; a forecast shares a tie among its dates


def results_on_paths(
    derived: DerivedTarget,
    span: Span,
    days: np.ndarray,
    paths: np.ndarray,
    label: str,
    stream_key: tuple[object, ...],
) -> np.ndarray:
    """The results of one location's ``paths`` (draws, days) that have one."""
    if derived.plugin.returns == "date":
        paths = paths + _TIE_BREAK * max(1, np.nanmax(paths)) * random_stream(*stream_key).random(paths.shape)
    results = derived.results(span, days, paths, [label])
    return results[~missing] if (missing := np.isnan(results)).any() else results


def probabilities(results: np.ndarray, meant: np.ndarray, output_type: OutputType) -> np.ndarray:
    """A pmf or cdf over ids that stand for the results ``meant``.

    A pmf counts one more path, spread over all ids, so that nothing possible has a log score of infinity.
    """
    ordered = np.sort(results)
    up_to = np.searchsorted(ordered, meant, side="right")
    if output_type.name == "cdf":
        return up_to / len(results)
    counts = up_to - np.searchsorted(ordered, meant) + 1 / len(meant)
    return counts / counts.sum()
