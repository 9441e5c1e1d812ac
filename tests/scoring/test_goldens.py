"""Scores against those of scoringutils and hubEvals."""

import io

import numpy as np
import pandas as pd
import pytest

import hubcore
from support.shared import EXAMPLE_COMPLEX, FLUSIGHT, GOLDEN, needs_shared

pytestmark = needs_shared

KEYS = ["model_id", "compare_against", "target", "reference_date", "location", "horizon", "target_end_date"]
SEASON = {"target": "wk inc flu hosp", "where": ["location!=US", "horizon>=0"]}
ONE_ROUND = ["reference_date=2025-01-11", "horizon>=0"]
JOINT = ["energy_score", "variogram_score"]


def golden(name, scale=None):
    path = GOLDEN / name
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype={"location": str})
    return table if scale is None else table[table.pop("scale") == scale]


def assert_same(ours, theirs):
    keys = [key for key in KEYS if key in theirs]
    ours, theirs = (
        table.astype(dict.fromkeys(keys, str)).set_index(keys).sort_index() for table in (ours, theirs)
    )
    assert ours.index.tolist() == theirs.index.tolist()
    for column in theirs:
        np.testing.assert_allclose(
            ours[column], theirs[column].astype(float), rtol=1e-9, atol=1e-9, err_msg=column
        )


@pytest.mark.parametrize("scale", ["natural", "log"])
def test_the_flusight_season_through_the_command(cli, scale):
    before = sorted(FLUSIGHT.rglob("*"))
    filters = ["--where", "location!=US", "--where", "horizon>=0"]
    result = cli(
        "score",
        "--hub",
        FLUSIGHT,
        "--target",
        "wk inc flu hosp",
        "--baseline",
        "FluSight-baseline",
        *filters,
        "--scale",
        scale,
        "--format",
        "csv",
    )
    assert (result.exit_code, result.stderr) == (0, "")
    ours, theirs = pd.read_csv(io.StringIO(result.stdout)), golden("flusight/summary-quantile.csv", scale)
    assert list(ours.columns) == list(theirs.columns)
    assert_same(ours, theirs)
    assert sorted(FLUSIGHT.rglob("*")) == before


def test_flusight_by_horizon():
    ours = hubcore.score(FLUSIGHT, by="horizon", scale="log", **SEASON)
    assert_same(ours, golden("flusight/summary-quantile-by-horizon.csv", "log"))


def test_flusight_pairwise_ratios():
    ours = hubcore.score(FLUSIGHT, metrics="wis", pairwise=True, jobs=2, **SEASON)
    assert_same(ours, golden("flusight/pairwise-quantile.parquet", "natural"))


@pytest.mark.parametrize("scale", ["natural", "log"])
def test_flusight_per_forecast(scale):
    filters = [["reference_date=2025-01-11"], ["reference_date=2025-05-24", "location=US,02,06,25,50,72"]]
    ours = pd.concat(
        hubcore.score(FLUSIGHT, where=where, scale=scale, per_forecast=True) for where in filters
    )
    assert_same(ours, golden("flusight/scores-quantile.parquet", scale))


@pytest.mark.parametrize(
    ("scores", "summary", "arguments"),
    [
        ("pmf-2025-01-11.parquet", "pmf", {"output_type": "pmf", "baseline": "FluSight-baseline_cat"}),
        ("sample-2025-01-11.parquet", "sample", {"output_type": "sample", "baseline": "FluSight-baseline"}),
        (
            "sample-joint-2025-01-11.csv",
            "sample-joint",
            {"output_type": "sample", "metrics": JOINT, "baseline": "FluSight-baseline"},
        ),
    ],
)
def test_flusight_other_output_types(scores, summary, arguments):
    theirs = golden(f"flusight/scores-{scores}")
    where = [*ONE_ROUND, f"model_id={','.join(theirs.model_id.unique())}"]
    assert_same(hubcore.score(FLUSIGHT, where=where, per_forecast=True, **arguments), theirs)
    assert_same(
        hubcore.score(FLUSIGHT, where=where, **arguments),
        golden(f"flusight/summary-{summary}-2025-01-11.csv"),
    )


@pytest.mark.parametrize("name", ["quantile", "mean", "median", "pmf", "sample", "sample-joint"])
def test_example_complex(name):
    arguments = {"output_type": name.removesuffix("-joint"), "metrics": JOINT if "joint" in name else None}
    assert_same(
        hubcore.score(EXAMPLE_COMPLEX, per_forecast=True, **arguments),
        golden(f"example-complex/scores-{name}.csv"),
    )
    ours = hubcore.score(EXAMPLE_COMPLEX, baseline="Flusight-baseline", **arguments)
    assert_same(ours, golden(f"example-complex/summary-{name}.csv"))


def test_cdf_scores_against_a_plain_join():
    rows = hubcore.read_forecasts(EXAMPLE_COMPLEX, output_type="cdf")
    oracle = pd.read_csv(EXAMPLE_COMPLEX / "target-data/oracle-output.csv", dtype=str)
    oracle["target_end_date"] = pd.to_datetime(oracle["target_end_date"])
    joined = rows.merge(oracle, on=["location", "target_end_date", "target", "output_type", "output_type_id"])
    errors = (joined.value - joined.oracle_value.astype(float)) ** 2
    expected = errors.groupby(
        [joined[key] for key in ("model_id", "reference_date", "location", "horizon")]
    ).sum()
    ours = hubcore.score(EXAMPLE_COMPLEX, output_type="cdf", per_forecast=True)
    assert len(ours) == 140
    assert_same(ours, expected.rename("rps").reset_index())
