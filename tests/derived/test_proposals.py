import shutil

import numpy as np
import pandas as pd
import pytest

import hubcore
from hubcore.derived.targets import derived_targets
from support.derived_hub import CHANGE, CHANGES, LEVEL, PEAK, POPULATIONS, WEEK, make_derived_hub, waves
from support.kept_hubs import resolved
from support.shared import EXAMPLE_COMPLEX, FLUSIGHT, needs_shared
from support.tiny_hub import ROUNDS, quantile_rows, submit


def proposals(hub):
    return {one.key[1]: one for one in resolved(hub).inferences.settings if one.key[0] == "derived"}


def write_oracle(hub, target, labels, category):
    """``category`` is a function of the location, its count, and the change of that count."""
    wide = waves()
    rows = [
        (target, place, horizon, date, "pmf", label, float(number == outcome))
        for horizon in range(3)
        for place in wide
        for date, change in wide[place].diff(horizon + 1)["2023-09-02":"2024-03-30"].items()
        for outcome in [category(place, wide[place][date], change)]
        for number, label in enumerate(labels)
    ]
    columns = ["target", "location", "horizon", "target_end_date", "output_type", "output_type_id"]
    oracle = pd.DataFrame(rows, columns=[*columns, "oracle_value"])
    oracle.to_csv(hub / "target-data/oracle-output.csv", index=False)


def test_the_config_alone_gives_peaks_and_the_published_rule_of_its_season(tmp_path):
    hub = make_derived_hub(tmp_path, changes=sorted(CHANGES))
    found = {name: habit.value for name, habit in proposals(hub).items()}
    assert {name: entry["derivation"] for name, entry in found.items()} == {
        CHANGE: "change_category",
        PEAK: "peak_size",
        WEEK: "peak_week",
    }
    assert found[CHANGE]["options"]["thresholds"][0] == [1, 2]  # 2023-24
    assert found[CHANGE]["categories"] == CHANGES
    hubcore.adopt(hub)
    assert resolved(hub).settings.derived.keys() == derived_targets(resolved(hub)).keys() == found.keys()


def test_the_published_rule_is_not_assumed_for_other_units(tmp_path):
    assert CHANGE not in proposals(make_derived_hub(tmp_path, change_units="percent"))


def test_the_oracle_overrules_the_published_rule(tmp_path):
    def category(place, count, change):
        rate = round(abs(change) / POPULATIONS[place] * 1e5, 6)
        return 2 + np.sign(change) * (int(rate >= 0.2) + int(rate >= 1.5))

    hub = make_derived_hub(tmp_path)
    write_oracle(hub, CHANGE, CHANGES, category)
    habit = proposals(hub)[CHANGE]
    assert habit.value["options"]["thresholds"][1] == [0.2, 1.5]
    assert "1,395 of the 1,395 rows" in habit.evidence


def test_a_rule_that_the_oracle_refutes_is_not_proposed(tmp_path):
    hub = make_derived_hub(tmp_path)
    write_oracle(hub, CHANGE, CHANGES, lambda place, count, change: count % 5)
    assert CHANGE not in proposals(hub)


def test_the_thresholds_of_a_level_are_read_off_the_oracle(tmp_path):
    hub = make_derived_hub(tmp_path)
    write_oracle(hub, LEVEL, ["low", "mid", "high"], lambda place, count, _: np.digitize(count, [100, 500]))
    assert proposals(hub)[LEVEL].value["options"] == {"thresholds": [100, 500]}


@pytest.mark.parametrize(("thresholds", "is_contradicted"), [((1, 2), False), ((1e6, 2e6), True)])
def test_thresholds_without_an_oracle_are_assumed_unless_the_teams_rule_them_out(
    tmp_path, thresholds, is_contradicted
):
    hub = make_derived_hub(tmp_path)
    places = pd.read_csv(hub / "auxiliary-data/locations.csv", dtype=str)
    places.assign(threshold_1=thresholds[0], threshold_2=thresholds[1]).to_csv(
        hub / "auxiliary-data/locations.csv", index=False
    )
    tasks = quantile_rows(ROUNDS[0]).query("output_type_id == 0.5").assign(target=LEVEL, output_type="pmf")
    shares = {"low": 0.02, "mid": 0.18, "high": 0.8}
    submit(hub, "a-one", pd.concat(tasks.assign(output_type_id=k, value=p) for k, p in shares.items()))
    assert (("derived", LEVEL) in [one.key for one in resolved(hub).assumptions]) != is_contradicted
    if is_contradicted:
        with pytest.raises(hubcore.HubcoreError, match="forecasts are far from the outcomes"):
            hubcore.score(hub, target=LEVEL)
    else:
        assert hubcore.score(hub, target=LEVEL).log_score.item() == pytest.approx(-np.log(0.8))


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ("{source: cases, derivation: level_categry}", "Did you mean 'level_category'"),
        ("{derivation: level_category}", "as source"),
        ("{source: cases, derivation: level_category}", "thresholds"),
        ("{source: cases, derivation: level_category, options: {thresholds: [5]}}", "make 2 categories"),
        ("{source: cases, derivation: level_category, options: {thresholds: [1, 2, 3]}}", "more categories"),
        ("{source: cases, derivation: level_category, options: {thresholds: [9, 2]}}", "do not ascend"),
        ("{source: cases, derivation: peak_size}", "does not fit the hub's pmf"),
        (f"{{source: {PEAK}, derivation: level}}", "derived itself"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, entry, complaint):
    with pytest.raises(hubcore.HubcoreError, match=f"hubcore.yml: derived.{LEVEL}: .*{complaint}"):
        derived_targets(resolved(make_derived_hub(tmp_path, {LEVEL: entry})))


def test_a_proposal_can_be_switched_off(tmp_path):
    hub = make_derived_hub(tmp_path, {CHANGE: "{derivation: none}"})
    assert derived_targets(resolved(hub)).keys() == {PEAK, WEEK}


@needs_shared
def test_derived_truth_is_every_row_of_two_real_oracle_outputs():
    assert "32,860 of the 32,860 rows" in proposals(FLUSIGHT)["wk flu hosp rate change"].evidence
    found = proposals(EXAMPLE_COMPLEX)
    assert "4,800 of the 4,800 rows" in found["wk flu hosp rate"].evidence
    assert "192 of the 192 rows" in found["wk flu hosp rate category"].evidence


@needs_shared
def test_flusight_ensemble_gets_its_known_scores_without_an_oracle(tmp_path):
    for folder in ("hub-config", "auxiliary-data", "model-output/FluSight-ensemble"):
        shutil.copytree(FLUSIGHT / folder, tmp_path / folder, copy_function=shutil.copyfile)
    (tmp_path / "target-data").mkdir()
    shutil.copyfile(
        FLUSIGHT / "target-data/time-series.parquet", tmp_path / "target-data/time-series.parquet"
    )
    change = hubcore.score(tmp_path, target="wk flu hosp rate change", where="location!=US").iloc[0]
    assert (round(change["rps"], 4), change["count"]) == (0.4459, 5616)
    admissions = hubcore.score(tmp_path, target="wk inc flu hosp", where="location=US")
    assert hubcore.score(tmp_path, where="location=US").equals(admissions)  # still the default
