"""Hold a proposed entry of ``derived`` to the hub's oracle output, and read thresholds off that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hubcore.derived.resolving import resolve
from hubcore.derived.truth import DerivedTruth
from hubcore.errors import HubcoreError
from hubcore.hub.config.derived_settings import DerivedSettings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.oracle import NUMERIC_TYPES, oracle_of
from hubcore.observations.target_data import series_columns
from hubcore.submissions.matrix import canonical_id

Entry = dict[str, Any]
"""An entry of ``derived``, as plain YAML data."""

ENOUGH_AGREEMENT = 0.95  # an oracle output is often a few revisions behind the time series
_ROUNDING = 5e-3
_ID = "output_type_id"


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
        return f"It gives {self.equal:,} of the {self.compared:,} rows of the oracle output."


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
        """None if the entry cannot be used on this hub."""
        entries = {**self.others, self.target.id: DerivedSettings.model_validate(entry)}
        try:
            return DerivedTruth.of(self.hub, resolve(self.hub, self.target, entries))
        except HubcoreError:
            return None

    def agreement(self, entry: Entry) -> Agreement:
        if self.rows.empty or (truth := self.truth(entry)) is None:
            return Agreement()
        try:
            derived = self._derived(truth)
        except HubcoreError:  # such as a rate without populations
            return Agreement()
        equal = np.isclose(derived, self.rows["oracle_value"], rtol=_ROUNDING)
        return Agreement(int(equal.sum()), int((~np.isnan(derived)).sum()))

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
