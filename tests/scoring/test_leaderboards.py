"""Who is on a leaderboard, by whose rules, and whether a lead is real."""

import html
import itertools
import json
import logging

import numpy as np
import pandas as pd
import pytest
from scipy.stats import wilcoxon
from statsmodels.stats.multitest import multipletests

import hubcore
from hubcore.cli.output import fitted_leaderboard
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Inferences, InferredSetting
from hubcore.numerics.skill import signed_rank_p_values
from hubcore.report.site import build_report
from support.tiny_hub import (
    LEVELS,
    QUANTILE,
    ROUNDS,
    make_tiny_hub,
    observations,
    quantile_rows,
    sample_rule,
    submit,
    write_series,
)

DRAWS = np.arange(20) ** 2 // 4 + 80
ONLY_SCORING = ["validate", "forecast", "ensemble"]


@pytest.fixture
def hub(tmp_path):
    root = make_tiny_hub(tmp_path, output_types={"quantile": QUANTILE, "sample": sample_rule()})
    write_series(root, observations().assign(observation=100.0))
    for round_id in ROUNDS[:2]:
        submit(root, "a-near", quantile_rows(round_id, 110))
        submit(root, "b-far", quantile_rows(round_id, 130))
    return root


def state(hub, **score):
    (hub / "hub-config/hubcore.yml").write_text(json.dumps({"version": 1, "score": score}))


def sample_rows(round_id):
    tasks = quantile_rows(round_id, levels=[0.5]).assign(output_type="sample")
    return pd.concat(tasks.assign(output_type_id=number, value=draw) for number, draw in enumerate(DRAWS))


def warnings_of(caplog, call):
    caplog.clear()
    result = call()
    return result, {record.getMessage() for record in caplog.records if record.levelno == logging.WARNING}


def first_leaderboard(index):
    script = next(index.parent.glob("*/scores-0.js")).read_text()
    return json.loads(script[script.index("{") : -3])


def test_the_report_gives_the_warnings_of_score_and_shows_them(hub, caplog):
    write_series(hub, observations().assign(observation=10_000.0))
    submit(hub, "c-odd", quantile_rows(ROUNDS[0]).assign(value=np.inf))
    submit(hub, "d-draws", sample_rows(ROUNDS[0]))
    _, of_score = warnings_of(caplog, lambda: hubcore.score(hub))
    index, of_report = warnings_of(caplog, lambda: hubcore.build_report(hub))
    of_score = {text.replace("`from_samples=True`", "--from-samples") for text in of_score}
    assert of_score == of_report and len(of_score) == 3
    assert all(warning in html.unescape(index.read_text()) for warning in of_score)
    board = first_leaderboard(index)
    assert "mean nothing" in board["notices"][0] and board["absent"] == ["c-odd", "d-draws"]


def test_truth_of_another_quantity_costs_the_report_only_its_leaderboard(tmp_path, caplog):
    capped = QUANTILE | {"value": {"type": "double", "minimum": 0, "maximum": 1}}
    hub = make_tiny_hub(tmp_path, output_types={"quantile": capped})
    submit(hub, "a-share", quantile_rows(ROUNDS[0], 0.5, width=0.2))
    with pytest.raises(hubcore.HubcoreError, match="cannot be the truth") as refusal:
        hubcore.score(hub)
    index = hubcore.build_report(hub)
    assert str(refusal.value) in html.unescape(index.read_text())
    assert not list(index.parent.glob("*/scores-*")) and list(index.parent.glob("*/forecasts-*"))


def test_teams_with_only_samples_are_named_or_ranked_by_their_quantiles(hub, caplog):
    submit(hub, "c-draws", sample_rows(ROUNDS[0]))
    submit(hub, "b-far", sample_rows(ROUNDS[1]))
    submit(hub, "a-near", pd.concat([quantile_rows(ROUNDS[0], 110), sample_rows(ROUNDS[0])]))
    submit(hub, "d-same", quantile_rows(ROUNDS[0]).assign(value=np.tile(np.quantile(DRAWS, LEVELS), 9)))
    own = hubcore.score(hub).set_index("model_id")
    assert "quantile: b-far (in 1 of its rounds), c-draws. To rank" in caplog.text
    both, warnings = warnings_of(caplog, lambda: hubcore.score(hub, from_samples=True).set_index("model_id"))
    assert both.loc["c-draws"].tolist() == pytest.approx(own.loc["d-same"].tolist())
    assert both.loc["a-near"].equals(own.loc["a-near"]) and both.loc["b-far", "count"] == 18
    assert not warnings
    state(hub, from_samples=True)
    result = hubcore.run(hub, skip=ONLY_SCORING)
    assert result.leaderboard.set_index("model_id").wis.to_dict() == both.wis.to_dict()
    assert first_leaderboard(result.report)["fromSamples"] == ["b-far", "c-draws"]


def test_settings_add_columns_to_score_and_change_no_number(hub, cli):
    plain = hubcore.score(hub)
    state(hub, baseline="b-far", metrics=["signed_error", "ae_median"], scale="log", where=["horizon>=1"])
    table = hubcore.score(hub)
    pd.testing.assert_frame_equal(table[plain.columns], plain)
    assert table.signed_error.tolist() == [10, 30]
    assert table.ae_median_scaled_relative_skill.tolist() == pytest.approx([1 / 3, 1])
    told = cli("score", "--hub", hub).stderr
    assert all(
        text in told for text in ("score.baseline", "score.metrics", "--scale log --where 'horizon>=1'")
    )


def test_flags_overrule_settings_and_a_setting_that_cannot_apply_stops_nothing(hub, caplog):
    state(hub, baseline="b-far", metrics=["wiss"])
    table = hubcore.score(hub, metrics="ae_median", baseline="a-near")
    assert table.ae_median_scaled_relative_skill.tolist() == pytest.approx([1, 3])
    assert hubcore.score(hub, metrics="bias").columns.tolist() == ["model_id", "bias", "count"]
    assert "wis_relative_skill" not in hubcore.score(hub, where="model_id=a-near")
    assert "score.metrics of hub-config/hubcore.yml is not applied" in caplog.text


def test_the_hubs_rules_rank_a_run_and_stand_above_its_table(hub, cli):
    rules = {"scale": "log", "where": ["location!=06", "horizon>=1"], "baseline": "b-far"}
    expected = hubcore.score(hub, **rules)
    state(hub, **rules)
    result = hubcore.run(hub, skip=ONLY_SCORING)
    pd.testing.assert_frame_equal(result.leaderboard[expected.columns], expected)
    words = ["on the log scale", "without location 06", "only horizon 1 or more"]
    assert first_leaderboard(result.report)["rules"] == words
    printed = cli("run", "--hub", hub, *(f"--skip={step}" for step in [*ONLY_SCORING, "report"])).stdout
    assert "; ".join(words) in printed.partition("model_id")[0]


@pytest.mark.parametrize("width", [60, 80, 200])
def test_a_terminal_gets_the_rank_and_skill_first_within_its_width(hub, cli, width):
    lines = fitted_leaderboard(hubcore.score(hub, baseline="b-far"), width).splitlines()
    assert max(map(len, lines)) <= width
    assert lines[0].split()[:4] == ["rank", "model_id", "rel_wis", "wis"] and lines[0].endswith("count")
    assert [line.split()[:2] for line in lines[1:3]] == [["1", "a-near"], ["2", "b-far"]]
    assert ("No room for" in " ".join(lines)) == (width < 200)
    assert cli("score", "--hub", hub).stdout.split()[:3] == ["model_id", "wis", "overprediction"]


@pytest.mark.parametrize("size", [1, 6, 49, 50, 300])
@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_wilcoxon_p_values_are_scipys_under_the_rules_of_r(size, decimals):
    rng = np.random.default_rng(size)
    rows = rng.normal(0.4, 2, (8, size)).round(decimals)
    padded = rng.permuted(np.pad(rows, ((0, 0), (0, 5)), constant_values=np.nan), axis=1)
    for row, found in zip(rows, signed_rank_p_values(padded), strict=True):
        method = "exact" if size < 50 and len(set(np.abs(row)) - {0}) == size else "approx"
        expected = wilcoxon(row, correction=True, method=method).pvalue if row.any() else np.nan
        assert found == pytest.approx(expected, rel=1e-9, nan_ok=True)


def test_pairwise_tests_each_pair_once_and_resamples_rounds(hub, cli):
    rng = np.random.default_rng(0)
    for round_id, (model, centre) in itertools.product(
        ROUNDS, {"a-near": 105, "b-far": 125, "c-mid": 112}.items()
    ):
        rows = quantile_rows(round_id, centre, locations=["01", "02"])
        submit(hub, model, rows.assign(value=rows.value + rng.normal(0, 8, 6).repeat(len(LEVELS))))
    submit(hub, "d-apart", quantile_rows(ROUNDS[0], locations=["06"]))
    table = hubcore.score(hub, pairwise=True, interval=0.9).set_index(["model_id", "compare_against"])
    wis = {
        model: own.wis.to_numpy() for model, own in hubcore.score(hub, per_forecast=True).groupby("model_id")
    }
    pairs = list(itertools.combinations(["a-near", "b-far", "c-mid"], 2))
    expected = [wilcoxon(wis[a], wis[b], method="exact").pvalue for a, b in pairs]
    for shown in (table.loc[pairs], table.loc[[pair[::-1] for pair in pairs]]):
        assert shown.pval.tolist() == pytest.approx(expected)
        assert shown.adj_pval.tolist() == pytest.approx(multipletests(expected, method="holm")[1])
    assert table.pval["a-near", "a-near"] == 1 and np.isnan(table.adj_pval["a-near", "d-apart"])
    skill = hubcore.score(hub, where="model_id=a-near,b-far", baseline="b-far", interval=0.9).iloc[0]
    assert table.loc["a-near", "b-far"].filter(like="ratio").tolist() == pytest.approx(
        skill.filter(like="scaled").tolist()
    )
    assert "treat forecasts as independent" in cli("score", "--hub", hub, "--pairwise").stderr


def test_the_report_lists_each_assumption_with_the_line_that_settles_it(hub):
    guess = InferredSetting(
        ("cutoff_days",), -3, "No file <shows> it.", "teams forecast on Wednesday", assumed=True
    )
    page = build_report(Hub(hub).with_inferences(Inferences((guess,)))).read_text()
    assert "This report assumes: teams forecast on Wednesday." in page
    assert "No file &lt;shows&gt; it. <code>cutoff_days: -3</code>" in page
    assert "assumes" not in build_report(Hub(hub)).read_text()
