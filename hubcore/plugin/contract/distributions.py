"""Made-up normal forecasts in the form of each output type."""

from statistics import NormalDist

import numpy as np

from hubcore.plugin.contract.series import LEVELS

DRAWS = 100
_THRESHOLDS = np.array([10.0, 50, 80, 100, 120, 150, 200, 400])
_Z = np.array([NormalDist().inv_cdf(level) for level in LEVELS])


def ids_of(output_type: str) -> np.ndarray:
    ids = {
        "quantile": LEVELS,
        "sample": np.arange(DRAWS),
        "cdf": _THRESHOLDS,
        "pmf": np.array([f"bin {number}" for number in range(len(_THRESHOLDS) + 1)], dtype=object),
    }
    return ids.get(output_type, np.array([None])).copy()


def forecasts(output_type: str, centres: np.ndarray, spread: float) -> np.ndarray:
    """(*centres.shape, ids), with ``spread`` as a share of each centre. With no spread, a point mass."""
    centres = centres[..., None].astype(float)
    if output_type == "quantile":
        return centres * (1 + spread * _Z)
    if output_type == "sample":
        return centres * (1 + spread * np.random.default_rng(0).standard_normal((*centres.shape[:-1], DRAWS)))
    if output_type not in ("cdf", "pmf"):
        return centres
    cdf = np.vectorize(NormalDist().cdf)((_THRESHOLDS - centres) / (spread * centres + 1e-9))
    if spread:  # some chance for every bin, so that a log score is finite
        cdf = 0.99 * cdf + 0.01 * np.arange(1, len(_THRESHOLDS) + 1) / (len(_THRESHOLDS) + 1)
    return cdf if output_type == "cdf" else np.diff(cdf, prepend=0.0, append=1.0)
