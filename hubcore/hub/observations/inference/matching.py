"""Judge the candidates for one target's observations against its forecasts, and choose among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import listing
from hubcore.hub.hub import Hub
from hubcore.hub.observations.columns import series_columns_among, series_labels
from hubcore.hub.observations.inference.candidates import Candidate
from hubcore.hub.observations.inference.forecasts import disagreement
from hubcore.hub.observations.inference.names import STATED
from hubcore.hub.observations.sources import date_in_name

# Bounds on ``disagreement``: between forecasts and their truth, and between two copies of one series.
PLAUSIBLE, SAME_SERIES = 0.55, 0.05
CLEARLY_WORSE = 1.5
LARGEST_SIZE_RATIO = 5
NEAR = pd.Timedelta(days=35)  # a forecast is compared with the last observation within this time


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
        return self.naming, is_current, self.coverage, self.candidate.last_date, self.is_plain, size


def match(hub: Hub, candidate: Candidate, naming: int, centres: pd.DataFrame) -> Match:
    """``centres`` are the forecasts' ``medians``."""
    labels = series_labels(centres, series_columns_among(hub, candidate.columns))
    asked = centres[["file", "date", "value"]].assign(location=labels.astype(str))
    observed = candidate.values.rename("observed").reset_index()
    observed["observed_on"] = observed["date"]
    sides = (side.astype({"location": object}).sort_values("date") for side in (asked, observed))
    pairs = pd.merge_asof(*sides, on="date", by="location", tolerance=NEAR).dropna(subset="observed")
    if pairs.empty:
        return Match(candidate, naming)
    coverage = (len(pairs) + (pairs["observed_on"] == pairs["date"]).sum()) / (2 * len(asked))
    sizes = pairs[["value", "observed"]].abs().groupby(pairs["file"], observed=True).mean()
    ratio = (sizes["value"] / sizes["observed"])[(sizes > 0).all(axis=1)].median()
    misfit = disagreement(pairs["value"], pairs["observed"])
    return Match(candidate, naming, coverage, misfit, max(ratio, 1 / ratio))


def choose(matches: Sequence[Match]) -> Match | str | None:
    """The best match; or the open question; or None if the hub has no observations of the target."""
    can_compare = any(found.coverage for found in matches)
    fitting = [found for found in matches if found.is_plausible or not can_compare]
    named = [found for found in matches if found.naming > 0 and found.is_other_size]
    if named and not any(found.naming > 0 for found in fitting):
        return (
            f"{named[0].candidate} is named like the target, but differs from its forecasts by a factor of "
            f"{named[0].size_ratio:,.0f}. Give file and value, and scale if it is in other units. "
            "Days are summed into weeks by `hubcore import`."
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
