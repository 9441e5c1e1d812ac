import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore.numerics import skill
from hubcore.plugin.registry import temporarily
from support.tiny_hub import ROUNDS, make_tiny_hub, observations, quantile_rows, submit, write_series

PERIODS = """
periods:
  validation: {end: 2024-02-10, targets_end: 2024-02-17}
  test: {start: 2024-02-17}
"""


@pytest.fixture
def hub(tmp_path):
    """The truth is 100 everywhere. a-near is always 10 off; b-far is 30 off, but exact in the test period."""
    root = make_tiny_hub(tmp_path, settings=PERIODS)
    write_series(root, observations().assign(observation=100.0))
    for round_id in ROUNDS:
        submit(root, "a-near", quantile_rows(round_id, 110))
        submit(root, "b-far", quantile_rows(round_id, 70 if round_id < "2024-02-17" else 100))
    return root


def by_model(table, column):
    return table.set_index("model_id")[column].to_dict()


def test_errors_and_counts_by_hand(hub):
    table = hubcore.score(hub, metrics=["ae_median", "signed_error", "medape", "medape_q75"])
    assert by_model(table, "signed_error") == {"a-near": 10, "b-far": -10}
    assert by_model(table, "medape") == {"a-near": 10, "b-far": 0}
    assert by_model(table, "medape_q75") == {"a-near": 10, "b-far": 30}
    assert table["count"].tolist() == [54, 54]


def test_oracle_output_wins_where_it_covers_a_task(hub):
    oracle = "location,target_end_date,target,oracle_value\n06,2024-02-03,cases,104\n"
    (hub / "target-data/oracle-output.csv").write_text(oracle)
    table = hubcore.score(
        hub, metrics="ae_median", where=["model_id=a-near", "target_end_date=2024-02-03"], per_forecast=True
    )
    assert table.set_index("location").ae_median.to_dict() == {"01": 10, "02": 10, "06": 6}


def test_periods_cut_by_round_and_by_target_date(hub):
    table = hubcore.score(hub, metrics="ae_median", by="period", where="model_id=b-far")
    assert table[["period", "ae_median", "count"]].values.tolist() == [
        ["validation", 30, 15],
        ["test", 0, 36],
    ]


def test_selection_goes_by_the_validation_period_alone(hub):
    table = hubcore.select(hub, metric="ae_median")
    assert table[["model_id", "validation_rank", "test_rank", "selected"]].values.tolist() == [
        ["a-near", 1, 2, True],
        ["b-far", 2, 1, False],
    ]
    with pytest.raises(hubcore.HubcoreError, match="share forecasts"):
        hubcore.select(hub, test="validation")


def test_errors_per_location_name_a_zero_denominator(hub, caplog):
    (hub / "auxiliary-data").mkdir()
    (hub / "auxiliary-data/locations.csv").write_text("location,beds,region\n01,50,N\n02,200,S\n06,0,S\n")
    table = hubcore.score(hub, metrics="ae_median", per="beds", by="region", where="model_id=a-near")
    assert table.set_index("region").ae_median.to_dict() == pytest.approx({"N": 0.2, "S": 0.05})
    assert "beds is zero or missing for 06" in caplog.text


def test_quantile_coverage_has_a_column_a_level(hub):
    table = hubcore.score(hub, metrics="quantile_coverage", where="model_id=a-near")
    assert table.filter(like="quantile_coverage").iloc[0].tolist() == [0, 1, 1, 1, 1]
    assert table.columns[1] == "quantile_coverage_0.025"


def test_a_rule_leaves_out_one_models_forecast_of_a_shared_task(hub):
    whole = by_model(hubcore.score(hub), "count")
    rule = {"where": ["model_id=a-near", f"reference_date={ROUNDS[0]}"], "reason": "sent by mistake"}
    (hub / "hub-config/hubcore.yml").write_text(json.dumps({"version": 1, "truth": {"leave_out": [rule]}}))
    kept = whole["a-near"] * (len(ROUNDS) - 1) / len(ROUNDS)
    assert by_model(hubcore.score(hub), "count") == whole | {"a-near": kept}


def test_minimum_participation_names_who_is_left_out(hub, caplog):
    submit(hub, "c-once", quantile_rows(ROUNDS[0]))
    assert set(hubcore.score(hub, min_participation=0.5).model_id) == {"a-near", "b-far"}
    assert "c-once (17%)" in caplog.text


def test_different_levels_warn_and_have_a_way_out(hub, caplog):
    for round_id in ROUNDS:
        submit(hub, "c-few", quantile_rows(round_id, 110, levels=[0.25, 0.5, 0.75]))
    own = by_model(hubcore.score(hub, metrics="wis"), "wis")
    assert "different quantile levels" in caplog.text
    assert own["c-few"] != pytest.approx(own["a-near"])
    common = hubcore.score(hub, metrics="wis", levels="common")
    assert by_model(common, "wis")["a-near"] == pytest.approx(own["c-few"])
    assert set(common.levels) == {"common: 0.25 0.5 0.75"}
    filled = hubcore.score(hub, levels="interpolate")
    assert by_model(filled, "wis")["a-near"] == pytest.approx(own["a-near"])
    assert by_model(filled, "interval_coverage_95")["c-few"] == 1


def test_a_crossing_forecast_loses_only_its_own_score(hub, caplog):
    rows = quantile_rows(ROUNDS[0], 110)
    rows.loc[0, "value"] = 500
    submit(hub, "a-near", rows)
    table = hubcore.score(hub)
    assert by_model(table, "wis_count") == {"a-near": 53, "b-far": 54}
    assert "lower end lies above its upper end: 1 forecast of a-near" in caplog.text


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[: len(data) // 2 - 7],
        lambda data: b"\x00\xff" * 99,
        lambda data: b"",
        lambda data: data + data.split(b"\n")[1] + b"\n",
        lambda data: data.replace(b"0.25", b"low"),
        lambda data: data.replace(b"horizon", b"lead"),
        lambda data: data.replace(b"\n2024-02-03", b"\n2024-02-10"),
    ],
    ids=["cut", "binary", "empty", "repeated row", "bad level", "renamed column", "another round"],
)
def test_a_corrupt_file_is_named_and_skipped_by_score_and_ensemble(hub, cli, spoil):
    path = hub / "model-output/a-near/2024-02-03-a-near.csv"
    path.write_bytes(spoil(path.read_bytes()))
    result = cli("score", "--hub", hub, "--format", "json")
    assert result.exit_code == 0
    assert {row["model_id"]: row["count"] for row in json.loads(result.stdout)} == {"a-near": 45, "b-far": 54}
    assert path.name in result.stderr
    result = cli("ensemble", "hub-mean", "--hub", hub, "--jobs", 1)
    assert result.exit_code == 0
    assert path.name in result.stderr


def test_a_negative_value_has_no_log_score(hub, caplog):
    submit(hub, "a-near", quantile_rows(ROUNDS[0], 5))
    assert by_model(hubcore.score(hub, scale="log"), "count")["a-near"] == 45
    assert "negative and has no logarithm: 9 forecasts of a-near" in caplog.text


def test_a_scorer_that_raises_stops_no_other(hub, cli):
    with temporarily(hubcore.Scorer("broken", lambda observed, predicted, ids: 1 / 0)):
        result = cli("score", "--hub", hub, "--metric", "broken", "--metric", "ae_median")
    assert result.exit_code == 1
    assert "ZeroDivisionError" in result.stderr
    assert "10.00" in result.stdout


def test_a_perfect_model_is_reported_as_a_zero_denominator(hub, caplog):
    hubcore.score(hub, metrics="ae_median", baseline="b-far", period="test")
    assert "ae_median of b-far sums to zero" in caplog.text


def test_the_bootstrap_interval_is_a_point_when_every_round_is_alike(hub):
    table = hubcore.score(hub, baseline="b-far", interval=0.9, period="test").set_index("model_id")
    bounds = table.filter(like="wis_scaled_relative_skill").loc["a-near"]
    np.testing.assert_allclose(bounds, table.wis["a-near"] / table.wis["b-far"])
    whole = hubcore.score(hub, baseline="b-far", interval=0.9).set_index("model_id").loc["a-near"]
    assert (
        whole.wis_scaled_relative_skill_lower
        < whole.wis_scaled_relative_skill
        < whole.wis_scaled_relative_skill_upper
    )


def test_bootstrap_intervals_cover_the_true_ratio_about_as_often_as_they_say():
    rng, hits = np.random.default_rng(0), []
    for _ in range(150):
        scores = rng.gamma(8, [[1.0], [2.0]], (2, 40))
        by_round = np.array([skill.pair_sums(np.arange(2), np.zeros(2), own, 2) for own in scores.T])
        draws = skill.relative_skill(skill.resampled_sums(by_round, skill.block_length(40, 1), rng))
        lower, upper = np.quantile(draws[:, 0] / draws[:, 1], [0.05, 0.95])
        hits.append(lower < 0.5 < upper)
    assert 0.78 < np.mean(hits) < 0.97


@given(st.integers(0, 2**32 - 1))
def test_relative_skill_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    wide = pd.DataFrame(rng.gamma(2, 3, (6, 4))).mask(rng.random((6, 4)) < 0.5)
    wide.iloc[rng.integers(6, size=4), :] = wide.iloc[0].fillna(1.0).to_numpy()
    tasks, models = np.nonzero(wide.notna().to_numpy())
    ours = skill.relative_skill(skill.pair_sums(models, tasks, wide.to_numpy()[tasks, models], 4))
    for a in wide:
        shared = [wide[wide[a].notna() & wide[b].notna()] for b in wide]
        ratios = [both[a].sum() / both[b].sum() for b, both in enumerate(shared) if len(both)]
        assert ours[a] == pytest.approx(np.prod(ratios) ** (1 / len(ratios)))
