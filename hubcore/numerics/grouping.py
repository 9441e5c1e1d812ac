"""Group rows by integer codes, in time that follows the rows and not the range of the codes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Groups:
    """``labels`` numbers each row's group, in the order of the codes; ``first`` is each group's first row."""

    labels: np.ndarray
    first: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def sum(self, weights: np.ndarray | None = None) -> np.ndarray:
        """The total of each group, or without weights its size."""
        return np.bincount(self.labels, weights, len(self))

    def count_distinct(self, codes: np.ndarray, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        """How many different codes each group has, in the rows ``among``."""
        labels = self.labels[among]
        return np.bincount(labels[group([labels, codes[among]], len(labels)).first], minlength=len(self))


def group(columns: Iterable[np.ndarray], length: int) -> Groups:
    """Group ``length`` rows by columns of codes from 0 up."""
    key, size = np.zeros(length, np.int64), 1
    for codes in columns:
        width = int(codes.max(initial=0)) + 1
        if width > 1:
            if size * width >= 1 << 62:
                key, size = _dense(key, size)
            key *= width
            key += codes
            size *= width
    labels, count = _dense(key, size)
    first = np.empty(count, np.int64)
    first[labels[::-1]] = np.arange(length - 1, -1, -1)  # of repeated places, the last assignment stays
    return Groups(labels, first)


def _dense(key: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    if size > 8 * len(key) + 1024:
        distinct, labels = np.unique(key, return_inverse=True)
        return labels, len(distinct)
    seen = np.zeros(size, bool)
    seen[key] = True
    distinct = np.flatnonzero(seen)
    rank = np.empty(size, np.int64)
    rank[distinct] = np.arange(len(distinct))
    return rank[key], len(distinct)


def dense_groups(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows of a matrix grouped by which columns are not NaN: (row numbers, column mask) pairs."""
    present = ~np.isnan(values)
    if not len(values):
        return []
    if present.all():
        return [(np.arange(len(values)), present[0])]
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, first, groups = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    return [(np.flatnonzero(groups == group), present[row]) for group, row in enumerate(first)]
