"""Tell from a published ensemble's values which models were in it."""

from collections.abc import Sequence

import numpy as np

from hubcore.inference.adoption.published import EXACT, Comparison


def likeliest_members(
    comparisons: Sequence[Comparison], models: Sequence[str], *, median: bool, noise: float
) -> list[str]:
    """The models, those first that seem most to be members.

    Members balance around each published value p: Σ x_m (v_m - p) = 0 for a mean, and
    Σ x_m sign(v_m - p) = 0 for a median, with x_m = 1 for a member and 0 for any other model.
    That is linear in x, so non-negative least squares finds it without trying sets of models.
    ``noise`` is the step to which p is rounded.
    """
    from scipy.optimize import nnls

    pulls = np.concatenate([_pulls(comparison, models, median, noise) for comparison in comparisons])
    coverage = (~np.isnan(pulls)).mean(axis=0)
    # One heavy equation rules out x = 0, and keeps models with few tasks from balancing cheaply.
    equations = np.vstack([np.nan_to_num(pulls), len(pulls) * coverage])
    totals = np.append(np.zeros(len(pulls)), len(pulls))
    weights, _ = nnls(equations, totals, maxiter=100 * len(models))
    return [models[position] for position in np.argsort(-weights, kind="stable")]


def _pulls(comparison: Comparison, models: Sequence[str], median: bool, noise: float) -> np.ndarray:
    """(published values, models): which way each model pulls, from -1 to 1; NaN where it has no forecast."""
    published = ~np.isnan(comparison.published)
    gaps = np.full((published.sum(), len(models)), np.nan)
    for model, values in zip(comparison.members.models, comparison.members.values, strict=True):
        if model in models:
            gaps[:, models.index(model)] = (values - comparison.published)[published]
    if median:
        return np.clip(gaps / (noise + EXACT), -1, 1)
    return gaps / (np.abs(np.nan_to_num(gaps)).max(axis=1, keepdims=True) + EXACT)
