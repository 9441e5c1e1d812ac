"""The adaptive ensemble of the teams against the hubs' own, and what each of its parts adds.

Usage: python -m benchmarks.skill.adaptive
"""

from typing import get_args

import numpy as np
import pandas as pd

from benchmarks.skill.fit_adaptive import Examples
from benchmarks.skill.recorded import STUDIES, record, with_mean
from hubcore_plugins.ensembles.adaptive import Part, adaptive
from hubcore_plugins.ensembles.adaptive.correction import adjusted


def uncalibrated(examples: Examples, part: str) -> np.ndarray:
    """Without calibration no past round is forecast again, which makes a variant several times quicker."""
    if part in ("weights", "fence"):
        examples = Examples.of(examples.study, without=part)
    return adjusted(examples.quantiles, examples.study.levels, examples.predictors, [part])


def main() -> None:
    studies = {name: record(name) for name in STUDIES}
    whole = {
        name: study.scores(np.concatenate([adaptive(request).values for request in study.requests]))
        for name, study in studies.items()
    }
    print(with_mean(whole).round(3).to_string(), flush=True)

    blends = {name: Examples.of(study) for name, study in studies.items()}
    parts = ["calibration", *(part for part in get_args(Part) if part not in ("calibration", "surprise"))]
    tables = {
        part: with_mean({name: one.study.scores(uncalibrated(one, part)) for name, one in blends.items()})
        for part in parts
    }
    rows = {
        part: {**table.loc["mean"], "studies worse": (table["log"] > tables["calibration"]["log"])[:-1].sum()}
        for part, table in tables.items()
    }
    print(f"\nWithout calibration, and without\n{pd.DataFrame(rows).T.round(3).to_string()}")


if __name__ == "__main__":
    main()
