"""Commands complete the settings once, and say what is assumed, contradicted or open."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import hubcore
from hubcore.hub.config.settings import parse_settings
from hubcore.hub.hub import Hub
from hubcore.inference.resolve import EVERYTHING, needs_of_scores, resolve
from support.derived_hub import LEVEL, POPULATIONS, make_derived_hub, waves
from support.hubs import edit_tasks, listed, output_type, put
from support.kept_hubs import add_deaths, final, make_bare_hub, resolved, set_window
from support.tiny_hub import LOCATIONS, ROUNDS, make_tiny_hub, quantile_rows, submit, tiny_task

SETTINGS = "hub-config/hubcore.yml"
SWAP = {LOCATIONS[0]: LOCATIONS[1], LOCATIONS[1]: LOCATIONS[0]}
LEVELS = ["low", "mid", "high"]


def model_tasks(tasks):
    return tasks["rounds"][0]["model_tasks"]


def forecast_near(hub, model, factors, rounds=ROUNDS[:3], truth=None):
    """Narrow forecasts at a multiple of the final values, for each target."""
    for round_id in rounds:
        rows = quantile_rows(round_id).astype({"target_end_date": "datetime64[ns]"})
        rows = rows.merge(
            (final() if truth is None else truth)[["target_end_date", "location", "observation"]]
        )
        rows["value"] = rows.pop("observation") * (0.9 + rows.output_type_id / 5)
        parts = [rows.assign(target=name, value=rows.value * factor) for name, factor in factors.items()]
        submit(hub, model, pd.concat(parts))


def test_each_command_is_bound_once_and_keeps_its_signature():
    names = re.findall(r"import \w+ as (\w+)", Path(hubcore.__file__).with_suffix(".pyi").read_text())
    assert len(names) == len(set(names))
    assert "per_forecast, pairwise" in hubcore.score.__doc__


def test_validate_loads_neither_pandas_nor_inference(tmp_path):
    code = "import sys, hubcore; hubcore.validate(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code, make_tiny_hub(tmp_path)], capture_output=True, text=True
    )
    assert "hubcore.validation" in done.stdout.split()
    assert {"pandas", "hubcore.inference"}.isdisjoint(done.stdout.split())


def test_resolving_gives_another_hub_and_no_hub_can_be_changed(tmp_path):
    root = make_bare_hub(tmp_path)
    put(root, "target-data/cases.csv", final())
    opened = Hub(root)
    hub = resolve(opened, EVERYTHING)
    assert hub.settings.time_series.of("cases").file == "target-data/cases.csv"
    assert opened.settings == hub.stated != hub.settings
    with pytest.raises(AttributeError):
        hub.settings = opened.settings


def test_plain_scores_infer_neither_versions_nor_derived_targets(tmp_path):
    def steps(hub, **arguments):
        return {step.infer.__name__ for step in needs_of_scores(hub, **arguments)}

    root = make_tiny_hub(tmp_path)
    assert steps(Hub(root)).isdisjoint({"infer_history", "infer_derived"})
    assert "infer_history" in steps(Hub(root, "2024-02-10"))
    assert "infer_derived" in steps(Hub(root), output_type="pmf")
    assert "infer_derived" in steps(Hub(root), metrics="log_score")  # of samples, but also of categories
    assert "infer_sources" in steps(Hub(root))
    hubcore.import_data(root, oracle=True)
    assert "infer_sources" not in steps(Hub(root))


def test_an_assumption_is_listed_until_its_line_is_stated(tmp_path, caplog):
    hub = make_tiny_hub(tmp_path)
    set_window(hub, relative_to="reference_date", start=-6, end=300)
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    (assumption,) = (one for one in resolved(hub).assumptions if one.key == ("cutoff_days",))
    assert "cutoff_days" not in yaml.safe_load(hubcore.adopt(hub).text)
    for command in (hubcore.score, hubcore.read_observations):
        caplog.clear()
        command(hub)
        assert assumption.line in caplog.text
    text = (hub / SETTINGS).read_text()
    (hub / SETTINGS).write_text(text.replace(f"# {assumption.line}", "cutoff_days: 2"))
    caplog.clear()
    hubcore.score(hub)
    assert "cutoff_days" not in caplog.text
    assert yaml.safe_load(hubcore.adopt(hub, force=True).text)["cutoff_days"] == 2


@pytest.fixture
def deaths_in_hundreds(tmp_path):
    hub = make_bare_hub(tmp_path)
    add_deaths(hub)
    put(hub, "target-data/ours.csv", pd.concat([final(), final().assign(target="deaths")]))
    for model in ("a-one", "b-two"):
        forecast_near(hub, model, {"cases": 1, "deaths": 100})
    return hub


def test_contradicted_truth_is_a_question_and_other_targets_go_on(deaths_in_hundreds, caplog):
    hub = deaths_in_hundreds
    with pytest.raises(hubcore.HubcoreError, match="3 of 3 sampled rounds, most teams' forecasts are far"):
        hubcore.score(hub, target="deaths")
    assert hubcore.score(hub).wis.max() < 10
    assert "time_series.targets.deaths" in caplog.text
    assert set(hubcore.backtest(hub, "baseline").target) == {"cases"}
    assert hubcore.build_report(hub).exists()
    assert [question.key[-1] for question in hubcore.adopt(hub, dry_run=True).questions] == ["deaths"]


def test_the_answer_to_a_contradiction_is_used(deaths_in_hundreds):
    source = {"file": "target-data/ours.csv", "scale": 100}
    settings = {"version": 1, "time_series": {"targets": {"deaths": source}}}
    (deaths_in_hundreds / SETTINGS).write_text(yaml.safe_dump(settings))
    deaths, cases = (hubcore.score(deaths_in_hundreds, target=name).wis for name in ("deaths", "cases"))
    assert deaths.tolist() == pytest.approx((100 * cases).tolist())


@pytest.mark.parametrize(("wild_teams", "wild_rounds"), [(1, 3), (3, 1)])
def test_one_wild_team_or_one_wild_round_contradicts_nothing(tmp_path, wild_teams, wild_rounds):
    hub, teams = make_bare_hub(tmp_path), ["a-one", "b-two", "c-three"]
    put(hub, "target-data/ours.csv", final())
    for team in teams:
        forecast_near(hub, team, {"cases": 1})
    for team in teams[:wild_teams]:
        forecast_near(hub, team, {"cases": 100}, ROUNDS[:wild_rounds])
    assert resolved(hub).inferences.questions == ()
    assert len(hubcore.score(hub)) == 3


def test_a_renamed_location_is_named_on_both_sides(tmp_path, caplog):
    hub = make_bare_hub(tmp_path)
    put(hub, "target-data/time-series.csv", final().replace({"location": {LOCATIONS[0]: "Lakeside"}}))
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    hubcore.score(hub)
    assert f"no observations of {LOCATIONS[0]}, and has some of Lakeside" in caplog.text


def test_a_baseline_may_be_named_by_its_team(tmp_path, caplog):
    hub = make_tiny_hub(tmp_path)
    for model in ("a-one", "Baselines-last"):
        submit(hub, model, quantile_rows(ROUNDS[0]))
    report = hubcore.run(hub).report  # a name alone is no finding, so it is listed until the file has it
    assert all("score: {baseline: Baselines-last}" in text for text in (caplog.text, report.read_text()))
    assert yaml.safe_load(hubcore.adopt(hub).text)["score"]["baseline"] == "Baselines-last"


def test_a_location_that_is_renamed_midway_is_named_on_both_sides(tmp_path, caplog):
    hub, rows = make_bare_hub(tmp_path), final()
    rows.loc[(rows.location == LOCATIONS[0]) & (rows.target_end_date > ROUNDS[0]), "location"] = "Lakeside"
    put(hub, "target-data/time-series.csv", rows)
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    hubcore.score(hub)
    assert f"of {LOCATIONS[0]} after {ROUNDS[0]}, and then has some of Lakeside" in caplog.text


@pytest.mark.parametrize(("since", "is_asked"), [(ROUNDS[0], False), ("2000-01-01", True)])
def test_a_surge_that_nobody_saw_coming_contradicts_nothing(tmp_path, since, is_asked):
    hub, rows = make_bare_hub(tmp_path), final()
    surge = np.where(rows.target_end_date >= since, 400, 100)
    put(hub, "target-data/cases.csv", rows.assign(observation=surge))
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    assert bool(resolved(hub).inferences.questions) == is_asked


@pytest.mark.parametrize(("column", "is_taken"), [("flu_hosp", True), ("covid_hosp", False)])
def test_another_diseases_column_is_not_taken_though_its_size_fits(tmp_path, column, is_taken):
    hub = make_bare_hub(tmp_path)
    edit_tasks(hub, lambda tasks: model_tasks(tasks)[0]["target_metadata"][0].update(target_name="Influenza"))
    put(hub, "target-data/ours.csv", final().drop(columns="target").rename(columns={"observation": column}))
    forecast_near(hub, "a-one", {"cases": 1})
    assert (resolved(hub).settings.time_series.of("cases").value == column) == is_taken


@pytest.mark.parametrize(
    ("labels", "per", "doubt"),
    [(LEVELS, None, None), (LEVELS[::-1], None, "highest first"), (LEVELS, 1e5, "rates per 100,000")],
)
def test_teams_show_what_thresholds_mean_and_the_printed_line_settles_it(tmp_path, labels, per, doubt):
    hub, cuts = make_derived_hub(tmp_path), [15, 30] if per else [150, 400]
    facts = pd.DataFrame(POPULATIONS.items(), columns=["location", "population"])
    put(hub, "auxiliary-data/locations.csv", facts.assign(threshold_1=cuts[0], threshold_2=cuts[1]))
    rows = quantile_rows(ROUNDS[0]).query("output_type_id == 0.5").assign(target=LEVEL, output_type="pmf")
    counts = [waves().loc[str(row.target_end_date), row.location] for row in rows.itertuples()]
    levels = np.searchsorted(cuts, counts * (per / rows.location.map(POPULATIONS) if per else 1), "right")
    parts = [
        rows.assign(output_type_id=c, value=np.where(levels == n, 0.98, 0.01)) for n, c in enumerate(labels)
    ]
    submit(hub, "a-one", pd.concat(parts))
    if doubt:
        with pytest.raises(hubcore.HubcoreError, match=doubt) as asked:
            hubcore.score(hub, target=LEVEL)
        put(hub, SETTINGS, "version: 1\n" + str(asked.value).rpartition("If so, add: ")[2])
    assert hubcore.score(hub, target=LEVEL).log_score.item() == pytest.approx(-np.log(0.98))


def test_a_question_about_shares_leaves_a_target_without_their_task_ids_alone(tmp_path):
    def add_shares(tasks):
        shares = tiny_task("share", {"mean": output_type(None)}, target_type="compositional")
        model_tasks(tasks)[0]["task_ids"] |= dict.fromkeys(blanks, listed())
        shares["task_ids"] |= dict.fromkeys(blanks, listed(["a", "b"]))
        model_tasks(tasks).append(shares)

    hub, blanks = make_bare_hub(tmp_path), {"strain": None, "age": None}
    put(hub, "target-data/time-series.csv", final())
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    expected = hubcore.score(hub).wis.item()
    edit_tasks(hub, add_shares)
    put(hub, "target-data/time-series.csv", final().assign(**blanks))
    submit(hub, "a-one", quantile_rows(ROUNDS[0]).assign(**blanks))
    assert hubcore.score(hub).wis.item() == expected
    assert list(hubcore.ensemble(hub, "hub-median", plugin="median").status).count("written") == 1


@pytest.mark.parametrize(("factor", "expected"), [(1, [f"location!={LOCATIONS[2]}"]), (1.2, None)])
def test_adopt_proposes_to_rank_without_a_total(tmp_path, factor, expected):
    hub, wide = (
        make_bare_hub(tmp_path),
        final().pivot(index="target_end_date", columns="location")["observation"],
    )
    wide[LOCATIONS[2]] = factor * wide[LOCATIONS[:2]].sum(axis=1)
    put(hub, "target-data/time-series.csv", wide.stack().rename("observation").reset_index())
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    text = hubcore.adopt(hub).text
    assert not {"where", "scale"} & set(yaml.safe_load(text)["score"])
    assert ("only a proposal" in " ".join(text.replace("#", "").split())) == bool(expected)
    accepted = parse_settings(re.sub(r"# (where|scale): ", r"\1: ", text).encode()).score
    assert (accepted.where, accepted.scale) == ((expected, "log") if expected else ([], "natural"))
    assert parse_settings(b"version: 1\nscore:\n  # scale: log\n").score.scale == "natural"
    (hub / SETTINGS).write_text("version: 1\nscore: {where: [horizon>0]}\n")
    assert yaml.safe_load(hubcore.adopt(hub, force=True).text)["score"]["where"] == ["horizon>0"]


def test_one_defect_in_many_metadata_files_or_snapshots_is_one_warning(tmp_path, caplog):
    hub, rows = make_bare_hub(tmp_path), final()
    rows.loc[rows.index[0], "location"] = None
    for number, day in enumerate(ROUNDS[:4]):
        put(hub, f"model-metadata/a-m{number}.yml", "\n" * number + "team: [a")
        put(hub, f"target-data/snapshots/{day}.csv", rows[rows.target_end_date < day])
    forecast_near(hub, "a-one", {"cases": 1})
    hubcore.adopt(hub, dry_run=True)
    assert caplog.text.count("YAML") == caplog.text.count("Skipped 4 files (model-metadata") == 1
    assert caplog.text.count("Such rows are also in 3 earlier versions") == 1
    assert "snapshots/" + ROUNDS[0] not in caplog.text


@pytest.mark.parametrize(
    ("factor", "renamed", "doubt"),
    [
        (1.2, {}, None),
        (2, {}, r"about 0\.\d+ times"),
        (0.5, {}, r"about [12]\.?\d? times"),
        (1, SWAP, "mixed up"),
    ],
)
def test_teams_reveal_a_doubled_truth_and_swapped_locations(tmp_path, factor, renamed, doubt):
    hub, rows = make_bare_hub(tmp_path), final()
    rows["observation"] = 100 + 300 * (rows.location == LOCATIONS[0]) + np.arange(len(rows)) % 7
    for model in ("a-one", "b-two", "c-three"):
        forecast_near(hub, model, {"cases": 1}, truth=rows)
    rows = rows.assign(observation=factor * rows.observation).replace({"location": renamed})
    put(hub, "target-data/cases.csv", rows)
    if doubt:
        with pytest.raises(hubcore.HubcoreError, match=doubt):
            hubcore.score(hub)
        put(hub, SETTINGS, {"version": 1, "time_series": {"file": "target-data/cases.csv"}})
    assert len(hubcore.score(hub)) == 3


def test_a_rerun_infers_nothing_until_a_file_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("hubcore.inference.steps.SETTLING_SECONDS", 0)
    hub = make_bare_hub(tmp_path)
    put(hub, "target-data/cases.csv", final())
    forecast_near(hub, "a-one", {"cases": 1})
    first = resolved(hub).inferences
    with monkeypatch.context() as patch:
        patch.setattr("hubcore.inference.sources.candidates_in", None)
        assert resolved(hub).inferences == first
    (hub / "target-data/cases.csv").rename(hub / "target-data/ours.csv")
    assert resolved(hub).settings.time_series.of("cases").file == "target-data/ours.csv"


def test_two_teams_that_are_twice_too_high_raise_no_question(tmp_path):
    hub, rows = make_bare_hub(tmp_path), final().assign(observation=100)
    put(hub, "target-data/cases.csv", rows)
    for model in ("a-one", "b-two"):
        forecast_near(hub, model, {"cases": 2}, truth=rows)
    assert resolved(hub).inferences.questions == ()
