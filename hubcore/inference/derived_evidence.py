"""Evidence that a target follows from another: the words of its config, and its oracle output."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hubcore.derived.targets import DerivedTruth, derived_target
from hubcore.hub.config.settings import DerivedSettings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.inference.steps import skipping_defects
from hubcore.observations.oracle import NUMERIC_TYPES, oracle_of
from hubcore.observations.targets import series_columns
from hubcore.submissions.matrix import canonical_id

_GENERIC = {"wk", "week", "weekly", "day", "daily", "inc", "incident", "incidence", "new", "ahead", "of"}
_PER = re.compile(r"per[ _]?(\d[\d, ]*)(k\b)?", re.IGNORECASE)
_DIRECTIONS = {
    -1: ("decreas", "down", "fall", "declin"),
    0: ("stable", "flat", "steady", "same", "unchanged", "plateau"),
    1: ("increas", "up", "ris", "grow"),
}
_LARGE = {"large", "big", "strong", "sharp", "substantial"}
_STEM_LETTERS = 4  # hosp is hospitalizations
Entry = dict[str, Any]
"""An entry of ``derived``, as plain YAML data."""

ENOUGH_AGREEMENT = 0.95  # an oracle output is often a few revisions behind the time series
_ROUNDING = 5e-3
_ID = "output_type_id"


def words(*texts: str) -> set[str]:
    return set(re.findall(r"[a-z]+", " ".join(texts).lower()))


def mentions(target: Target, *wanted: str) -> bool:
    return not words(target.id, target.name).isdisjoint(wanted)


def named_source(target: Target, sources: Sequence[Target]) -> Target | None:
    """The source whose id the target repeats most fully, as "peak inc flu hosp" does "wk inc flu hosp"."""

    def stems(*texts: str) -> set[str]:
        return {word[:_STEM_LETTERS] for word in words(*texts) - _GENERIC}

    for said in (stems(target.id), stems(target.id, target.name)):
        repeated = [source for source in sources if stems(source.id) and stems(source.id) <= said]
        most = max((len(stems(source.id)) for source in repeated), default=0)
        if len(best := [source for source in repeated if len(stems(source.id)) == most]) == 1:
            return best[0]
    return None


def rate_base(target: Target, source: Target) -> int | None:
    """Return the base of a rate, such as 100000 for "per 100,000", unless its source is a rate too."""
    stated = _PER.search(f"{target.units}; {target.name}")
    if stated is None or _PER.search(f"{source.units}; {source.name}"):
        return None
    return int(re.sub(r"\D", "", stated[1])) * (1000 if stated[2] else 1)


def as_changes(categories: Sequence[str]) -> list[str] | None:
    """The categories from the largest fall to the largest rise; None if they are not those of a change.

    >>> as_changes(["stable", "increase", "large_increase", "decrease", "large_decrease"])
    ['large_decrease', 'decrease', 'stable', 'increase', 'large_increase']
    """
    by_size = {}
    for label in categories:
        said = words(label)
        for direction, beginnings in _DIRECTIONS.items():
            if any(word.startswith(beginnings) for word in said):
                by_size[direction * (2 if said & _LARGE else 1)] = label
    reach = len(categories) // 2
    sizes = range(-reach, reach + 1)
    fits = reach and len(categories) % 2 and sorted(by_size) == list(sizes)
    return [by_size[size] for size in sizes] if fits else None


class Agreement(NamedTuple):
    equal: int = 0
    compared: int = 0

    @property
    def refutes(self) -> bool:
        return self.equal < ENOUGH_AGREEMENT * self.compared

    @property
    def confirms(self) -> bool:
        return self.compared > 0 and not self.refutes

    def __str__(self) -> str:
        if not self.compared:
            return "There is no oracle output to check it against."
        return f"It reproduces {self.equal:,} of the {self.compared:,} rows of the oracle output."


@dataclass(frozen=True)
class OracleCheck:
    """The oracle's ``rows`` of one target and output type. ``others`` are the entries known so far."""

    hub: Hub
    target: Target
    output_type: str
    rows: pd.DataFrame
    others: Mapping[str, DerivedSettings]

    @classmethod
    def of(cls, hub: Hub, target: Target, others: Mapping[str, DerivedSettings]) -> "OracleCheck":
        for name in hub.config.output_types(target):
            rows = oracle_of(hub, target, name)
            if rows is not None and all(column in rows for column in series_columns(hub)):
                return cls(hub, target, name, rows.dropna(subset="oracle_value"), others)
        return cls(hub, target, "", pd.DataFrame(), others)

    def only(self, keep: np.ndarray | pd.Series) -> "OracleCheck":
        return replace(self, rows=self.rows[keep])

    def truth(self, entry: Entry) -> DerivedTruth | None:
        """Return the truth that an entry gives, or None if it cannot be used on this hub."""
        entries = {**self.others, self.target.id: DerivedSettings.model_validate(entry)}
        with skipping_defects():
            return DerivedTruth.of(self.hub, derived_target(self.hub, self.target, entries))
        return None

    def agreement(self, entry: Entry) -> Agreement:
        if self.rows.empty or (truth := self.truth(entry)) is None:
            return Agreement()
        with skipping_defects():  # such as a rate without populations
            derived = self._derived(truth)
            equal = np.isclose(derived, self.rows["oracle_value"], rtol=_ROUNDING)
            return Agreement(int(equal.sum()), int((~np.isnan(derived)).sum()))
        return Agreement()

    def _derived(self, truth: DerivedTruth) -> np.ndarray:
        if self.output_type in NUMERIC_TYPES:
            return truth.values(self.rows)
        codes, ids = pd.factorize(self.rows[_ID], use_na_sentinel=False)
        outcomes = truth.outcomes(self.rows, list(ids), cumulative=self.output_type == "cdf")
        return outcomes[np.arange(len(codes)), codes]

    def outcomes(self, categories: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """The tasks of a pmf, and the number of the category that the oracle gives to each."""
        if self.output_type != "pmf":
            return self.rows[:0], np.zeros(0, dtype=int)
        numbers = pd.Index(map(canonical_id, categories)).get_indexer(self.rows[_ID].astype(str))
        happened = (self.rows["oracle_value"] == 1).to_numpy() & (numbers >= 0)
        return self.rows[happened], numbers[happened]


def separating_threshold(values: np.ndarray, is_above: np.ndarray) -> float | None:
    """The roundest number that parts the two groups with the fewest mistakes; None if one is empty.

    >>> separating_threshold(np.array([0.8, 2.43, 2.61, 7.0]), np.array([False, False, True, True]))
    2.5
    """
    known = ~np.isnan(values)
    distinct, codes = np.unique(values[known].round(9), return_inverse=True)
    if len(distinct) < 2 or is_above[known].all() or not is_above[known].any():
        return None
    net_mistakes = np.bincount(codes, np.where(is_above[known], 1, -1)).cumsum()[:-1]
    low, high = distinct[net_mistakes.argmin() :][:2]
    steps = (size * 10.0**power for power in range(9, -10, -1) for size in (5, 1))
    rounded = (round(float(np.floor(high / step + 1e-9) * step), 10) for step in steps)
    return next((number for number in rounded if number > low), float(high))
