"""A study's requests to an ensemble, kept in memory, so that variants are scored without files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

import hubcore
from benchmarks.common import paper_hub
from hubcore.numerics import pinball_loss
from hubcore.plugin.registry import registry, temporarily

STUDIES = (
    "flu-2022",
    "flusight-2023",
    "flusight",
    "covid-2024",
    "eu-ili-2023",
    "eu-ili-2024",
    "eu-ari-2024",
    "eu-covid-2024",
    "metro-2024",
)
TASK = ["reference_date", "location", "horizon"]


@dataclass(frozen=True)
class Recorded:
    """``observed`` (tasks,) and the hub ensemble's ``reference`` (tasks, levels) run through all requests."""

    requests: list[hubcore.EnsembleRequest]
    levels: np.ndarray
    observed: np.ndarray
    reference: np.ndarray

    @cached_property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.observed + self.reference.sum(axis=1))

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, observed=self.observed[rows], reference=self.reference[rows])

    def shares(self, quantiles: np.ndarray) -> np.ndarray:
        """WIS as a share of the hub ensemble's, on the natural and the log scale."""
        return self._losses(quantiles) / self._reference_losses

    def scores(self, quantiles: np.ndarray) -> dict[str, float]:
        natural, log = self.shares(quantiles)
        below = (quantiles <= self.observed[:, None])[self.scored]
        above = (quantiles >= self.observed[:, None])[self.scored]
        ends = {
            "50%": self.levels.searchsorted([0.25, 0.75]),
            "95%": self.levels.searchsorted([0.025, 0.975]),
        }
        coverage = {name: (below[:, low] & above[:, high]).mean() for name, (low, high) in ends.items()}
        return {"natural": natural, "log": log, **coverage}

    @cached_property
    def _reference_losses(self) -> np.ndarray:
        return self._losses(self.reference)

    def _losses(self, quantiles: np.ndarray) -> np.ndarray:
        observed, predicted = self.observed[self.scored], quantiles[self.scored]
        pairs = [(observed, predicted), (np.log1p(observed), np.log1p(predicted))]
        return np.array([pinball_loss(*pair, self.levels).sum() for pair in pairs])


def record(name: str) -> Recorded:
    """The teams' rounds as ``adaptive`` is given them. The US total and negative horizons are not scored."""
    hub, requests = paper_hub(name), []
    team, target = ("FluSight", "wk inc flu hosp") if name.startswith("flusight") else ("hub", None)

    def keep(request: hubcore.EnsembleRequest, *, window_weeks: int = 52) -> hubcore.Combined:
        requests.append(request)
        raise hubcore.Refusal("it only records")

    adaptive = registry().get(hubcore.Ensemble, "adaptive")
    with temporarily(replace(adaptive, name="recorder", function=keep, output_types=("quantile",))):
        hubcore.ensemble(hub, "bench-recorder", plugin="recorder", exclude=f"{team}-*,bench-*", target=target)

    tasks = pd.concat([request.members.tasks for request in requests], ignore_index=True)
    levels = requests[0].members.ids.astype(float)
    rows = hubcore.read_forecasts(
        hub, target=target, output_type="quantile", where=f"model_id={team}-ensemble"
    )
    rows = rows.astype({"output_type_id": float}).query("location != 'US' and horizon >= 0")
    reference = rows.pivot(index=TASK, columns="output_type_id", values="value")
    truth = hubcore.read_observations(hub, target=target).stack()
    return Recorded(
        requests,
        levels,
        truth.reindex(pd.MultiIndex.from_frame(tasks[["target_end_date", "location"]])).to_numpy(),
        reference.reindex(index=pd.MultiIndex.from_frame(tasks[TASK]), columns=levels).to_numpy(),
    )


def with_mean(rows: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """Scores by study, and their mean: geometric for shares of WIS."""
    table = pd.DataFrame(rows).T
    table.loc["mean"] = {**table.mean(), **np.exp(np.log(table[["natural", "log"]]).mean())}
    return table
