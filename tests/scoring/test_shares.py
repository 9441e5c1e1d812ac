"""Shares that sum to 1, scored against counts."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multinomial

import hubcore
from hubcore_plugins.scorers.share_scores import brier, multinomial_energy
from support import zoo
from support.hubs import listed, put
from support.shared import needs_shared
from support.shares import DAY, ROUND, STRAINS, make_shares_hub, submit


@pytest.fixture
def hub(tmp_path):
    hub = make_shares_hub(tmp_path)
    submit(hub, "a-exact", [0.6, 0.3, 0.1])
    submit(hub, "b-sure", [1, 0, 0])
    return hub


def test_exact_shares_win_and_empty_places_are_named(hub, caplog):
    table = hubcore.score(hub, by="location").set_index(["location", "model_id"])
    assert table.loc["01", "brier"].to_dict() == pytest.approx({"a-exact": 0.27, "b-sure": 0.4})
    assert table.loc[("01", "a-exact"), "se_point"] == 0 and "02" not in table.index
    assert "nothing was counted: 2 forecasts" in caplog.text


def test_one_strain_is_a_share_of_all_strains(hub):
    table = hubcore.score(hub, where=["strain=beta", "location=US"]).set_index("model_id")
    assert table["se_point"].to_dict() == pytest.approx({"a-exact": 0.05**2, "b-sure": 0.25**2})
    assert set(hubcore.score(hub, by="strain")["strain"]) == set(STRAINS)
    with pytest.raises(hubcore.HubcoreError, match="whole sets of shares"):
        hubcore.score(hub, metrics="brier", by="strain")


def test_the_mean_of_samples_stands_in_for_a_mean(hub):
    submit(hub, "c-draws", [0.7, 0.3, 0], [0.5, 0.3, 0.2])
    scores = hubcore.score(hub).set_index("model_id")["brier"]
    assert scores["c-draws"] == pytest.approx(scores["a-exact"])


def test_tasks_that_were_reported_at_the_deadline_are_not_scored(hub):
    path = f"auxiliary-data/unscored-location-dates/{ROUND}.csv"
    put(hub, path, f"target_date,location,count\n{DAY},01,2\n{DAY},US,0\n")
    assert set(hubcore.score(hub, per_forecast=True)["location"]) == {"US"}


@pytest.mark.parametrize(
    ("shares", "cause"),
    [([0.5, 0.5], "not those of the round's strain"), ([0.5, 0.3, 0.1], "do not sum to 1")],
)
def test_improper_shares_get_no_score(hub, caplog, shares, cause):
    submit(hub, "c-odd", shares)
    assert "c-odd" not in set(hubcore.score(hub)["model_id"]) and cause in caplog.text


def test_counts_are_refused_as_the_truth_of_a_proportion_until_a_setting_converts_them(tmp_path):
    hub = make_shares_hub(tmp_path, "continuous")
    submit(hub, "a-exact", [0.6, 0.3, 0.1])
    with pytest.raises(hubcore.HubcoreError, match=r"at most 1, .* shares\.across"):
        hubcore.score(hub)
    put(hub, "hub-config/hubcore.yml", {"version": 1, "shares": {"across": {"share": "strain"}}})
    assert hubcore.score(hub, where="location=01")["brier"].item() == pytest.approx(0.27)


def test_two_task_ids_that_could_be_the_parts_are_a_question(tmp_path):
    hub = make_shares_hub(tmp_path, age=listed(["young", "old"]))
    submit(hub, "a-exact", [0.6, 0.3, 0.1])
    with pytest.raises(hubcore.HubcoreError, match="over age or strain"):
        hubcore.score(hub)


def test_a_median_ensemble_keeps_the_sum(hub):
    submit(hub, "c-other", [0.1, 0.1, 0.8])
    hubcore.ensemble(hub, "hub-median", plugin="median")
    rows = hubcore.read_forecasts(hub, where=["model_id=hub-median", "location=01"])
    assert rows.sort_values("strain")["value"].tolist() == pytest.approx([0.75, 0.125, 0.125])


def test_a_pool_of_samples_keeps_the_sum(hub):
    submit(hub, "c-draws", [0.7, 0.3, 0], [0.5, 0.3, 0.2])
    submit(hub, "d-draws", [0.1, 0.1, 0.8], [0.2, 0.4, 0.4])
    hubcore.ensemble(hub, "hub-pool", plugin="linear_pool")
    rows = hubcore.read_forecasts(hub, output_type="sample", where="model_id=hub-pool")
    assert rows.groupby("output_type_id")["value"].sum().tolist() == pytest.approx([1] * 12)


def test_brier_is_half_the_mean_over_single_cases():
    counts, shares = np.array([5, 0, 2]), np.array([0.2, 0.1, 0.7])
    cases = np.repeat(np.eye(3), counts, axis=0)
    expected = ((cases - shares) ** 2).sum(axis=1).mean() / 2
    assert brier(counts[None], shares[None, :, None], np.array([None])) == pytest.approx([expected])


def test_energy_score_agrees_with_the_sum_over_all_outcomes():
    counts, samples = np.array([4.0, 0, 2]), np.random.default_rng(0).dirichlet([1, 2, 3], 100)
    outcomes = np.array([c for c in itertools.product(range(7), repeat=3) if sum(c) == 6])
    chances = np.mean([multinomial.pmf(outcomes, 6, shares) for shares in samples], axis=0)
    between = np.linalg.norm(outcomes[:, None] - outcomes, axis=2)
    exact = chances @ np.linalg.norm(outcomes - counts, axis=1) - chances @ between @ chances / 2
    assert multinomial_energy(counts[None], samples.T[None], np.arange(100)) == pytest.approx(
        [exact], rel=0.02
    )


@needs_shared
def test_the_variant_hub_gets_the_figures_of_its_own_rules(tmp_path):
    hub = zoo.unpack("variants", tmp_path)
    for fact, metric in (("mean_brier", "brier"), ("mse_of_shares", "se_point")):
        expected = zoo.figures("variants", fact)
        table = hubcore.score(hub, output_type="mean", metrics=metric, by="nowcast_date")
        found = expected.merge(
            table.assign(round=table["nowcast_date"].astype(str)), on=["model_id", "round"]
        )
        assert len(found) == 5 and (found["count_x"] == found["count_y"]).all()
        assert list(found[metric]) == pytest.approx(list(pd.to_numeric(found["value"])), rel=1e-9)
