"""`compare` on the layouts that real archives have, against a WIS that is worked out here."""

import io
import json
import tarfile

import numpy as np
import pandas as pd
import pytest
import yaml

import hubcore
from hubcore import HubcoreError
from support.shared import SHARED, needs_shared

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
MONDAYS = pd.to_datetime(["2021-11-01", "2021-11-08"])
PLACES = {"01": "Alder", "06037": "Birch County", "US": "Nation"}
DAY = pd.Timedelta(days=1)


def daily_truth():
    rows = pd.MultiIndex.from_product(
        [pd.date_range("2021-08-01", "2021-12-04"), PLACES], names=["date", "location"]
    ).to_frame(index=False)
    values = np.random.default_rng(0).poisson(14, len(rows))
    return rows.assign(location_name=rows["location"].map(PLACES), value=values)


def weekly_truth():
    by = ["location", "location_name", pd.Grouper(key="date", freq="W-SAT")]
    return daily_truth().groupby(by)["value"].sum().reset_index()


def forecasts(models=("a-low", "b-high"), daily=False):
    """Quantiles of two horizons, made on two Mondays, with the outcome of each."""
    names = ["model", "made", "location", "horizon", "level"]
    rows = pd.MultiIndex.from_product([models, MONDAYS, PLACES, [1, 2], LEVELS], names=names).to_frame(
        index=False
    )
    rows["date"] = rows["made"] + DAY * (rows["horizon"] if daily else 7 * rows["horizon"] - 2)
    centres = np.random.default_rng(1).uniform(70, 120, len(rows) // len(LEVELS)).repeat(len(LEVELS))
    rows["value"] = (centres + 40 * rows["level"]) / (7 if daily else 1)
    truth = (daily_truth() if daily else weekly_truth()).rename(columns={"value": "observed"})
    return rows.merge(truth.drop(columns="location_name"))


def wis(rows):
    excess = rows["value"] - rows["observed"]
    return (2 * ((excess >= 0) - rows["level"]) * excess).groupby(rows["model"]).mean().to_dict()


def scores(table, metric="wis"):
    return pytest.approx(table.set_index("model_id")[metric].to_dict())


def covid_hub(rows, quantity="inc death", unit="wk"):
    table = rows.rename(columns={"made": "forecast_date", "date": "target_end_date", "level": "quantile"})
    table = table.assign(target=rows["horizon"].astype(str) + f" {unit} ahead {quantity}", type="quantile")
    points = table[table["quantile"] == 0.5].assign(type="point", quantile=np.nan)
    return pd.concat([table, points]).drop(columns=["horizon", "observed"])


def archive(folder, table, name="{date}-{model}.csv"):
    for (model, made), rows in table.groupby(["model", "forecast_date"]):
        path = folder / model / name.format(date=made.date(), model=model)
        path.parent.mkdir(parents=True, exist_ok=True)
        rows.drop(columns="model").to_csv(path, index=False, na_rep="NA")
    return folder


def saved(path, table):
    table.to_csv(path, index=False)
    return path


def bounds(rows, names):
    wide = rows.pivot(
        index=["model", "made", "location", "date", "observed"], columns="level", values="value"
    )
    return wide.set_axis(names, axis=1).reset_index()


def statsforecast(rows):
    wide = bounds(rows, ["-lo-95", "-lo-50", "", "-hi-50", "-hi-95"]).assign(
        made=lambda t: t["made"] - 2 * DAY
    )
    wide = wide.pivot(index=["location", "date", "made", "observed"], columns="model")
    wide.columns = [model + suffix for suffix, model in wide.columns]
    return wide.rename_axis(["unique_id", "ds", "cutoff", "y"]).reset_index()


def scoringutils(rows):
    names = {
        "made": "forecast_date",
        "date": "target_end_date",
        "level": "quantile_level",
        "value": "predicted",
    }
    only_observed = weekly_truth().head(3).rename(columns={"date": "target_end_date", "value": "observed"})
    return pd.concat(
        [only_observed, rows.rename(columns=names).assign(location_name=rows["location"].map(PLACES))]
    )


def hubverse(rows):
    names = {"model": "model_id", "date": "target_end_date", "level": "output_type_id"}
    return (
        rows.rename(columns=names)
        .assign(reference_date=rows["made"] + 5 * DAY, horizon=rows["horizon"] - 1)
        .assign(target="wk inc flu hosp", output_type="quantile")
        .drop(columns=["made", "observed"])
    )


LAYOUTS = {
    "hubverse": hubverse,
    "hubverse without target dates": lambda rows: hubverse(rows).drop(columns="target_end_date"),
    "covid hub": covid_hub,
    "covid hub without target dates": lambda rows: covid_hub(rows).drop(columns="target_end_date"),
    "codes without zeros": lambda rows: covid_hub(rows.assign(location=rows["location"].str.lstrip("0"))),
    "names for codes": lambda rows: covid_hub(rows.assign(location=rows["location"].map(PLACES))),
    "no forecast date": lambda rows: rows.drop(columns=["made", "observed"]),
    "predict": lambda rows: bounds(rows, ["lower_95", "lower_50", "median", "upper_50", "upper_95"]).rename(
        columns={"made": "origin_date"}
    ),
    "percentiles": lambda rows: bounds(rows, [f"{100 * p:g}%" for p in LEVELS]).rename(
        columns={"made": "cutoff"}
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_wis(layout):
    table = hubcore.compare(LAYOUTS[layout](forecasts()), weekly_truth())
    assert wis(forecasts()) == scores(table)
    assert (table["count"].tolist(), table.attrs["skipped"]) == ([12, 12], [])


@pytest.mark.parametrize(
    "layout",
    [
        scoringutils,
        statsforecast,
        lambda rows: statsforecast(rows).assign(
            ds=lambda t: t["ds"].dt.day, cutoff=lambda t: t["cutoff"].dt.day
        ),
    ],
)
def test_a_table_with_outcomes_needs_no_truth_and_keeps_its_model_names(layout):
    rows = forecasts(["ARIMA(1,1)", "arima 1 1", "Naïve-2-b"])
    table = hubcore.compare(layout(rows), baseline="arima 1 1", where="model_id!=Naïve-2-b")
    assert wis(rows[rows["model"] != "Naïve-2-b"]) == scores(table)
    assert table.set_index("model_id").loc["arima 1 1", "wis_scaled_relative_skill"] == 1


def test_hours_stay_apart_where_the_table_holds_its_outcomes():
    hours = pd.date_range("2020-01-01", periods=30, freq="h")
    table = hubcore.compare(pd.DataFrame({"ds": hours, "cutoff": hours[0], "y": range(30), "Naive": 0.0}))
    assert table[["model_id", "ae_point", "count"]].to_numpy().tolist() == [["Naive", 14.5, 30]]


def test_a_column_like_target_type_is_a_task_id_until_a_target_is_chosen():
    rows = forecasts()
    cases = rows.assign(value=9 * rows["value"], observed=10 * rows["observed"])
    both = pd.concat([rows.assign(target_type="Deaths"), cases.assign(target_type="Cases")])
    assert wis(both) == scores(hubcore.compare(scoringutils(both)))
    assert wis(cases) == scores(hubcore.compare(scoringutils(both), target="cases"))


def test_points_and_samples_are_scored_as_such(tmp_path):
    rows = forecasts().rename(columns={"made": "forecast_date", "value": "predicted"})
    points = rows[rows["level"] == 0.5].drop(columns="level")
    errors = (points["predicted"] - points["observed"]).abs().groupby(points["model"]).mean().to_dict()
    assert errors == scores(hubcore.compare(points), "ae_point")
    samples = rows.assign(sample_id=rows["level"].rank(method="dense")).drop(columns="level")
    for name, given in {"whole": samples, "ragged": samples.drop(samples.index[:5])}.items():
        table = hubcore.compare(given, keep_hub=tmp_path / name)
        assert table.set_index("model_id").loc["b-high", "ae_median"] == pytest.approx(errors["b-high"])
        assert hubcore.validate(tmp_path / name).ok


def test_an_archive_with_daily_and_weekly_targets_and_sunday_files(tmp_path):
    weeks, days = forecasts(), forecasts(daily=True)
    table = pd.concat([covid_hub(weeks), covid_hub(days, "inc hosp", "day"), covid_hub(days, unit="day")])
    table.loc[table["model"] == "b-high", "forecast_date"] -= DAY
    folder = archive(tmp_path / "data", table)
    with pytest.raises(HubcoreError, match="several targets, among them 'day inc death', 'inc hosp'"):
        hubcore.compare(folder, daily_truth())
    with pytest.raises(HubcoreError, match="is daily, and the forecasts step by week"):
        hubcore.compare(folder, daily_truth(), target="wk inc death")
    with pytest.raises(HubcoreError, match="forecasts are of single days"):
        hubcore.compare(folder, weekly_truth(), target="inc hosp")
    for rows, flags in ((weeks, {"target": "inc death", "weekly": True}), (days, {"target": "inc hosp"})):
        table = hubcore.compare(folder, daily_truth(), baseline="a-low", **flags)
        assert wis(rows) == scores(table)
        ratio = wis(rows)["b-high"] / wis(rows)["a-low"]  # which needs the two to share their tasks
        assert {"a-low": 1, "b-high": ratio} == scores(table, "wis_scaled_relative_skill")


def test_files_for_each_country_with_observed_rows_and_scenarios_make_one_valid_hub(cli, tmp_path):
    rows, hub = forecasts(), tmp_path / "hub"
    rows = rows[(rows["model"] == "a-low") | rows["level"].isin([0.25, 0.75])]
    table = covid_hub(rows).assign(location_name=lambda t: t["location"].map(PLACES), scenario_id="forecast")
    table = pd.concat([table, table.assign(type="observed"), table.assign(scenario_id="lockdown", value=0)])
    for code, part in table.groupby("location"):
        archive(tmp_path / "data", part, f"{{date}}-{PLACES[code]}-{{model}}-case.csv")
    (tmp_path / "data/a-low/metadata-a-low.txt").write_text(
        "team_name: Team A\nmodel_abbr: a-low\nlicense: 4"
    )
    (tmp_path / "data/b-high/metadata-b-high.txt").write_text("methods: broken: yaml")
    flags = [
        "--truth",
        saved(tmp_path / "truth.csv", weekly_truth()),
        "--keep-hub",
        hub,
        "--out",
        tmp_path / "site",
    ]
    done = cli("compare", tmp_path / "data", *flags, "--format", "csv")
    assert done.exit_code == 0
    assert wis(rows) == scores(pd.read_csv(io.StringIO(done.stdout)))
    assert done.stdout == cli("score", "--hub", hub, "--format", "csv").stdout
    assert hubcore.validate(hub).ok and (tmp_path / "site/index.html").exists()
    assert yaml.safe_load((hub / "model-metadata/a-low.yml").read_text())["team_name"] == "Team A"
    assert "# methods: broken: yaml" in (hub / "model-metadata/b-high.yml").read_text()
    hubcore.ensemble(hub, "our-median", plugin="median")
    hubcore.forecast(hub, "our-baseline", plugin="baseline")
    assert hubcore.score(hub)["count"].tolist() == [12] * 4 and hubcore.validate(hub).ok
    assert "is not an empty folder" in cli("compare", tmp_path / "data", *flags).stderr


def test_age_groups_and_weeks_that_end_on_sunday(tmp_path):
    old = forecasts()
    young = old.assign(value=old["value"] / 3, observed=old["observed"] // 2)
    rows = pd.concat([old.assign(age_group="00+"), young.assign(age_group="00-04")])
    rows = rows.assign(made=rows["made"] + 3 * DAY, date=rows["date"] + DAY, horizon=rows["horizon"] - 3)
    truth = rows[["location", "age_group", "date", "observed"]].drop_duplicates()
    given = rows.drop(columns="observed").rename(columns={"made": "forecast_date"})
    assert wis(rows) == scores(hubcore.compare(given, truth, keep_hub=tmp_path / "hub"))
    assert hubcore.validate(tmp_path / "hub").ok
    assert set(hubcore.read_forecasts(tmp_path / "hub")["horizon"]) == {-2, -1}
    everyone = truth[truth["age_group"] == "00+"].drop(columns="age_group")
    with pytest.raises(HubcoreError, match="differ by age_group"):
        hubcore.compare(given, everyone)
    assert wis(old) == scores(hubcore.compare(given, everyone, only={"age_group": "00+"}))


def test_bad_files_are_named_and_the_rest_are_scored(cli, tmp_path):
    rows = forecasts(["a-good", "b-twice", "c-friday", "d-again"])
    table = covid_hub(rows)
    twice, again = (table[table["model"] == model] for model in ("b-twice", "d-again"))
    table.loc[table["model"] == "c-friday", "target_end_date"] -= DAY
    earlier = again.assign(forecast_date=again["forecast_date"] - 3 * DAY, value=0)
    folder = archive(tmp_path / "data", pd.concat([table, twice.assign(value=1), earlier]))
    (folder / "empty.csv").write_text("")
    saved(folder / "other-truth.csv", daily_truth())
    done = cli("compare", folder, "--truth", saved(folder / "truth.csv", weekly_truth()), "--format", "csv")
    assert done.exit_code == 1
    assert wis(rows[rows["model"].isin(["a-good", "d-again"])]) == scores(
        pd.read_csv(io.StringIO(done.stdout))
    )
    skipped = [line for line in done.stderr.splitlines() if line.startswith("Warning: Skipped")]
    for cause in ("empty.csv: is empty", "other-truth.csv", "two forecasts for location", "is a Friday"):
        assert any(cause in line for line in skipped)
    assert len(skipped) == 6 and "the later counts" in done.stderr


def test_cumulative_targets_take_the_last_day_and_never_meet_incident_truth(tmp_path):
    totals = daily_truth().assign(value=lambda t: t.groupby("location")["value"].cumsum())
    rows = forecasts().drop(columns="observed").merge(totals.rename(columns={"value": "observed"}))
    rows = rows.assign(value=rows["value"] + 1400).drop(columns="location_name")
    file = saved(tmp_path / "truth-Cumulative Deaths.csv", totals)
    assert wis(rows) == scores(hubcore.compare(covid_hub(rows, "cum death"), file, weekly=True))
    for quantity, truth, message in (
        ("inc death", file, "is named as a running total"),
        ("cum case", file, "is named as death data"),
        ("cum death", weekly_truth(), "often falls"),
    ):
        with pytest.raises(HubcoreError, match=message):
            hubcore.compare(covid_hub(rows, quantity), truth, weekly=True)


def test_other_headings_are_named_for_either_table():
    names = {
        "model": "team",
        "made": "issued",
        "location": "site",
        "date": "for",
        "level": "p",
        "value": "guess",
    }
    given = forecasts().drop(columns=["observed", "horizon"]).rename(columns=names)
    truth = weekly_truth().rename(columns={"value": "n"}).assign(other=1)
    columns = {part.replace("made", "forecast_date"): name for part, name in names.items()} | {
        "observed": "n"
    }
    assert wis(forecasts()) == scores(hubcore.compare(given, truth, columns=columns))
    with pytest.raises(HubcoreError, match="Unknown column 'teem'"):
        hubcore.compare(given, truth, columns=columns | {"model": "teem"})


def test_a_hubs_oracle_output_is_truth_too():
    truth = weekly_truth().rename(columns={"date": "target_end_date", "value": "oracle_value"})
    truth = truth.assign(target="wk inc flu hosp", output_type="quantile", output_type_id=None)
    others = truth.assign(target="wk inc flu prop ed visits", oracle_value=0)
    oracle = pd.concat([truth.assign(horizon=0), truth.assign(horizon=1), others])
    assert wis(forecasts()) == scores(hubcore.compare(hubverse(forecasts()), oracle))


@pytest.mark.parametrize(
    ("given", "truth", "message"),
    [
        (covid_hub, None, "do not hold their outcomes"),
        (covid_hub, lambda t: t.assign(location="x" + t["location"]), "has the locations x01"),
        (covid_hub, lambda t: t.assign(date=t["date"] - 6 * DAY), "dates its weeks by a Sunday"),
        (covid_hub, lambda t: t.assign(target="inc case"), "has the targets 'inc case'"),
        (lambda rows: covid_hub(rows.assign(level=100 * rows["level"])), lambda t: t, "Write 2.5% as 0.025"),
        (lambda rows: bounds(rows, ["lower", "a", "b", "c", "upper"]), None, "level of 'lower' is unclear"),
        (lambda rows: scoringutils(rows.assign(observed=rows.index)), None, "two outcomes"),
    ],
)
def test_what_is_open_is_asked(given, truth, message):
    with pytest.raises(HubcoreError, match=message):
        hubcore.compare(given(forecasts()), truth and truth(weekly_truth()))


def test_import_takes_a_folder_goes_on_after_a_bad_file_and_never_relabels(cli, tmp_path):
    hub, rows = tmp_path / "hub", forecasts()
    hubcore.compare(covid_hub(rows), weekly_truth(), keep_hub=hub)
    new = forecasts(["c-cases", "d-both"])
    both = pd.concat(
        [covid_hub(new, "inc case").assign(value=9999), covid_hub(new[new["model"] == "d-both"])]
    )
    done = cli("import", archive(tmp_path / "data", both), "--hub", hub, "--target", "inc death")
    assert done.exit_code == 1 and "forecasts 'wk inc case'" in done.stderr and "2 of 4 files" in done.stderr
    assert wis(rows) | {"d-both": wis(new)["d-both"]} == scores(hubcore.score(hub))
    stored = hub / "model-output/d-both/2021-11-01-d-both.csv"
    pd.read_csv(stored, dtype=str)[::-1].to_csv(stored, index=False)
    assert not hubcore.import_data(hub, tmp_path / "data/d-both/2021-11-01-d-both.csv").files


@needs_shared
@pytest.mark.parametrize(
    ("name", "folder", "truth", "flags"),
    [
        ("us-flu", "data-forecasts", "data-truth/truth-Incident Hospitalizations.csv", {}),
        ("respinow", "submissions", "data/icosari/sari/target-icosari-sari.csv", {}),
        (
            "eu-covid",
            "data-processed",
            "data-truth/JHU/truth_JHU-Incident Deaths.csv",
            {"target": "inc death", "weekly": True},
        ),
    ],
)
def test_real_archives_give_the_expected_scores(tmp_path, name, folder, truth, flags):
    with tarfile.open(SHARED / f"archives/{name}.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    expected = pd.read_csv(SHARED / "archives/expected.csv").query("archive == @name")
    table = hubcore.compare(tmp_path / name / folder, tmp_path / name / truth, **flags)
    assert not table.attrs["skipped"]
    table = table[table["model_id"].isin(expected["model_id"])]
    for metric in ("wis", "count"):
        assert expected.set_index("model_id")[metric].to_dict() == scores(table, metric)


def test_daily_nowcasts_have_a_round_for_each_day():
    rows = forecasts(daily=True)
    days = [rows.assign(made=rows["made"] + DAY * n, horizon=rows["horizon"] - n) for n in (2, 3, 4)]
    rows = pd.concat(day.assign(value=day["value"] + 3 * n) for n, day in enumerate(days))
    assert wis(rows) == scores(hubcore.compare(covid_hub(rows, "inc hosp", "day"), daily_truth()))


@pytest.mark.parametrize("ending", ["csv.gz", "csv.zip"])
def test_packed_files_are_read(tmp_path, ending):
    folder = archive(tmp_path, covid_hub(forecasts()), "{date}-{model}." + ending)
    packed = min(folder.rglob(f"*.{ending}"))
    packed.with_name(f"cut.{ending}").write_bytes(packed.read_bytes()[:200])
    table = hubcore.compare(folder, weekly_truth())
    assert wis(forecasts()) == scores(table)
    assert ["cannot be unpacked" in problem for problem in table.attrs["skipped"]] == [True]


@pytest.mark.parametrize("heading", ["age", "age_group"])
def test_one_age_group_is_not_scored_against_all_ages(heading):
    groups = {"80+": weekly_truth(), "00+": weekly_truth().assign(value=999)}
    truth = pd.concat(rows.assign(**{heading: age}) for age, rows in groups.items())
    assert wis(forecasts()) == scores(hubcore.compare(covid_hub(forecasts()).assign(age_group="80+"), truth))


def test_a_target_under_another_heading_is_checked_against_the_truth():
    table = covid_hub(forecasts()).drop(columns="target").assign(target_variable="inc death")
    with pytest.raises(HubcoreError, match="is named as case data"):
        hubcore.compare(table, weekly_truth().rename(columns={"value": "cases"}))


def test_targets_without_dates_or_numbers_are_named_and_left_out(caplog):
    caplog.set_level("INFO")
    table = covid_hub(forecasts()).assign(target="admissions")
    others = [table.assign(target="peak", target_end_date=pd.NaT), table.assign(target="trend", type="pmf")]
    assert wis(forecasts()) == scores(hubcore.compare(pd.concat([table, *others]), weekly_truth()))
    assert "other targets: peak" in caplog.text
    assert "pmf (trend)" in caplog.text


def test_teams_are_not_pooled_and_ranges_are_levels():
    rows = forecasts().rename(columns={"made": "forecast_date"})
    team = rows["model"].str[0]
    table = rows.drop(columns="level").assign(
        range=abs(200 * rows["level"] - 100), boundary=np.where(rows["level"] < 0.5, "lower", "upper")
    )
    assert wis(rows) == scores(hubcore.compare(table.rename(columns={"model": "method"})))
    same_name = hubcore.compare(table.assign(team=team, model="x"))
    assert wis(rows.assign(model=[f"{one}-x" for one in team])) == scores(same_name)


def test_probabilities_get_the_brier_score():
    table = pd.DataFrame({"model": "m", "id": [1, 2], "observed": [0, 1], "predicted": [0.1, 0.7]})
    assert scores(hubcore.compare(table), "se_point") == {"m": (0.01 + 0.09) / 2}


def test_import_data_takes_a_folder_and_skips_a_bad_file(tmp_path):
    folder, hub = archive(tmp_path / "data", covid_hub(forecasts())), tmp_path / "hub"
    hubcore.compare(folder / "a-low", weekly_truth(), keep_hub=hub)
    (folder / "b-high" / "0-empty.csv").write_text("")
    result = hubcore.import_data(hub, folder / "b-high")
    assert ["0-empty.csv" in problem for problem in result.skipped] == [True]
    assert wis(forecasts()) == scores(hubcore.score(hub))


def plain(rows=None):
    return (forecasts() if rows is None else rows).rename(columns={"made": "forecast_date"})


@pytest.mark.parametrize(
    ("names", "column"),
    [
        ({"value": "predicted", "observed": "value"}, {"predicted": "predicted"}),
        ({"date": "target_date", "forecast_date": "date"}, {"date": "target_date", "forecast_date": "date"}),
    ],
)
def test_a_vague_heading_beside_a_plain_one_is_a_question(names, column):
    rows = plain().rename(columns=names)
    with pytest.raises(HubcoreError, match=f"has both .*columns={json.dumps(dict([min(column.items())]))}"):
        hubcore.compare(rows, weekly_truth())
    assert scores(hubcore.compare(rows, weekly_truth(), columns=column)) == wis(forecasts())


def test_a_report_date_is_not_taken_for_the_date_that_is_forecast():
    rows = forecasts().query("horizon == 1").drop(columns=["made", "horizon", "observed"])
    rows = rows.rename(columns={"date": "reference_date"}).assign(report_date="2021-11-20")
    with pytest.raises(HubcoreError, match="does not say which dates it forecasts"):
        hubcore.compare(rows, weekly_truth())


def test_bounds_may_be_named_by_their_levels():
    rows = plain().pivot(
        index=["model", "forecast_date", "location", "date"], columns="level", values="value"
    )
    rows.columns = ["lower_2.5", "lower_25", "median", "upper_75", "upper_97.5"]
    assert scores(hubcore.compare(rows.reset_index(), weekly_truth())) == wis(forecasts())


def test_a_code_for_a_missing_value_is_not_scored():
    rows = plain()
    rows.loc[rows["location"] == "01", "value"] = -999
    assert scores(hubcore.compare(rows)) == wis(forecasts().query("location != '01'"))


def test_horizons_in_days_are_not_counted_in_weeks():
    rows = plain().drop(columns=["date", "observed"]).eval("horizon = 7 * horizon")
    rows["forecast_date"] -= 100 * DAY
    with pytest.raises(HubcoreError, match="7, 14 seem to count days"):
        hubcore.compare(rows, weekly_truth())


def test_a_file_name_that_says_nothing_leaves_the_model_to_the_folder(tmp_path):
    for (model, made), rows in plain().groupby(["model", "forecast_date"]):
        (tmp_path / model).mkdir(exist_ok=True)
        rows.drop(columns="model").to_csv(tmp_path / model / f"results_{made:%Y%m%d}.csv", index=False)
    assert scores(hubcore.compare(tmp_path)) == wis(forecasts())


@pytest.mark.parametrize(("name", "kinds"), [("scale", ["natural", "log"]), ("kind", ["forecast", "fitted"])])
def test_rows_that_do_not_belong_in_one_mean_get_a_warning(name, kinds, caplog):
    rows = pd.concat([plain().assign(**{name: kind}) for kind in kinds])
    hubcore.compare(rows, by=name)
    assert "mix rows" not in caplog.text
    hubcore.compare(rows)
    assert f"The scores mix rows whose {name} differs" in caplog.text


def test_samples_under_an_unknown_heading_get_a_warning(caplog):
    hubcore.compare(plain().assign(member=lambda rows: rows.pop("level").map(LEVELS.index)))
    assert 'columns={"sample": "member"}' in caplog.text


def test_one_model_in_other_units_is_named(caplog):
    rows = plain(forecasts(["a-low", "b-high", "c-rate"]))
    rows.loc[rows["model"] == "c-rate", "value"] /= 100
    hubcore.compare(rows)
    assert "far from the size of the truth, as if in other units: c-rate (0.01" in caplog.text


def test_truth_with_versions_scores_as_its_last_snapshot():
    rows, truth = forecasts().drop(columns="observed"), weekly_truth()
    rows = rows.rename(columns={"made": "forecast_date", "date": "target_end_date", "level": "quantile"})
    last = truth[truth["date"] < rows["target_end_date"].max()]  # which withdraws the later weeks
    versions = pd.concat([truth.assign(as_of="2021-12-06"), last.assign(as_of="2021-12-13")])
    pd.testing.assert_frame_equal(hubcore.compare(rows, versions), hubcore.compare(rows, last))
