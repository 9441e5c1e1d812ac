"""Scores kept under the digest of the very arrays that a scorer was given.

So the leaderboard and the report share one scoring, and new truth rescores only the batches it touches.
"""

import json
from functools import cached_property

import numpy as np

from hubcore.cache import Codec, cached, content_digest, digest, store
from hubcore.plugin.evaluation_kinds import Scorer
from hubcore.plugin.fingerprint import plugin_digest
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
        def score() -> np.ndarray:
            with np.errstate(all="ignore"):
                given = np.asarray(scorer.function(*self._arrays, self.ids))
            return given if given.dtype == bool else given.astype(float, copy=False)

        return cached("scores", self._key(scorer), score, Codec(_packed, _unpacked)).astype(float, copy=False)

    def _key(self, scorer: Scorer) -> tuple[str, ...] | None:
        """Return None for a scorer that no installed package declares, whose scores are not cached."""
        if not (store().limit and registry().package_of(scorer)):
            return None
        return plugin_digest(scorer), scorer.output_type, self._digest

    @cached_property
    def _digest(self) -> str:
        arrays = [np.asarray(array, dtype=float) for array in self._natural]
        digests = [(a.shape, a.flags.f_contiguous, content_digest(a.ravel("A").data)) for a in arrays]
        return digest(digests, self.ids.tolist(), self._log_scale)


def _packed(scores: np.ndarray) -> bytes:
    return json.dumps([scores.dtype.str, scores.shape]).encode().ljust(_HEADER_BYTES) + scores.tobytes("F")


def _unpacked(entry: memoryview) -> np.ndarray:
    kind, shape = json.loads(bytes(entry[:_HEADER_BYTES]))
    return np.frombuffer(entry[_HEADER_BYTES:], kind).reshape(shape, order="F")
