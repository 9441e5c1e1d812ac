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


@dataclass(frozen=True)
class Round:
    """A request to a forecaster, with the ``truth`` and the ``rival``'s quantiles by location and step.

    ``steps`` count from the last report, so those up to 0 are nowcasts.
    """

    request: hubcore.ForecastRequest
    steps: np.ndarray
    truth: np.ndarray
    rival: np.ndarray | None = None

    def quantiles(self, answer: hubcore.Quantiles) -> np.ndarray:
        """Return the answer by location, step and level. A report that has no nowcast stands."""
        reports = np.repeat(self.request.history.to_numpy().T[..., None], len(self.request.levels), axis=-1)
        last = reports.shape[1] - 1
        if answer.nowcast is not None:
            reports[:, -answer.nowcast.shape[1] :] = answer.nowcast
        is_refused = self.request.history.columns.isin(list(answer.refused))[:, None, None]
        return np.where(is_refused, np.nan, np.hstack([reports, answer.values])[:, last + self.steps])


def round_scores(rounds: list[Round], answers: list[hubcore.Quantiles], part: str) -> dict[str, float]:
    """Return the WIS of the nowcasts or the forecasts as a share of the rival's, and their coverage."""
    tasks = [
        (
            round_.quantiles(answer),
            round_.rival,
            round_.truth,
            np.broadcast_to(round_.steps, round_.truth.shape),
        )
        for round_, answer in zip(rounds, answers, strict=True)
    ]
    ours, rival, truth, steps = (np.concatenate(arrays) for arrays in zip(*tasks, strict=True))
    scored = ~np.isnan(ours.sum(-1) + rival.sum(-1) + truth) & ((steps > 0) == (part == "forecasts"))
    ours, rival, truth, levels = ours[scored], rival[scored], truth[scored].clip(0), rounds[0].request.levels
    found = {
        name: pinball_loss(scale(truth), scale(ours), levels).sum()
        / pinball_loss(scale(truth), scale(rival), levels).sum()
        for name, scale in {"natural": np.asarray, "log": np.log1p}.items()
    }
    lower, upper = ours[:, levels.round(3).searchsorted([0.025, 0.975])].T
    is_covered = pd.Series((lower <= truth) & (truth <= upper))
    lowest = is_covered.groupby(scored.nonzero()[1]).mean().min()
    return found | {"95%": is_covered.mean(), "lowest 95%": lowest, "tasks": len(truth)}


def with_mean(rows: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """Scores by study, and their mean: geometric for shares of WIS."""
    table = pd.DataFrame(rows).T
    table.loc["mean"] = {**table.mean(), **np.exp(np.log(table[["natural", "log"]]).mean())}
    return table
