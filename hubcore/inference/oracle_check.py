"""Test an entry of ``derived`` against the oracle output of its target."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hubcore.derived.targets import DerivedTruth, derived_target
from hubcore.errors import skipping_defects
from hubcore.hub.config.settings import DerivedSettings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.oracle import oracle_of
from hubcore.observations.targets import series_columns
from hubcore.submissions.matrix import canonical_id

Entry = dict[str, Any]
"""An entry of ``derived``, as plain YAML data."""

ENOUGH_AGREEMENT = 0.95  # an oracle output is often a few revisions behind the time series
_ROUNDING = 5e-3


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
            derived = truth.oracle_values(self.rows, self.output_type)
            equal = np.isclose(derived, self.rows["oracle_value"], rtol=_ROUNDING)
            return Agreement(int(equal.sum()), int((~np.isnan(derived)).sum()))
        return Agreement()

    def outcomes(self, categories: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the tasks of a pmf, and the number of the category that the oracle gives to each."""
        if self.output_type != "pmf":
            return self.rows[:0], np.zeros(0, dtype=int)
        numbers = pd.Index(map(canonical_id, categories)).get_indexer(self.rows["output_type_id"].astype(str))
        happened = (self.rows["oracle_value"] == 1).to_numpy() & (numbers >= 0)
        return self.rows[happened], numbers[happened]
