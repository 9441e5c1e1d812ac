"""The work of ``winners``. It is a module of its own because scikit-learn is slow to import."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.inspection import permutation_importance
from sklearn.model_selection import RepeatedKFold

import hubcore

from .. import _plots as plots
from .._plots import place_name, some
from .._windows import contest_winners, scaled_errors, with_ranks

# The covariates of each round and location


WEEK = pd.Timedelta(days=7)


def covariates_of(
    request: hubcore.AnalysisRequest,
    contests: pd.DataFrame,
    signals: Sequence[str],
    per_capita: Sequence[str],
    table: object,
) -> pd.DataFrame:
    """Return the covariates of each round and location, from values dated before the round."""
    dates, places = contests["reference_date"] - pd.Timedelta(days=1), contests["location"]
    level = request.truth().rolling(7 // request.step_days, min_periods=1).mean().clip(lower=0)
    now, before = _latest(level, dates, places), _latest(level, dates - WEEK, places)
    columns = {"target_level": now, "target_growth": np.log((now + 1) / (before + 1))}
    for name in (*signals, *per_capita):
        wide = request.signals[name]
        if name in per_capita:
            population = request.per_location("population")
            wide = wide / population[population > 0]
        columns[name] = _latest(wide, dates, places)
        if np.isnan(columns[name]).all():
            raise hubcore.Refusal(
                f"The signal {name} has no value before any round at a forecast location. "
                "Check its dates and codes."
            )
        columns[f"{name}_change"] = columns[name] - _latest(wide, dates - WEEK, places)
    for static in (request.locations(), *([] if table is None else [_by_location(table, places)])):
        for name, values in static.select_dtypes("number").items():
            columns[str(name)] = places.map(values).to_numpy(dtype=float, na_value=np.nan)
    return pd.DataFrame(columns, index=contests.index).replace([np.inf, -np.inf], np.nan)


def _latest(wide: pd.DataFrame, dates: pd.Series, places: pd.Series) -> np.ndarray:
    """Return the last value on or before each date."""
    codes, names = pd.factorize(places)
    filled = np.vstack([np.full(len(names), np.nan), wide.reindex(columns=names).ffill().to_numpy()])
    return filled[wide.index.searchsorted(dates, side="right"), codes]


def _by_location(table: object, places: pd.Series) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or "location" not in table:
        raise hubcore.Refusal("The option covariates must name a table file with a column called location.")
    rows = table.set_index(table["location"].astype(str)).drop(columns="location")
    if rows.index.has_duplicates:
        repeated = some(rows.index[rows.index.duplicated()].unique())
        raise hubcore.Refusal(
            f"The covariates have several rows for {repeated}. Give what changes in time as a signal."
        )
    if not places.isin(rows.index).any():
        raise hubcore.Refusal(
            f"The covariates are for {some(rows.index)}, and the forecasts for {some(places.unique())}."
        )
    return rows


# Tuning, fitting and testing the forest


TRAINING_SHARE = 0.7
FOLDS = 4

Fold = tuple[np.ndarray, np.ndarray]  # positions to train on, and to test on


@dataclass(frozen=True)
class Split:
    """Training and test rows, and the folds within the training rows that tune the forest."""

    train: np.ndarray
    test: np.ndarray
    folds: list[Fold]


def random_split(labels: np.ndarray, repeats: int, rng: np.random.Generator) -> Split:
    """Train on 70% of each winner's rows, and tune by repeated four-fold validation, as in the paper."""
    shuffled = pd.Series(rng.random(len(labels))).groupby(labels)
    chosen = (shuffled.rank() <= np.ceil(TRAINING_SHARE * shuffled.transform("size"))).to_numpy()
    train = np.flatnonzero(chosen)
    folds = RepeatedKFold(n_splits=FOLDS, n_repeats=repeats, random_state=int(rng.integers(2**32)))
    return Split(
        train, np.flatnonzero(~chosen), [(train[fit], train[held]) for fit, held in folds.split(train)]
    )


def time_split(dates: np.ndarray, days: int) -> Split:
    """Hold out the last 30% of the rounds as the test, and tune by the same cut within the rest."""
    train, test = _cut(dates, np.arange(len(dates)), days)
    inner = _cut(dates, train, days) if len(train) else (train, train)
    return Split(train, test, [inner] if len(inner[0]) else [])


def _cut(dates: np.ndarray, rows: np.ndarray, days: int) -> Fold:
    """Split rows by date, dropping earlier rounds whose winners were not yet known at the split."""
    rounds = np.unique(dates[rows])
    first = rounds[int(TRAINING_SHARE * len(rounds))]
    return rows[dates[rows] + np.timedelta64(days, "D") <= first], rows[dates[rows] >= first]


def evaluate(
    covariates: pd.DataFrame, labels: np.ndarray, split: Split, trees: int, rng: np.random.Generator
) -> tuple[dict[str, float], pd.DataFrame]:
    """Tune and test a forest. Return its accuracy beside the majority rate, and the importances."""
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
    """Return how many covariates a split may try: the three values of R's caret, which the paper used."""
    return map(int, np.unique(np.linspace(min(2, covariates), covariates, 3).astype(int)))


# The tables and figures


FEWEST_CONTESTS = 40
FEWEST_LOCATIONS = 3


def predict_winners(
    request: hubcore.AnalysisRequest,
    days: int | None,
    capacity: str | None,
    signals: Sequence[str],
    per_capita: Sequence[str],
    table: object,
    trees: int,
    repeats: int,
) -> hubcore.AnalysisResult:
    errors = scaled_errors(request, days, capacity)
    notes = errors.notes
    contests = _decided(contest_winners(with_ranks(errors.rows)), notes)
    covariates = covariates_of(request, contests, signals, per_capita, table)
    if constant := list(covariates.columns[covariates.nunique() < 2]):
        notes.append(f"These covariates never vary, and are left out: {some(constant)}.")
        covariates = covariates.drop(columns=constant)
    if covariates.columns.empty:
        raise hubcore.Refusal("No covariate varies. Add some with the options signals or covariates.")

    labels = pd.factorize(contests["winner"], sort=True)[0]
    splits = {
        "random": random_split(labels, repeats, request.rng),
        "time": time_split(contests["reference_date"].to_numpy(), errors.days),
    }
    results, importances = {}, {}
    for name, split in splits.items():
        if len(split.train) and len(split.test):
            results[name], importances[name] = evaluate(covariates, labels, split, trees, request.rng)
        else:
            notes.append(f"There are too few rounds for the {name} split.")
    if not results:
        raise hubcore.Refusal("No model wins often enough to train and test a forest. Loosen --where.")
    notes.append(
        "Neighbouring rounds have the same winner and nearly the same covariates, so the random split "
        "flatters. The time split tests on later rounds. Both use today's version of the covariates."
    )
    tables = {
        "accuracy": pd.DataFrame([{"split": name, **result} for name, result in results.items()]),
        "importances": pd.concat(importances, names=["split"]).reset_index("split").reset_index(drop=True),
    }
    figures = [_importances_figure(tables["importances"], tables["accuracy"])]
    sized = _with_population(errors.rows, request.locations(), notes)
    if len(sized):
        tables["population"] = population_regression(sized)
        figures.append(_population_figure(sized, request.locations()))
    return hubcore.AnalysisResult(tables, figures, notes)


def _decided(contests: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    decided = contests[~contests["tied"] & (contests["models"] > 1)].reset_index(drop=True)
    if len(decided) < FEWEST_CONTESTS or decided["winner"].nunique() < 2:
        raise hubcore.Refusal(
            f"A forest needs {FEWEST_CONTESTS} rounds and locations in which one model beat another, and two "
            f"different winners. There are {len(decided)}, with {decided['winner'].nunique()} winners. "
            "Loosen --where, or add a model with `hubcore forecast`."
        )
    if undecided := len(contests) - len(decided):
        notes.append(
            "Left out, with a tie or a single model: "
            f"{undecided:,} of {len(contests):,} rounds and locations."
        )
    return decided


def _with_population(errors: pd.DataFrame, places: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the errors that have a logarithm and a population, of the models with enough locations."""
    population = errors["location"].map(places["population"]) if "population" in places else np.nan
    # Where nothing was observed, errors like 1e-12 would decide the fit of their logarithms.
    rows = errors.assign(population=population).query("mae > 0 and observed != 0 and population > 0")
    rows = rows[rows.groupby("model_id")["population"].transform("nunique") >= FEWEST_LOCATIONS]
    if len(rows) < len(errors):
        notes.append(
            f"The regression on population uses {len(rows):,} of {len(errors):,} errors. "
            "It needs an error and an observation above 0, "
            f"and a population in auxiliary-data/locations.csv for {FEWEST_LOCATIONS} of a model's locations."
        )
    return rows


def population_regression(errors: pd.DataFrame) -> pd.DataFrame:
    """Regress each model's log error on population in millions, clustering standard errors by location."""
    from statsmodels.regression.linear_model import OLS

    rows = []
    for model, model_errors in errors.groupby("model_id"):
        design = np.column_stack([np.ones(len(model_errors)), model_errors["population"] / 1e6])
        clusters, places = pd.factorize(model_errors["location"])
        fit = OLS(np.log(model_errors["mae"].to_numpy()), design).fit(
            cov_type="cluster", cov_kwds={"groups": clusters}, use_t=True
        )
        rows.append((model, *fit.params, fit.bse[1], fit.pvalues[1], len(places), len(model_errors)))
    estimates = ["intercept", "slope_per_million", "standard_error", "p_value"]
    return pd.DataFrame(rows, columns=["model_id", *estimates, "locations", "count"])


def _importances_figure(importances: pd.DataFrame, accuracy: pd.DataFrame) -> hubcore.Figure:
    bars = [
        plots.bars(split_rows["covariate"], split_rows["permutation"], colour, name=f"{split.title()} split")
        for (split, split_rows), colour in zip(importances.groupby("split"), plots.PALETTE, strict=False)
    ]
    scores = " ".join(
        f"On the {row.split} split the forest is right {row.accuracy:.0%} of the time, and the commonest "
        f"winner {row.majority_rate:.0%}."
        for row in accuracy.itertuples()
    )
    return plots.figure(
        "What tells which model wins",
        f"The test accuracy lost when a covariate is shuffled. {scores}",
        bars,
        xaxis=plots.axis("Accuracy lost", tickformat=".1%"),
        yaxis=plots.names_down(),
        height=plots.rows_high(importances["covariate"].nunique(), 26),
    )


def _population_figure(errors: pd.DataFrame, places: pd.DataFrame) -> hubcore.Figure:
    key = plots.colours(errors["model_id"].value_counts().index)
    medians = errors.groupby(["model_id", "location"])[["population", "mae"]].median()
    traces = [
        plots.line(
            medians.loc[model, "population"],
            medians.loc[model, "mae"],
            model,
            colour,
            mode="markers",
            marker={"color": colour, "symbol": symbol},
            text=[place_name(places, code) for code in medians.loc[model].index],
        )
        for symbol, (model, colour) in enumerate(key.items())
    ]
    return plots.figure(
        "Error and population",
        f"The median error in each location, for the {len(key)} models with most forecasts.",
        traces,
        xaxis=plots.axis("Population", type="log", dtick=1),
        yaxis=plots.axis("Median MAE", type="log", tickformat="~g", dtick="D2"),
    )
