"""The contract catches plugins that are wrong on purpose."""

from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore_plugins.ensembles.mean import mean
from hubcore_plugins.forecasters.rolling_mean import rolling_mean


def assert_caught(plugin, pattern):
    with pytest.raises(AssertionError, match=pattern):
        hubcore.check_plugin(plugin)


def raising(error):
    def function(*arguments):
        raise error

    return function


def altered(change):
    return lambda request: hubcore.Quantiles(change(rolling_mean(request).values, request))


def last_value(values, request):
    return values - values[:, [11]] + request.series.iloc[-1]


def overwrite_history(values, request):
    request.history.iloc[0] = 1e3
    return values


def pooled_with_nan(request):
    return hubcore.Paths(np.tile(request.history.to_numpy()[-20:].T[:, :, None], request.steps))


@pytest.mark.parametrize(
    ("function", "pattern"),
    [
        (lambda request: rolling_mean(request).values, "returned ndarray, not hubcore.Quantiles"),
        (altered(lambda values, _: values[1:]), "returned the shape"),
        (altered(lambda values, _: values[:, ::-1]), "quantiles that cross"),
        (altered(lambda values, r: values + 0 * r.series.to_numpy().mean()), "daily: gaps: it returned NaN"),
        (altered(last_value), "false zeros at the end: its first median is 0 for a series at about 200"),
        (altered(last_value), "negative at the end: its first median is 0"),
        (altered(lambda values, _: values + 10), "only zeros: its first median is 10"),
        (altered(lambda values, _: values * 1.5 ** np.arange(len(values))[:, None]), "clean: its median is"),
        (altered(lambda values, r: values * np.where(r.levels > 0.9, 1e6, 1)), "95% interval reaches"),
        (altered(lambda values, _: values[:, [11] * 23]), "clean: its 95% interval has no width"),
        (altered(lambda values, r: values + 0 * r.series.iloc[-7]), "very short: IndexError"),
        (altered(lambda values, r: values * (1 if r.step_days == 1 else 7)), "weekly: clean"),
        (altered(lambda values, _: values + np.random.default_rng().random()), "same seed, same result"),
        (altered(overwrite_history), "inputs untouched: it changed its input"),
        (raising(hubcore.Refusal("never")), "clean: it refused ordinary data: never"),
        (raising(hubcore.Refusal()), "gaps: it gave no reason"),
        (raising(SystemExit(3)), "SystemExit"),
    ],
)
def test_a_faulty_forecaster(function, pattern):
    assert_caught(hubcore.Forecaster("faulty", function), pattern)


def at_christmas(change):
    return altered(lambda values, r: change(values, r) if r.history.index[-1].month == 12 else values)


def following_the_last_week(values, request):
    week = 7 // request.step_days
    growth = (request.series.iloc[-1] + 1) / (request.series.iloc[-1 - week] + 1)
    return values * growth ** (np.arange(1, len(values) + 1)[:, None] / week)


@pytest.mark.parametrize(
    ("change", "case", "message"),
    [
        (following_the_last_week, "weekly: a holiday dip", "as if a dip were a trend"),
        (last_value, "daily: weekly reports since last month", "medians sum to 0 for a week of about 1400"),
        (lambda values, r: values + r.series.std(), "weekly: absurd values long ago", "first median"),
        (lambda values, r: values + 0 * r.series.index[-3].day, "weekly: two weeks of data", "IndexError"),
        (lambda values, _: values + 10, "daily: nearly all zeros", "first median"),
    ],
)
def test_a_harder_series_only_warns(change, case, message, caplog):
    results = hubcore.check_plugin(hubcore.Forecaster("naive", at_christmas(change))).set_index("case")
    assert results.loc[case, "status"] == "warned" and message in results.loc[case, "message"]
    assert case in caplog.text


def test_invalid_output_for_a_harder_series_fails():
    plugin = hubcore.Forecaster("faulty", at_christmas(lambda values, _: values * np.nan))
    assert_caught(plugin, "a holiday dip: it returned NaN")


def test_a_faulty_forecaster_of_all_locations_at_once():
    assert_caught(hubcore.Forecaster("faulty", pooled_with_nan, per_location=False), "gaps: it returned NaN")


def test_a_faulty_correction():
    plugin = hubcore.Forecaster("faulty", rolling_mean, corrects=lambda request: 10 * request.history)
    assert_caught(plugin, "corrected history: corrects halved or doubled")


def test_refusals_of_dirty_series_are_listed_and_are_no_failures():
    results = hubcore.check_plugin(hubcore.Forecaster("sound", rolling_mean)).set_index("case")
    assert results.loc["daily: one report", "status"] == "refused"
    assert "past errors" in results.loc["daily: one report", "message"]
    assert results.loc["daily: gaps", "status"] == "passed"


def combining(change):
    return lambda request: hubcore.Combined(change(mean(request).values, request))


def sort_members(values, request):
    request.members.values[:] = request.members.values[::-1]
    return values


@pytest.mark.parametrize(
    ("output_type", "function", "pattern"),
    [
        ("quantile", lambda request: mean(request).values, "not hubcore.Combined"),
        ("quantile", combining(lambda values, _: values.T), "returned the shape"),
        (
            "quantile",
            combining(lambda _, r: r.members.values.mean(axis=0)),
            "missing some tasks: it returned NaN",
        ),
        ("quantile", combining(lambda _, r: r.members.values[1]), "one member: IndexError"),
        ("quantile", combining(lambda values, _: values[:, ::-1]), "quantile values fall"),
        ("quantile", combining(lambda _, r: np.nansum(r.members.values, axis=0)), "far outside"),
        ("quantile", combining(sort_members), "changed its input"),
        ("mean", combining(lambda values, _: values + np.random.default_rng().random()), "two calls"),
        ("pmf", combining(lambda values, _: values * 0), "are all zero"),
        ("cdf", combining(lambda values, _: values * 2), "outside 0 to 1"),
        ("sample", lambda r: hubcore.Combined(np.hstack(r.members.values)), "more or fewer draws"),
    ],
)
def test_a_faulty_ensemble(output_type, function, pattern):
    assert_caught(hubcore.Ensemble("faulty", function, output_types=(output_type,)), pattern)


def error(observed, predicted, ids):
    return np.abs(predicted[:, 0] - observed)


def error_in_place(observed, predicted, ids):
    observed -= predicted[:, 0]
    return np.abs(observed)


@pytest.mark.parametrize(
    ("function", "declared", "pattern"),
    [
        (lambda *arrays: error(*arrays).mean(), {}, "one score a forecast"),
        (lambda *arrays: error(*arrays) * np.nan, {}, "ordinary forecasts: it returned NaN"),
        (lambda *arrays: error(*arrays) / (1 + arrays[0].mean()), {}, "depends on the other forecasts"),
        (error, {"lower_is_better": False}, "wrong way round"),
        (lambda *arrays: error(*arrays) ** 2, {"in_target_units": True}, "ten times"),
        (error_in_place, {}, "changed its input"),
        (lambda observed, *_: [1 / float(value) for value in observed], {}, "zeros: ZeroDivisionError"),
    ],
)
def test_a_faulty_scorer(function, declared, pattern):
    assert_caught(hubcore.Scorer("faulty", function, output_type="median", **declared), pattern)


def result(table=None, **rest):
    return hubcore.AnalysisResult({"main": pd.DataFrame({"a": [1]}) if table is None else table}, **rest)


def overwrite_signal(request, *, signal: Annotated[str, hubcore.Option(signal=True)]):
    request.signals[signal].iloc[0] = -1.0
    return result()


@pytest.mark.parametrize(
    ("function", "pattern"),
    [
        (lambda request: request.points(), "not hubcore.AnalysisResult"),
        (lambda request: hubcore.AnalysisResult({}), "one or more DataFrames"),
        (lambda request: result(request.forecasts("pmf")), "main table is empty"),
        (lambda request: result(request.points().sample(5)), "two calls"),
        (lambda request: result(notes="one note"), "list of sentences"),
        (lambda request: result(figures=[hubcore.Figure("f", {"layout": {}})]), 'has "data"'),
        (lambda request: result(figures=[hubcore.Figure("f", {"data": [{1, 2}]})]), "no JSON"),
        (lambda request: result(request.points().dropna().iloc[[0]]), "no forecast observed yet: IndexError"),
        (overwrite_signal, "changed its input"),
    ],
)
def test_a_faulty_analysis(function, pattern):
    assert_caught(hubcore.Analysis("faulty", function), pattern)


def drop_column(request):
    del request.table["value"]


@pytest.mark.parametrize(
    ("function", "pattern"),
    [
        (lambda request: ["too high"], "gave str, not hubcore.Finding"),
        (lambda request: [hubcore.Finding("")], "states no problem"),
        (
            lambda request: [hubcore.Finding("Wrong.", rows=[len(request.table)])],
            "row that the table does not have",
        ),
        (lambda request: [hubcore.Finding(f"Odd: {request.table.value.iloc[1]}")], "one row: IndexError"),
        (lambda request: [request.path + 1], "metadata: TypeError"),
        (lambda request: {}.get("limit").real, "submission: AttributeError"),  # a None of its own making
        (drop_column, "changed its input"),
        (lambda request: request.table["misspelt"], "applies at some stage"),
    ],
)
def test_a_faulty_check(function, pattern):
    assert_caught(hubcore.Check("faulty", function), pattern)


def test_a_check_of_metadata_alone_passes():
    def has_methods(request):
        if not request.metadata["methods"]:
            yield hubcore.Finding("It has no methods.")

    results = hubcore.check_plugin(hubcore.Check("has_methods", has_methods))
    assert results.loc[results["status"] == "passed", "case"].tolist() == [
        "metadata",
        "applies at some stage",
    ]
