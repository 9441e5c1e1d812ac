"""Judge the candidates for one target's observations against its forecasts, and choose among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hubcore.errors import listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.inference.candidates import Candidate
from hubcore.inference.conversions import Conversion, convert
from hubcore.inference.evidence import disagreement, paired, size_ratio
from hubcore.inference.names import STATED
from hubcore.observations.datasets import date_in_name
from hubcore.observations.sources import series_columns_among, series_labels
from hubcore.scoring.collector import LARGEST_SIZE_RATIO

# Bounds on ``disagreement``: between forecasts and their truth, and between two copies of one series.
PLAUSIBLE, SAME_SERIES = 0.55, 0.05
CLEARLY_WORSE = 1.5


@dataclass(frozen=True)
class Match:
    """How well a candidate fits a sample of forecasts. The numbers are NaN where nothing can be compared.

    Attributes
    ----------
    naming
        Above 0 if its names speak for the target.
    coverage
        The share of forecasts with an observation. One for a date shortly before counts half.
    misfit
        The ``disagreement`` of forecasts and observations.
    size_ratio
        How many times larger the one are than the other on average, in the median file.
    """

    candidate: Candidate
    naming: int
    conversion: Conversion
    coverage: float = 0.0
    misfit: float = np.nan
    size_ratio: float = np.nan

    @property
    def is_plain(self) -> bool:
        return self.candidate.settings["value"] in ("observation", "value")

    @property
    def is_other_size(self) -> bool:
        return self.size_ratio > LARGEST_SIZE_RATIO

    @property
    def is_plausible(self) -> bool:
        """The better its names, the less its values have to show."""
        if self.naming > 0:
            return self.naming == STATED or (self.coverage > 0 and not self.is_other_size)
        return self.misfit <= PLAUSIBLE or self.size_ratio <= CLEARLY_WORSE

    @property
    def rank(self) -> tuple[object, ...]:
        is_current = date_in_name(self.candidate.file) is None
        size = len(self.candidate.values)
        as_it_is, last_date = not self.conversion.steps, self.candidate.last_date
        return self.naming, is_current, self.coverage, as_it_is, last_date, self.is_plain, size


def match(hub: Hub, target: Target, candidate: Candidate, naming: int, centres: pd.DataFrame) -> Match:
    """``centres`` are the forecasts' ``medians``."""
    pair = partial(paired, centres, series_labels(centres, series_columns_among(hub, candidate.columns)))
    conversion = convert(hub, target, candidate.values, candidate.settings, pair)
    if (pairs := pair(conversion.values)).empty:
        return Match(candidate, naming, conversion)
    coverage = (len(pairs) + (pairs["observed_on"] == pairs["date"]).sum()) / (2 * len(centres))
    misfit, ratio = disagreement(pairs["value"], pairs["observed"]), size_ratio(pairs)
    return Match(candidate, naming, conversion, coverage, misfit, max(ratio, 1 / ratio))


def choose(matches: Sequence[Match]) -> Match | str | None:
    """The best match; or the open question; or None if the hub has no observations of the target."""
    can_compare = any(found.coverage for found in matches)
    fitting = [found for found in matches if found.is_plausible or not can_compare]
    named = [found for found in matches if found.naming > 0 and found.is_other_size]
    if named and not any(found.naming > 0 for found in fitting):
        return (
            f"{named[0].candidate} is named like the target, but differs from its forecasts by a factor of "
            f"{named[0].size_ratio:,.0f}. Give file and value, and scale if it is in other units, or "
            "weekly if it has days."
        )
    if not fitting:
        return None
    best = max(fitting, key=lambda found: found.rank)
    peers = [
        found for found in fitting if found.naming == best.naming and differ(found.candidate, best.candidate)
    ]
    closer = [m for m in peers if 2 * m.coverage >= best.coverage and m.misfit * CLEARLY_WORSE < best.misfit]
    peers, best = [best, *peers], min(closer, key=lambda found: found.misfit, default=best)
    rivals = [
        found
        for found in peers
        if found is not best
        and differ(found.candidate, best.candidate)
        and not found.misfit > CLEARLY_WORSE * best.misfit
        and found.is_plain >= best.is_plain
        and len(found.conversion.steps) <= len(best.conversion.steps)
        and not _is_older_copy(found.candidate, best.candidate)
    ]
    if rivals:
        choices = listing((found.candidate for found in [best, *rivals]), 4)
        return f"its observations may be {choices}. Give file and value."
    return best


def differ(one: Candidate, other: Candidate) -> bool:
    """Whether they are two quantities, rather than copies or parts of one."""
    return disagreement(one.values, other.values) > (0 if one.file == other.file else SAME_SERIES)


def _is_older_copy(one: Candidate, other: Candidate) -> bool:
    """A snapshot differs from a later file by its revisions, however large they are."""
    is_snapshot = date_in_name(one.file) is not None
    return is_snapshot and one.settings == other.settings and one.last_date < other.last_date
