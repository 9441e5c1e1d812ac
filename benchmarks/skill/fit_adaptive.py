"""Fit the coefficients of the adaptive ensemble's adjustment, on all studies and leaving each one out.

Usage: python -m benchmarks.skill.fit_adaptive

The scores are those of the teams' adjusted blend, before calibration.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import hubcore
from benchmarks.skill.recorded import STUDIES, Recorded, record, with_mean
from hubcore_plugins.ensembles._members import scored_rounds
from hubcore_plugins.ensembles.adaptive.blend import SkillWeights, blend, weekly_rounds
from hubcore_plugins.ensembles.adaptive.correction import (
    SHAPE,
    SHIFT,
    STRETCH,
    Predictors,
    adjusted,
    expected_revisions,
    predictors_of,
)

GROUPS = {"shift": SHIFT, "stretch": STRETCH, "shape": SHAPE}
TERMS = [(group, name) for group, names in GROUPS.items() for name in names]
TASKS_A_STUDY = 1500
SMALL_STUDY_TASKS = 600  # a study with fewer counts for less
NATURAL_SHARE = 0.2  # of the loss; a few large locations decide the natural scale
RIDGE = 0.02
# A predictor that all locations share has only as many independent examples as there are rounds.
SHARED_RIDGE = 0.15
PENALTIES = np.array([SHARED_RIDGE if name in ("growth", "acceleration") else RIDGE for _, name in TERMS])


@dataclass(frozen=True)
class Examples:
    """The blend (tasks, levels) and its predictors, for the tasks of a study."""

    study: Recorded
    quantiles: np.ndarray
    predictors: Predictors

    @classmethod
    def of(cls, study: Recorded, without: str = "") -> Self:
        quantiles, rounds = zip(*(blended(request, without) for request in study.requests), strict=True)
        shift, stretch = (
            {name: np.concatenate([getattr(one, group)[name] for one in rounds]) for name in GROUPS[group]}
            for group in ("shift", "stretch")
        )
        rest = (
            np.concatenate([getattr(one, name) for one in rounds]) for name in ("offset", "width", "ahead")
        )
        return cls(study, np.concatenate(quantiles), Predictors(shift, stretch, *rest))

    def sample(self) -> Self:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(self.study.scored))[:TASKS_A_STUDY]
        shift, stretch, *rest = vars(self.predictors).values()
        terms = ({name: values[rows] for name, values in group.items()} for group in (shift, stretch))
        predictors = Predictors(*terms, *(values[rows] for values in rest))
        return type(self)(self.study.take(rows), self.quantiles[rows], predictors)

    def forecast(self, gains: np.ndarray) -> np.ndarray:
        named = dict(zip(TERMS, gains, strict=True))
        coefficients = tuple({name: named[group, name] for name in names} for group, names in GROUPS.items())
        return adjusted(self.quantiles, self.study.levels, self.predictors, (), coefficients)


def blended(request: hubcore.EnsembleRequest, without: str) -> tuple[np.ndarray, Predictors]:
    past, members = scored_rounds(request), request.members
    weights = SkillWeights.learned(request, [] if without == "weights" else past)
    teams = blend(members, weights.of(members), discount_outliers=without != "fence")
    predictors = predictors_of(members, teams, expected_revisions(weekly_rounds(request, past))[-1])
    zeros = np.zeros(len(members.tasks))
    unadjusted = Predictors(
        dict.fromkeys(SHIFT, zeros), dict.fromkeys(STRETCH, zeros), zeros, zeros, zeros > 0
    )
    return teams.quantiles, predictors or unadjusted


def effect_size(samples: Sequence[Examples], group: str, name: str) -> float:
    """What a coefficient of 1 does to a forecast, in typical errors. A typical log error is 1/4."""
    if group == "shape":
        return 0.7
    deviation = np.mean([np.std(getattr(sample.predictors, group)[name]) for sample in samples])
    return float(4 * deviation if group == "shift" else deviation)


def fit(samples: Sequence[Examples]) -> np.ndarray:
    """The coefficients with the least mean log share of WIS, each study counting once."""
    worth = [min(1, len(sample.quantiles) / SMALL_STUDY_TASKS) for sample in samples]
    # Each coefficient is searched and penalised in units of its effect on a forecast.
    sizes = np.array([effect_size(samples, group, name) for group, name in TERMS])

    def loss(effects: np.ndarray) -> float:
        shares = [sample.study.shares(sample.forecast(effects / sizes / 10)) for sample in samples]
        mean = np.average(np.log(shares), axis=0, weights=worth) @ [NATURAL_SHARE, 1 - NATURAL_SHARE]
        return float(mean + PENALTIES @ (effects / 10) ** 2)

    found = minimize(loss, np.zeros(len(TERMS)), method="L-BFGS-B", options={"maxiter": 15, "eps": 1e-3})
    return found.x / sizes / 10


def main() -> None:
    studies = {name: Examples.of(record(name)) for name in STUDIES}
    samples = {name: examples.sample() for name, examples in studies.items()}
    fits = {"all": fit(list(samples.values()))}
    for name in studies:
        others = [sample for other, sample in samples.items() if other != name]
        fits[name] = fit(others)
    print(pd.DataFrame(fits, index=pd.MultiIndex.from_tuples(TERMS)).round(2).to_string())
    for title, left_out in (("Fitted on all studies", False), ("Fitted on the other eight", True)):
        rows = {
            name: examples.study.scores(examples.forecast(fits[name if left_out else "all"]))
            for name, examples in studies.items()
        }
        print(f"\n{title}\n{with_mean(rows).round(3).to_string()}")


if __name__ == "__main__":
    main()
