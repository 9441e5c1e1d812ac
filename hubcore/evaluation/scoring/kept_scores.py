"""Scores kept under the digest of the very arrays that a scorer was given.

So the leaderboard and the report share one scoring, and new truth rescores only the batches it touches.
"""

import io
from functools import cached_property

import numpy as np

from hubcore.cache.store import cache_key, content_digest, source_digest, store
from hubcore.plugin.kinds.declaration import package_name
from hubcore.plugin.kinds.scorer import Scorer
from hubcore.plugin.registry import registry


class ScorerInput:
    def __init__(self, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray) -> None:
        for array in (observed, predicted):
            array.flags.writeable = False  # the next scorer gets the same arrays
        self.observed, self.predicted, self.ids = observed, predicted, ids

    def scored_by(self, scorer: Scorer) -> np.ndarray:
        key = self._key(scorer)
        if key and (entry := store().get(key)) is not None:
            return np.load(io.BytesIO(entry), allow_pickle=False).astype(float, copy=False)
        with np.errstate(all="ignore"):
            given = np.asarray(scorer.function(self.observed, self.predicted, self.ids))
        scores = given.astype(float, copy=False)
        if key:
            np.save(saved := io.BytesIO(), given if given.dtype == bool else scores, allow_pickle=False)
            store().put(key, saved.getbuffer())
        return scores

    def _key(self, scorer: Scorer) -> str | None:
        """None for a scorer that no installed package declares, since nothing tells when its code changes."""
        package = registry().package_of(scorer)
        source = source_digest(package_name(scorer)) if package and store().limit else ""
        if not source:
            return None
        return cache_key("scores", package, source, scorer.name, scorer.output_type, self._digest)

    @cached_property
    def _digest(self) -> str:
        arrays = [np.ascontiguousarray(array, dtype=float) for array in (self.observed, self.predicted)]
        digests = [(array.shape, content_digest(array.reshape(-1).data)) for array in arrays]
        return cache_key(digests, self.ids.tolist())
