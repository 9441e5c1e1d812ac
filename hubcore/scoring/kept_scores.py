"""Scores kept under the digest of the very arrays that a scorer was given.

So the leaderboard and the report share one scoring, and new truth rescores only the batches it touches.
"""

import json
from functools import cached_property

import numpy as np

from hubcore.cache.store import cache_key, content_digest, source_digest, store
from hubcore.plugin.kinds.declaration import package_name
from hubcore.plugin.kinds.scorer import Scorer
from hubcore.plugin.registry import registry

_HEADER_BYTES = 256  # room for any shape


class ScorerInput:
    """With ``log_scale``, scorers get ln(x + 1) of the arrays. That is worked out only if one has to run."""

    def __init__(
        self, observed: np.ndarray, predicted: np.ndarray, ids: np.ndarray, *, log_scale: bool
    ) -> None:
        self._natural, self.ids, self._log_scale = (observed, predicted), ids, log_scale

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        arrays = [np.log1p(array) if self._log_scale else array for array in self._natural]
        for array in arrays:
            array.flags.writeable = False  # the next scorer gets the same arrays
        return arrays

    def scored_by(self, scorer: Scorer) -> np.ndarray:
        key = self._key(scorer)
        if key and (entry := store().get(key)) is not None:
            return _unpacked(entry)
        with np.errstate(all="ignore"):
            given = np.asarray(scorer.function(*self._arrays, self.ids))
        scores = given.astype(float, copy=False)
        if key:
            store().put(key, _packed(given if given.dtype == bool else scores))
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
        arrays = [np.asarray(array, dtype=float) for array in self._natural]
        digests = [(a.shape, a.flags.f_contiguous, content_digest(a.ravel("A").data)) for a in arrays]
        return cache_key(digests, self.ids.tolist(), self._log_scale)


def _packed(scores: np.ndarray) -> bytes:
    return json.dumps([scores.dtype.str, scores.shape]).encode().ljust(_HEADER_BYTES) + scores.tobytes("F")


def _unpacked(entry: memoryview) -> np.ndarray:
    kind, shape = json.loads(bytes(entry[:_HEADER_BYTES]))
    return np.frombuffer(entry[_HEADER_BYTES:], kind).reshape(shape, order="F").astype(float, copy=False)
