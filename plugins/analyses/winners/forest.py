"""Tune, fit and test the random forest."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.inspection import permutation_importance
from sklearn.model_selection import RepeatedKFold

TRAINING_SHARE = 0.7
FOLDS = 4

Rows = tuple[np.ndarray, np.ndarray]  # positions to train on, and to test on


@dataclass(frozen=True)
class Split:
    """Training and test rows, and the folds within the training rows that tune the forest."""

    train: np.ndarray
    test: np.ndarray
    folds: list[Rows]


def random_split(labels: np.ndarray, repeats: int, rng: np.random.Generator) -> Split:
    """70% of each winner's rows, tuned by repeated four-fold validation, as in the paper."""
    shuffled = pd.Series(rng.random(len(labels))).groupby(labels)
    chosen = (shuffled.rank() <= np.ceil(TRAINING_SHARE * shuffled.transform("size"))).to_numpy()
    train = np.flatnonzero(chosen)
    folds = RepeatedKFold(n_splits=FOLDS, n_repeats=repeats, random_state=int(rng.integers(2**32)))
    return Split(
        train, np.flatnonzero(~chosen), [(train[fit], train[held]) for fit, held in folds.split(train)]
    )


def time_split(dates: np.ndarray, days: int) -> Split:
    """The last 30% of the rounds are the test. The same cut within the training rounds tunes."""
    train, test = _cut(dates, np.arange(len(dates)), days)
    inner = _cut(dates, train, days) if len(train) else (train, train)
    return Split(train, test, [inner] if len(inner[0]) else [])


def _cut(dates: np.ndarray, rows: np.ndarray, days: int) -> Rows:
    """Rounds whose window reaches into the later part are dropped: their winners were not yet known."""
    rounds = np.unique(dates[rows])
    first = rounds[int(TRAINING_SHARE * len(rounds))]
    return rows[dates[rows] + np.timedelta64(days, "D") <= first], rows[dates[rows] >= first]


def evaluate(
    covariates: pd.DataFrame, labels: np.ndarray, split: Split, trees: int, rng: np.random.Generator
) -> tuple[dict[str, float], pd.DataFrame]:
    """The test accuracy beside that of always naming the commonest training winner, and the importances."""
    x, seed = covariates.to_numpy(dtype=np.float32), int(rng.integers(2**32))

    def forest(rows: np.ndarray, size: int, tried: int) -> RandomForestClassifier:
        return RandomForestClassifier(size, max_features=tried, random_state=seed).fit(x[rows], labels[rows])

    def validated(tried: int) -> float:
        size = max(trees // 10, 5)
        return sum(forest(fit, size, tried).score(x[held], labels[held]) for fit, held in split.folds)

    tried = max(_candidates(x.shape[1]), key=validated)
    model, test = forest(split.train, trees, tried), (x[split.test], labels[split.test])
    shuffled = permutation_importance(model, *test, n_repeats=3, random_state=seed)
    result = {
        "accuracy": model.score(*test),
        "majority_rate": float(np.mean(test[1] == np.bincount(labels[split.train]).argmax())),
        "max_features": tried,
        "train_count": len(split.train),
        "test_count": len(split.test),
    }
    importances = {"permutation": shuffled.importances_mean, "impurity": model.feature_importances_}
    table = pd.DataFrame({"covariate": covariates.columns, **importances})
    return result, table.sort_values("permutation", ascending=False, kind="stable")


def _candidates(covariates: int) -> Iterable[int]:
    """How many covariates a split may try: the three values of R's caret, which the paper used."""
    return map(int, np.unique(np.linspace(min(2, covariates), covariates, 3).astype(int)))
