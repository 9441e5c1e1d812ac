"""The ensembles against hubEnsembles' numbers and the published FluSight-ensemble."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import hubcore
from support.shared import EXAMPLE_COMPLEX, FLUSIGHT, GOLDEN, needs_shared

pytestmark = needs_shared

ROUND = "2025-01-11"
ADMISSIONS = "wk inc flu hosp"
INCLUDED = FLUSIGHT / f"auxiliary-data/models-included-in-ensemble-{ROUND}.csv"
KEYS = ["target", "output_type", "reference_date", "location", "horizon", "output_type_id"]


def copy_of(source, folder, keep=""):
    def other_rounds(parent, names):
        return [name for name in names if "model-output/" in parent and keep not in name]

    shutil.copytree(source, folder, ignore=other_rounds, copy_function=shutil.copyfile, dirs_exist_ok=True)
    for path in [folder, *folder.rglob("*/")]:
        path.chmod(0o755)
    shutil.copyfile(GOLDEN / source.name / "weights.csv", folder / "weights.csv")
    return folder


@pytest.fixture(scope="module")
def flusight(tmp_path_factory):
    return copy_of(FLUSIGHT, tmp_path_factory.mktemp("flusight"), ROUND)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The example hub, with room for every member's draws."""
    hub = copy_of(EXAMPLE_COMPLEX, tmp_path_factory.mktemp("example"))
    config = json.loads((hub / "hub-config/tasks.json").read_text())
    for task in config["rounds"][0]["model_tasks"]:
        if "sample" in task["output_type"]:
            task["output_type"]["sample"]["output_type_id_params"]["max_samples_per_task"] = 1000
    (hub / "hub-config/tasks.json").write_text(json.dumps(config))
    return hub


def keyed(rows):
    def canonical(cell):
        try:
            return str(float(cell))
        except (TypeError, ValueError):
            return "nan" if pd.isna(cell) or cell == "NA" else str(cell)[:30].removesuffix(" 00:00:00")

    return rows.set_index([rows[column].astype(object).map(canonical) for column in KEYS])


def rows_of(hub, model_id):
    return hubcore.read_forecasts(hub, where=f"model_id={model_id}")


def built(hub, column, **arguments):
    """The rows of the ensemble that a golden column, such as weighted_mean, names."""
    plugin = column.removeprefix("weighted_")
    options = {} if plugin == column else {"weights": str(hub / "weights.csv")}
    outcome = hubcore.ensemble(hub, f"t-{column}", plugin=plugin, options=options, **arguments)
    assert set(outcome["status"]) <= {"written", "skipped"}
    return rows_of(hub, f"t-{column}")


def beside(rows, golden):
    return keyed(rows)["value"].loc[keyed(golden).index].to_numpy()


def weighted_members(hub):
    return {"members": pd.read_csv(hub / "weights.csv")["model_id"].tolist(), "target": ADMISSIONS}


def test_the_command_reproduces_the_published_flusight_ensemble(flusight, cli):
    members = [f"--members={model}" for model in pd.read_csv(INCLUDED)["model_id"]]
    flags = ["--plugin=median", "--set=rounding=outward", f"--target={ADMISSIONS}", "--jobs=1"]
    assert cli("ensemble", "t-published", "--hub", flusight, *flags, *members).exit_code == 0
    published = rows_of(flusight, "FluSight-ensemble").query(
        "target == @ADMISSIONS and output_type == 'quantile'"
    )
    assert len(published) == 4876
    assert (beside(rows_of(flusight, "t-published"), published) == published["value"]).all()


@pytest.mark.parametrize("column", ["mean", "median", "weighted_mean"])
def test_flusight_simple_ensembles(flusight, column):
    golden = pd.read_parquet(GOLDEN / f"flusight/ensemble-simple-{ROUND}.parquet")
    ours = beside(built(flusight, column, **weighted_members(flusight)), golden)
    np.testing.assert_allclose(ours, golden[column], rtol=1e-9, atol=1e-9)


def test_flusight_weighted_median_differs_only_where_the_weight_splits_in_half(flusight):
    golden = pd.read_parquet(GOLDEN / f"flusight/ensemble-simple-{ROUND}.parquet")
    ours = beside(built(flusight, "weighted_median", **weighted_members(flusight)), golden)
    theirs = golden["weighted_median"].to_numpy()
    differing = np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-9, atol=1e-9))
    assert len(differing) <= 16
    rows = hubcore.read_forecasts(flusight, target=ADMISSIONS, output_type="quantile")
    rows = rows[rows["location"].isin(golden["location"].iloc[differing])]
    rows = keyed(rows.merge(pd.read_csv(flusight / "weights.csv")))
    for number in differing:
        cell = rows[rows.index.isin([keyed(golden.iloc[[number]]).index[0]])]
        values = np.sort(cell["value"].to_numpy().repeat(cell["weight"]))
        neighbours = values[len(values) // 2 - 1 : len(values) // 2 + 1]
        assert ours[number] == pytest.approx(neighbours.mean())
        assert np.isclose(neighbours, theirs[number]).any()


@pytest.mark.parametrize("column", ["linear_pool", "weighted_linear_pool"])
def test_flusight_linear_pool(flusight, column):
    golden = pd.read_csv(GOLDEN / f"flusight/ensemble-linear-pool-{ROUND}.csv", dtype={"location": str})
    where = f"location={','.join(golden['location'].unique())}"
    ours = beside(built(flusight, column, where=where, **weighted_members(flusight)), golden)
    np.testing.assert_allclose(ours, golden[column].clip(lower=0), rtol=1e-3, atol=1e-9)


def test_flusight_pmf_mean(flusight):
    golden = pd.read_parquet(GOLDEN / f"flusight/ensemble-pmf-mean-{ROUND}.parquet")
    members = pd.read_csv(INCLUDED)["model_id"].tolist()
    hubcore.ensemble(flusight, "t-pmf", plugin="mean", members=members, target="wk flu hosp rate change")
    np.testing.assert_allclose(
        beside(rows_of(flusight, "t-pmf"), golden), golden["value"], rtol=1e-9, atol=1e-9
    )


@pytest.mark.parametrize("column", ["mean", "median", "weighted_mean", "weighted_median"])
def test_example_simple_ensembles_of_every_output_type(example, column):
    golden = pd.read_parquet(GOLDEN / "example-complex/ensemble-simple.parquet")
    # hubEnsembles leaves a median of pmfs as it is, but a submission must sum to 1.
    totals = golden.groupby(KEYS[:-1])[column].transform("sum")
    expected = golden[column] / totals.where(golden["output_type"] == "pmf", 1)
    np.testing.assert_allclose(beside(built(example, column), golden), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("column", ["linear_pool", "weighted_linear_pool"])
def test_example_linear_pool_of_quantiles_and_of_probabilities(example, column):
    rows = built(example, column)
    golden = pd.read_parquet(GOLDEN / "example-complex/ensemble-linear-pool-quantile.parquet")
    np.testing.assert_allclose(beside(rows, golden), golden[column].clip(lower=0), rtol=1e-3, atol=1e-9)
    means = pd.read_parquet(GOLDEN / "example-complex/ensemble-simple.parquet")
    means = means[means["output_type"].isin(["mean", "cdf", "pmf"])]
    np.testing.assert_allclose(beside(rows, means), means[column.replace("linear_pool", "mean")], atol=1e-9)


def test_example_linear_pool_of_samples_holds_every_trajectory(example):
    def trajectories(rows):
        return sorted(rows.pivot(index="output_type_id", columns="horizon", values="value").values.tolist())

    hubcore.ensemble(
        example, "t-draws", plugin="linear_pool", where=["reference_date=2022-12-17", "location=25"]
    )
    golden = pd.read_parquet(GOLDEN / "example-complex/ensemble-linear-pool-sample.parquet")
    assert trajectories(rows_of(example, "t-draws").query("output_type == 'sample'")) == trajectories(golden)


@pytest.mark.parametrize("plugin", ["trained", "adaptive"])
def test_learning_ensembles_save_weights_and_ignore_later_truth(plugin, tmp_path):
    def forecast(folder, spoilt_after):
        hub = copy_of(EXAMPLE_COMPLEX, tmp_path / folder)
        truth = pd.read_csv(hub / "target-data/time-series.csv", dtype={"location": str})
        truth.loc[truth["target_end_date"] > spoilt_after, "observation"] = 1
        truth.to_csv(hub / "target-data/time-series.csv", index=False)
        hubcore.ensemble(hub, "t-learn", plugin=plugin, target=ADMISSIONS, where="reference_date=2022-12-17")
        return rows_of(hub, "t-learn")["value"].tolist()

    assert forecast("whole", "2099") == forecast("future", "2022-12-14") != forecast("past", "2022-11-20")
    record = json.loads((tmp_path / "whole/.hubcore/runs/t-learn/2022-12-17.json").read_text())
    weights = [row["weight"] for row in record["targets"][ADMISSIONS]["output_types"]["quantile"]["weights"]]
    assert len(set(weights)) == 3 and sum(weights) == pytest.approx(1)
