"""From a request to the tables and figures of ``winners``."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

import hubcore

from .. import _plots as plots
from .._windows import contest_winners, scaled_errors, with_ranks
from .._words import place_name, some
from .covariates import covariates_of
from .forest import evaluate, random_split, time_split

FEWEST_CONTESTS = 40
FEWEST_LOCATIONS = 3


def study(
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
        "Neighbouring rounds have the same winner and nearly the same covariates, "
        "so the random split flatters. "
        "The time split tests on later rounds. Both use today's version of the covariates."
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
    """The errors that have a logarithm and a population, of the models that span enough locations."""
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
    """For each model, log error on population in millions, with standard errors clustered by location."""
    from statsmodels.regression.linear_model import OLS

    rows = []
    for model, model_errors in errors.groupby("model_id"):
        design = np.column_stack([np.ones(len(model_errors)), model_errors["population"] / 1e6])
        clusters, places = pd.factorize(model_errors["location"])
        fit = OLS(np.log(model_errors["mae"].to_numpy()), design).fit(
            cov_type="cluster", cov_kwds={"groups": clusters}, use_t=True
        )
        rows.append((model, *fit.params, fit.bse[1], fit.pvalues[1], len(places), len(model_errors)))
    columns = [
        "model_id",
        "intercept",
        "slope_per_million",
        "standard_error",
        "p_value",
        "locations",
        "count",
    ]
    return pd.DataFrame(rows, columns=columns)


def _importances_figure(importances: pd.DataFrame, accuracy: pd.DataFrame) -> hubcore.Figure:
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": f"{split.title()} split",
            "y": list(split_rows["covariate"]),
            "x": plots.plain(split_rows["permutation"]),
            "marker": {"color": colour},
        }
        for (split, split_rows), colour in zip(importances.groupby("split"), plots.PALETTE, strict=False)
    ]
    scores = " ".join(
        f"On the {row.split} split the forest is right {row.accuracy:.0%} of the time, "
        "and the commonest winner "
        f"{row.majority_rate:.0%}."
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
