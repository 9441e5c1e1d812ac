"""One location's answer as quantiles or paths over any steps, the dates already reported included."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubcore.numerics.quantiles import even_draws, paths_from_quantiles
from hubcore.plugin.invoke import Answer, random_stream
from hubcore.plugin.kinds.forecaster import Paths
from hubcore.plugin.reported_dates import quantiles_of

DRAWS_FROM_QUANTILES = 1000


@dataclass(frozen=True)
class Outlook:
    """Steps count from the history's last date, which is step 0.

    Attributes
    ----------
    reports
        The location's history, with each gap holding the report before it.
    correlation
        Of the errors at the last ``reported_steps`` dates and at each step ahead. Few answers need it.
    """

    answer: Answer
    levels: np.ndarray
    reports: np.ndarray
    reported_steps: int
    correlation: Callable[[], np.ndarray]
    stream_key: tuple[object, ...]

    @property
    def own_draws(self) -> int | None:
        """How many paths the forecaster itself gave."""
        return len(self.answer.values) if isinstance(self.answer, Paths) else None

    @cached_property
    def _ahead(self) -> np.ndarray:
        return quantiles_of(self.answer, self.levels)

    @property
    def last_step(self) -> int:
        return self.answer.values.shape[isinstance(self.answer, Paths)]

    def reports_at(self, steps: np.ndarray) -> np.ndarray:
        return self.reports.take(len(self.reports) - 1 + steps, mode="clip")

    def quantiles(self, steps: np.ndarray) -> np.ndarray:
        """(steps, levels). Up to step 0 they are the answer's nowcast, or else the report."""
        reported = np.repeat(self.reports_at(steps)[:, None], len(self.levels), axis=1)
        if self.answer.nowcast is not None:
            nowcast = self.answer.nowcast[np.clip(steps, 1 - len(self.answer.nowcast), 0) - 1]
            reported = np.where(np.isnan(nowcast), reported, nowcast)
        return np.where((steps < 1)[:, None], reported, self._ahead[np.maximum(steps, 1) - 1])

    def paths(self, steps: np.ndarray, count: int | None = None) -> np.ndarray:
        """(draws, steps), by default with enough draws for a probability."""
        if isinstance(self.answer, Paths):
            ahead = self.answer.values[:count]
            paths = ahead[:, np.maximum(steps, 1) - 1]
            if (past := steps < 1).any() and self.answer.nowcast is None:
                paths[:, past] = self.reports_at(steps[past])
            elif past.any():  # a path that starts high gets a high nowcast
                ranks = np.argsort(np.argsort(ahead[:, 0]))
                paths[:, past] = even_draws(self.quantiles(steps[past]), self.levels, len(ranks)).T[ranks]
            return paths
        distinct, positions = np.unique(steps, return_inverse=True)
        rows = np.maximum(distinct - 1 + self.reported_steps, 0)
        count = count or DRAWS_FROM_QUANTILES
        rng = random_stream(*self.stream_key, "paths", count)
        correlation = self.correlation()[np.ix_(rows, rows)]
        return paths_from_quantiles(self.quantiles(distinct), self.levels, correlation, count, rng)[
            :, positions
        ]
