"""The target's latest reports as weekly means, and how much first reports have been revised."""

from collections.abc import Sequence

import numpy as np

import hubcore
from hubcore.numerics import day_numbers

from .replay import WEEK

_REVISION_HALF_LIFE_WEEKS = 8
_LARGEST_REVISION = 0.7  # on the log scale; a late backlog says little about the next report


def last_day(members: hubcore.Members) -> float:
    assert members.history is not None
    return float(day_numbers(members.history.index.to_numpy())[-1])


def weekly_means(members: hubcore.Members, last: float, weeks: int) -> np.ndarray:
    """(series, weeks), newest first, for weeks that end on the day ``last``; NaN without a report."""
    assert members.history is not None
    values = members.history.to_numpy(float)
    weeks_ago = (last - day_numbers(members.history.index.to_numpy())) // WEEK
    in_week = (weeks_ago[:, None] == np.arange(weeks)).astype(float)
    sums, counts = np.where(values >= 0, values, 0.0).T @ in_week, (values >= 0).T @ in_week
    return np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)


def expected_revisions(rounds: Sequence[hubcore.Members]) -> list[np.ndarray]:
    """For each round, (series,): the mean log ratio of revised to first reports in the rounds before it.

    The revised values are those of the last round. The mean forgets with a half-life of 8 rounds, and
    starts from one imagined report that was never revised.
    """
    present = rounds[-1]
    if present.history is None:
        return [np.zeros(0 if old.history is None else old.history.shape[1]) for old in rounds]
    names, decay = present.history.columns, 0.5 ** (1 / _REVISION_HALF_LIFE_WEEKS)
    sums, counts = np.zeros(len(names) + 1), np.zeros(len(names) + 1)  # the last is for a series now gone
    expected = []
    for old in rounds:
        if old.history is None:
            expected.append(np.zeros(0))
            continue
        columns = names.get_indexer(old.history.columns)
        expected.append((sums / (counts + 1))[columns])
        first = weekly_means(old, last_day(old), 1)[:, 0]
        revised = np.append(weekly_means(present, last_day(old), 1), np.nan)[columns]
        comparable = (first > 0) & (revised > 0)
        revisions = np.log(revised[comparable] / first[comparable])
        sums[columns[comparable]] += np.clip(revisions, -_LARGEST_REVISION, _LARGEST_REVISION)
        counts[columns[comparable]] += 1
        sums, counts = decay * sums, decay * counts
    return expected
