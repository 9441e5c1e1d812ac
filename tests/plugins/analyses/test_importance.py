import json

import numpy as np
import pandas as pd
import pytest

import hubcore
from support.hubs import edit_tasks
from support.shared import GOLDEN, needs_shared
from support.tiny_hub import ROUNDS, make_tiny_hub, observations, quantile_rows, submit, write_series


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(tmp_path, settings="analyses: {importance: {}}")
    write_series(root, observations().assign(observation=100.0))
    submit(root, "a-low", quantile_rows(ROUNDS[0], 70))
    submit(root, "a-low", quantile_rows(ROUNDS[1], 70))  # alone in this round
    submit(root, "b-near", quantile_rows(ROUNDS[0], 105, locations=["01", "02"]))
    submit(root, "c-high", quantile_rows(ROUNDS[0], 160, width=90))
    return root


def summary(hub, **arguments):
    return hubcore.analyze(hub, "importance", **arguments).tables["summary"].set_index("model_id")


@pytest.mark.parametrize(("method", "scale"), [("median", "natural"), ("mean", "log")])
def test_importance_is_the_change_in_the_score_of_the_ensemble(hub, method, scale):
    found = summary(hub, options={"ensemble": method, "scale": scale})
    rows = hubcore.read_forecasts(hub, where=f"reference_date={ROUNDS[0]}")
    keys = [name for name in rows if name not in ("model_id", "value")]
    combined = pd.concat(
        rows[rows.model_id != model]
        .groupby(keys, as_index=False)
        .value.agg(method)
        .assign(model_id=f"no-{model[0]}")
        for model in [*found.index, "x"]
    )
    scores = hubcore.score(hub, forecasts=combined, metrics="wis", scale=scale, per_forecast=True)
    wis = scores[scores.reference_date == ROUNDS[0]].pivot(
        index=["location", "horizon"], columns="model_id", values="wis"
    )
    for model in found.index:
        gains = (wis[f"no-{model[0]}"] - wis["no-x"])[wis[model].notna()]
        assert found.loc[model].tolist() == pytest.approx([gains.mean(), len(gains)])


def test_members_are_the_models_that_the_filters_leave(hub):
    assert summary(hub, where="model_id!=c-high")["count"].to_dict() == {"a-low": 6, "b-near": 6}
    with pytest.raises(hubcore.HubcoreError, match="two models"):
        summary(hub, where="model_id=a-low")


def test_forecasts_on_other_levels_are_interpolated_or_named(hub):
    submit(hub, "d-few", quantile_rows(ROUNDS[0], levels=[0.25, 0.5, 0.75]))
    submit(hub, "e-point", quantile_rows(ROUNDS[0], levels=[0.5]))
    result = hubcore.analyze(hub, "importance")
    assert set(result.tables["summary"].model_id) == {"a-low", "b-near", "c-high", "d-few"}
    assert "5 levels: 9 forecast(s) of d-few" in result.notes[1] and "e-point" in result.notes[2]


def test_the_report_draws_it(hub):
    script = next(hubcore.build_report(hub).parent.glob("*/analysis-0.js")).read_text()
    bars = json.loads(script[script.index("{") : -3])["figures"][0]["data"][0]
    assert dict(zip(bars["y"], bars["x"], strict=True)) == pytest.approx(
        summary(hub).importance.to_dict(), rel=1e-3
    )


@needs_shared
@pytest.mark.parametrize("method", ["median", "mean", "linear_pool"])
def test_against_the_r_package_modelimportance(tmp_path, method):
    rows = pd.read_csv(GOLDEN / "importance/forecasts.csv")

    def list_the_task(config):
        task = config["rounds"][0]["model_tasks"][0]
        for name, values in task["task_ids"].items():
            values["optional"] = rows[name].unique().tolist()
        task["output_type"]["quantile"]["output_type_id"]["required"] = rows.output_type_id.unique().tolist()

    hub = make_tiny_hub(tmp_path, targets=[rows.target[0]])
    edit_tasks(hub, list_the_task)
    (hub / "target-data/time-series.csv").unlink()
    (hub / "target-data/oracle-output.csv").write_bytes((GOLDEN / "importance/oracle.csv").read_bytes())
    for model, own in rows.groupby("model_id"):
        submit(hub, model, own.drop(columns="model_id"))
    expected = pd.read_csv(GOLDEN / "importance/expected.csv").query("ensemble == @method")
    found = summary(hub, options={"ensemble": method}).loc[expected.model_id]
    np.testing.assert_allclose(found.importance, expected.importance, rtol=1e-9)
