"""Bring the oracle output's rows of derived targets in line with revised observations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hubcore.derived.derived_target import DerivedTarget
from hubcore.derived.targets import derived_targets
from hubcore.derived.truth import DerivedTruth
from hubcore.hub.hub import Hub
from hubcore.importing.series.series_rows import series_targets
from hubcore.observations.columns import with_series_names
from hubcore.observations.oracle import NUMERIC_TYPES
from hubcore.submissions.matrix import target_mask


def rederived_rows(hub: Hub, oracle: pd.DataFrame, latest: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The oracle's rows that ``latest``, a row for each observation, gives a value.

    None is added: scores derive the truth of a task that the oracle lacks.
    """
    stated = [
        target.id
        for target in hub.config.targets.values()
        if target not in series_targets(hub)
        and target.keys
        and set(target.keys) <= set(oracle)
        and target_mask(oracle, target).any()
    ]
    for derived in (derived_targets(hub)[name] for name in stated if name in derived_targets(hub)):
        if (truth := _truth(hub, derived, latest)) is None:
            continue
        rows, offered = oracle[target_mask(oracle, derived.target)], hub.config.output_types(derived.target)
        for name, tasks in rows.groupby("output_type") if "output_type" in rows else [("quantile", rows)]:
            if name in offered and derived.gives(offered[name]):
                values = _oracle_values(truth, tasks.reset_index(drop=True), name)
                yield tasks.assign(oracle_value=values).dropna(subset="oracle_value")


def _truth(hub: Hub, derived: DerivedTarget, latest: pd.DataFrame) -> DerivedTruth | None:
    for column, value in derived.source.keys.items():
        latest = latest[latest[column] == value] if column in latest else latest
    rows = with_series_names(hub, latest.dropna(subset="value"))
    if rows.empty:
        return None
    observed = rows.pivot_table(index="date", columns="location", values="value")
    return DerivedTruth(derived, observed, observed.index[-1])


def _oracle_values(truth: DerivedTruth, tasks: pd.DataFrame, output_type: str) -> np.ndarray:
    if output_type in NUMERIC_TYPES:
        return truth.values(tasks)
    positions, ids = pd.factorize(tasks["output_type_id"], use_na_sentinel=False)
    return truth.outcomes(tasks, list(ids), cumulative=output_type == "cdf")[np.arange(len(tasks)), positions]
