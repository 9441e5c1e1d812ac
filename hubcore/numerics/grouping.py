"""Group rows by integer codes, in time that follows the rows and not the range of the codes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Groups:
    """Groups of rows, numbered in order of their codes: each row's label, and each group's first row."""

    labels: np.ndarray
    first: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def sum(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the total of each group, or without weights its size."""
        return np.bincount(self.labels, weights, len(self))

    def rows(self) -> list[np.ndarray]:
        """Return the rows of each group."""
        return np.split(np.argsort(self.labels, kind="stable"), np.cumsum(self.sum()))[:-1]

    def count_distinct(self, codes: np.ndarray, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return how many different codes each group has, in the rows ``among``."""
        labels = self.labels[among]
        return np.bincount(labels[group([labels, codes[among]], len(labels)).first], minlength=len(self))


def combined_key(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, int]:
    """Combine columns of codes into one key that sorts the same way. Return it and its upper bound."""
    key, size = np.zeros(length, np.int64), 1
    for codes in columns:
        width = int(codes.max(initial=0)) + 1
        if size == 1:
            key, size = codes.astype(np.int64), width
        elif width > 1:
            if size * width >= 1 << 62:
                key, size = _dense(key, size)
            key *= width
            key += codes
            size *= width
    return key, size


def group(columns: Iterable[np.ndarray], length: int) -> Groups:
    """Group ``length`` rows by columns of codes from 0 up."""
    labels, count = _dense(*combined_key(columns, length))
    first = np.empty(count, np.int64)
    first[labels[::-1]] = np.arange(length - 1, -1, -1)  # of repeated places, the last assignment stays
    return Groups(labels, first)


def group_by_appearance(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's group, numbered in order of appearance, and each group's first row."""
    groups, is_first = group(columns, length), np.zeros(length, bool)
    is_first[groups.first] = True
    return (np.cumsum(is_first) - 1)[groups.first][groups.labels], np.flatnonzero(is_first)


def _dense(key: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    """Renumber keys from 0 without gaps, in their order. Return them and how many differ."""
    if size > 8 * len(key) + 1024:
        (order, ordered), labels = sorting(key, size), np.zeros(len(key), np.int64)
        labels[order[1:]] = np.cumsum(ordered[1:] != ordered[:-1])
        return labels, int(labels.max(initial=-1)) + 1
    seen = np.zeros(size, bool)
    seen[key] = True
    distinct = np.flatnonzero(seen)
    rank = np.empty(size, np.int64)
    rank[distinct] = np.arange(len(distinct))
    return rank[key], len(distinct)


def sorting(key: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable order of int64 keys from 0 up to ``size``, and the keys in that order."""
    shift = len(key).bit_length()
    if size << shift >= 1 << 63:
        order = np.argsort(key, kind="stable")
        return order, key[order]
    packed = key << shift | np.arange(len(key))  # with their row numbers attached, they sort much quicker
    packed.sort()
    return packed & (1 << shift) - 1, packed >> shift


def dense_groups(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group a matrix's rows by which columns are not NaN. Return (row numbers, column mask) pairs."""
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


def dense_block(values: np.ndarray, rows: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the values of one of the ``dense_groups``. Short rows are stored by column, to sum quicker."""
    block = values if len(rows) == len(values) else values[rows]
    block = block if present.all() else block[:, present]
    return np.asarray(block, order="F" if block.shape[1] < 50 else "C")


def any_in_row(flags: np.ndarray) -> np.ndarray:
    """Return ``flags.any(axis=1)``, skipping that slow step in the usual case that no flag is set."""
    return np.asarray(flags.any(axis=1)) if flags.any() else np.zeros(len(flags), bool)
