"""Call a derivation, and hold its answer to the contract."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hubcore.errors import HubcoreError
from hubcore.plugin.kinds.derivation import Derivation, Trajectories


def derived_results(plugin: Derivation, options: Mapping[str, Any], trajectories: Trajectories) -> np.ndarray:
    """A result for each trajectory, NaN where it has none."""
    results = np.array(plugin.function(trajectories, **options), dtype=float)
    count, dates = trajectories.values.shape
    if results.shape != (count,):
        raise HubcoreError(f"it returned the shape {results.shape}, not {(count,)} (one for each trajectory)")
    least, most = (extreme.reduce(results, initial=0) for extreme in (np.fmin, np.fmax))
    if least == -np.inf or most == np.inf:
        raise HubcoreError("it returned an infinite value")
    if plugin.returns != "number" and (least < 0 or (np.floor(results) < results).any()):
        raise HubcoreError(f"it returned a {plugin.returns} that is no whole number from 0")
    if plugin.returns == "date" and (results >= dates).any():
        raise HubcoreError("it returned a date that is no position in trajectories.dates")
    return results
