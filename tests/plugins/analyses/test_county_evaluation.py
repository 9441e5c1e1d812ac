"""ranks, tournament and winners."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import linregress, rankdata

import hubcore
from hubcore_plugins.analyses._windows import with_ranks
from hubcore_plugins.analyses.ranks import outlines, ranks
from hubcore_plugins.analyses.tournament import pairwise, standings, tournament
from hubcore_plugins.analyses.winners import winners
from hubcore_plugins.analyses.winners.forest import random_split, time_split
from support.analyses import Request, day, release, wide

TRUTH = wide(a=[10] * 9, b=[10] * 9)
BEDS = {"hospital_capacity": wide(a=[40, 50, 900], b=[25] * 3)}
ROWS = [
    *release("x", 0, [11, 7]),  # MAE 2
    *release("y", 0, [14, 14]),  # 4
    *release("z", 0, [6, 14]),  # 4
    *release("x", 1, [18, 18]),  # 8
    *release("y", 1, [11, 11]),  # 1
    *release("z", 1, [10]),  # too short to count
    *release("x", 0, [13, 13], "b"),  # 3
    *release("y", 0, [7, 7], "b"),  # 3
]


def test_ranks_by_hand():
    places = pd.DataFrame({"region": ["north", "north"]}, index=["a", "b"])
    tables = ranks(Request(TRUTH, ROWS, signals=BEDS, places=places)).tables
    first = tables["errors"].set_index(["model_id", "reference_date", "location"]).loc["x", day(0), "a"]
    assert (first["mae"], first["signed_error"]) == (100 * 2 / 50, 100 * -1 / 50)
    summary = tables["summary"].set_index("model_id")
    assert summary["rank_sum"].to_dict() == {"x": 2.5, "y": 2.5, "z": 0.5}
    assert summary.loc["z", ["mean_rank", "median_rank", "count"]].tolist() == [0.5 / 3, 0.5, 1]
    assert tables["winners"]["winner"].fillna("tie").tolist() == ["x", "tie", "y"]
    assert tables["by_location"].set_index(["location", "model_id"]).loc[("b", "z"), "rank_sum"] == 0
    assert tables["by_region"]["rank_sum"].tolist() == [2.5, 2.5, 0.5]


@given(st.lists(st.integers(0, 5), min_size=1, max_size=8))
def test_ranks_are_dense(errors):
    ranked = with_ranks(pd.DataFrame({"reference_date": day(0), "location": "a", "mae": errors}))
    dense = rankdata(errors, method="dense")
    assert ranked["standardised_rank"].to_numpy() == pytest.approx(1 - (dense - 1) / dense.max())


def test_a_weekly_window_starts_at_horizon_0():
    request = Request(wide(7, a=[10] * 6), release("x", 7, [99, 11, 13, 99], step=7, first=-1), step_days=7)
    assert ranks(request).tables["errors"]["mae"].tolist() == [2]
    with pytest.raises(hubcore.Refusal, match="nearest is --set days=7"):
        ranks(request, days=10)


def test_a_location_without_capacity_is_named():
    result = ranks(Request(TRUTH, ROWS, signals={"hospital_capacity": wide(a=[50], b=[0])}))
    assert set(result.tables["errors"]["location"]) == {"a"}
    assert "Left out, with no positive hospital_capacity: b." in result.notes


def test_tournament_by_hand():
    result = tournament(Request(TRUTH, ROWS, signals=BEDS))
    pairs = result.tables["pairs"].set_index(["model_id", "compare_against"])
    assert pairs.loc["x", "y"].tolist() == [(2 / 4 + 8 / 1) / 2, 2]
    assert result.tables["summary"].set_index("model_id").loc["x", "relative_mae"] == pytest.approx(
        (4.25 * 0.5) ** (1 / 3)
    )
    assert "Left out, with hospital_capacity of 25 or less: b." in result.notes


@given(
    st.lists(st.lists(st.floats(0.1, 10) | st.just(np.nan), min_size=3, max_size=3), min_size=1, max_size=9)
)
def test_pairs_match_pandas(rows):
    errors = pd.DataFrame(rows, columns=list("xyz"))
    for pair in pairwise(errors).itertuples():
        ratios = (errors[pair.model_id] / errors[pair.compare_against]).dropna()
        assert pair.count == len(ratios)
        assert pair.ratio == pytest.approx(ratios.median(), nan_ok=True)


def test_errors_of_zero_never_give_an_infinite_standing():
    table = standings(pairwise(pd.DataFrame({"x": [0.0] * 3, "y": [0, 0, 1], "z": [1, 1, 1]}))).set_index(
        "model_id"
    )
    assert table.loc["x"].tolist() == [1, 1, 3]
    assert not np.isinf(table["relative_mae"]).any()


def test_outlines_keep_shared_borders_and_cross_the_date_line():
    def square(name, west, east):
        ring = [[west, 0], [(west + east) / 2, 0], [east, 0], [east, 5], [west, 5], [west, 0]]
        return {"id": name, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    shapes = outlines(
        {"features": [square("a", 170, 180), square("b", -180, -170), square("c", 0, 1)]}, ["a", "b"]
    )
    assert {name: (np.nanmin(p[:, 0]), np.nanmax(p[:, 0])) for name, p in shapes.items()} == {
        "a": (0, 200),
        "b": (200, 400),
    }


@pytest.fixture(scope="module")
def contests():
    """x wins where the signal was high the day before, and errors grow with population."""
    rng, names = np.random.default_rng(0), list("abcd")
    signals = {name: wide(**{place: rng.random(80) for place in names}) for name in ("cause", "noise")}
    rows = []
    for size, place in enumerate(names, 1):
        for issued in range(1, 70):
            sign = 1 if signals["cause"][place].iloc[issued - 1] > 0.5 else -1
            for model, error in (("x", 2 - sign), ("y", 2 + sign)):
                rows += release(model, issued, [10 + error * np.exp(size / 2)] * 2, place)
    places = pd.DataFrame({"population": [1e6, 2e6, 3e6, 4e6]}, index=names)
    return Request(wide(**dict.fromkeys(names, [10] * 80)), rows, signals=signals, places=places)


def test_the_forest_finds_the_cause(contests):
    tables = winners(contests, signals=["cause", "noise"], trees=20, repeats=1).tables
    assert tables["accuracy"]["accuracy"].min() > 0.95
    assert tables["accuracy"]["majority_rate"].max() < 0.65
    assert tables["importances"].groupby("split")["covariate"].first().tolist() == ["cause", "cause"]
    errors = ranks(contests).tables["errors"].query("model_id == 'x'")
    line = linregress(errors["location"].map(contests.places["population"]) / 1e6, np.log(errors["mae"]))
    assert tables["population"].iloc[0]["slope_per_million"] == pytest.approx(line.slope)


def test_noise_predicts_nothing(contests):
    assert (
        winners(contests, signals=["noise"], trees=20, repeats=1).tables["accuracy"]["accuracy"].max() < 0.68
    )


def test_the_splits_keep_test_rows_apart():
    labels = np.repeat([0, 1], [80, 20])
    split = random_split(labels, 4, np.random.default_rng(0))
    assert np.bincount(labels[split.train]).tolist() == [56, 14]
    assert len(split.folds) == 16
    assert not {row for fold in split.folds for rows in fold for row in rows} & set(split.test)
    split = time_split(day(np.arange(100)).to_numpy(), 14)
    assert (split.train.max(), split.test.min()) == (56, 70)
    assert split.folds[0][1].max() <= split.train.max()


def test_covariates_for_other_places_are_refused(contests):
    with pytest.raises(hubcore.Refusal, match="The covariates are for 1, 2"):
        winners(contests, covariates=pd.DataFrame({"location": [1, 2], "income": [3, 4]}))
