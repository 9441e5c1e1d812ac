import json

import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.numerics.quantiles import USUAL_LEVELS
from hubcore.observations.oracle import oracle_output
from hubcore.observations.signals import read_signal
from support.onboarding import contents, copy_example
from support.shared import EXAMPLE_COMPLEX, ROOT, SHARED, needs_shared

LAYOUTS = {
    "long": "date,location,value\n2025-03-29,01,5\n2025-03-30,01,6\n2025-03-29,02,7\n2025-03-30,02,8\n",
    "names": "Day;Town;Admitted\n29.3.25;ALDERPORT;5\n30.3.25;Alderport;6\n29.3.25;2;7\n30.3.25;2;8,0\n",
    "by location": "Report\n\nDate,Alderport,02\n3/29/2025,5,7\n3/30/2025,6,8\n",
    "by date": "Place,Population,3/29/25,3/30/25\n1,100,5,6\nBrinemouth,200,7,8\n",
}


@pytest.fixture
def hub(tmp_path):
    return copy_example(tmp_path)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def known(root, day=None):
    return hubcore.read_observations(root, as_of=day)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_vintage_is_added_and_the_earlier_ones_stay(hub, saved, layout):
    before = (hub / "target-data/time-series.csv").read_bytes()
    file = saved(LAYOUTS[layout])
    hubcore.import_data(hub, file, as_of="2025-04-07")
    assert known(hub).loc["2025-03-29":, ["01", "02"]].to_numpy().tolist() == [[5, 7], [6, 8]]
    assert known(hub, "2025-04-06").equals(known(ROOT))
    assert (hub / "target-data/time-series.csv").read_bytes().startswith(before)
    assert hubcore.import_data(hub, file, as_of="2025-04-07").files == ()


def test_a_dry_run_shows_what_it_understood_and_writes_nothing(cli, hub, saved):
    before = sorted(hub.rglob("*")), contents(hub)
    done = cli("import", saved(LAYOUTS["names"]), "--hub", hub, "--signal", "visits", "--dry-run")
    for part in (
        "semicolons",
        "value is 'Admitted'",
        "ALDERPORT → 01",
        "Would write auxiliary-data/visits.csv",
    ):
        assert part in done.stdout
    assert (sorted(hub.rglob("*")), contents(hub)) == before


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (LAYOUTS["long"], [], "--as-of"),
        (LAYOUTS["long"], ["--as-of", "2025-03-31"], "already has other values for 4"),
        (LAYOUTS["long"].replace(",02,", ",Brinemoth,"), ["--signal", "x"], "Is 'Brinemoth' 'Brinemouth'?"),
        (LAYOUTS["long"] + "2025-03-29,1,9\n", ["--signal", "x"], "data.csv:6: gives 9"),
        (LAYOUTS["long"] + "2025-03-29,,9\n", ["--signal", "x"], "data.csv:6: has no location"),
        ("date,location,a,b\n2025-03-29,01,1,2\n", ["--signal", "x"], "--column value=NAME"),
        ("date,01\n01/02/2025,1\n", ["--signal", "x"], "--date-order dmy|mdy"),
        ("date,01\n2025-03-22,1\n2025-03-29,1\n", ["--as-of", "2025-04-07"], "is weekly, and the target"),
        (LAYOUTS["long"], ["--signal", "../../x"], "cannot name a signal"),
        (LAYOUTS["long"], ["--model", "../a-b"], "is not <team>-<model>"),
        (LAYOUTS["long"], ["--model", "a-b"], "names a quantile"),
        ("date,value\n", [], "has no rows"),
        ("date,01\n2025-03-29,1234567\n2025-03-29,1234568\n", ["--signal", "x"], "row 2 gives 1234567."),
        (LAYOUTS["long"].partition("\n")[2], ["--signal", "x"], "has no header"),
        ("date,10,50,90\n2025-02-25,1,2,3\n", [], "holds forecasts, and names no model"),
        ("location,output_type,output_type_id,value\n01,mean,NA,1\n", [], "names no model"),
    ],
)
def test_a_doubtful_import_stops_and_changes_nothing(cli, hub, saved, text, flags, message):
    before = contents(hub)
    done = cli("import", saved(text), "--hub", hub, *flags)
    assert (done.exit_code, contents(hub)) == (2, before)
    assert message in done.stderr


def test_force_replaces_only_the_values_given(hub, saved):
    hubcore.import_data(hub, saved("date,01\n2025-03-30,999\n"), as_of="2025-03-31", force=True)
    assert (known(hub) != known(ROOT)).to_numpy().sum() == 1


def test_rows_can_be_chosen_and_unknown_places_left_out(hub, saved):
    file = saved("date,state,age,n,m\n2025-03-29,01,all,5,0\n2025-03-29,01,old,2,0\n2025-03-29,99,all,3,0\n")
    hubcore.import_data(hub, file, signal="x", only={"Age": "all"}, columns={"value": "n"}, skip_unknown=True)
    assert (hub / "auxiliary-data/x.csv").read_text() == "date,location,value\n2025-03-29,01,5\n"


def test_weekly_sums_equal_those_of_pandas_in_every_version(hub):
    hubcore.import_data(hub, ROOT / "target-data/time-series.csv", signal="weeks", weekly=True)
    for day in ("2024-12-02", "2025-01-20", "2025-03-31"):
        expected = known(ROOT, day).resample("W-SAT").sum(min_count=7).dropna()
        summed = read_signal(Hub(hub), "weeks").data.known_by(pd.Timestamp(day).date())
        pd.testing.assert_frame_equal(summed, expected, check_freq=False)


def test_a_partitioned_folder_gets_a_new_file(hub, saved):
    single = hub / "target-data/time-series.csv"
    rows = pd.read_csv(single, dtype={"location": str})
    single.unlink()
    rows.to_parquet(hub / "target-data/time-series", partition_cols=["location"])
    before = contents(hub)
    result = hubcore.import_data(hub, saved(LAYOUTS["long"]), as_of="2025-04-07")
    assert [path.split("/")[2] for path in result.files] == [f"location=0{n}" for n in range(1, 5)]
    assert before.items() < contents(hub).items() and known(hub).loc["2025-03-30", "02"] == 8
    before = known(hub)
    mended = hubcore.import_data(hub, saved("date,02\n2025-03-30,9\n"), as_of="2025-04-07", force=True)
    assert mended.files == result.files[1:2] and (known(hub) != before).to_numpy().sum() == 1


def test_oracle_output_follows_the_time_series(hub, saved):
    (hub / "target-data/oracle-output.csv").unlink()
    hubcore.import_data(hub, oracle=True)
    assert len(oracle_output(Hub(hub)).merge(oracle_output(Hub(ROOT)))) == len(oracle_output(Hub(ROOT)))
    hubcore.import_data(hub, saved("date,01\n2025-01-07,999\n"), as_of="2025-04-07", oracle=True)
    oracle = oracle_output(Hub(hub)).set_index(["target_end_date", "location"])["oracle_value"]
    assert oracle["2025-01-07", "01"] == 999
    assert hubcore.validate(hub).ok


@needs_shared
def test_derived_oracle_output_equals_the_hubverse_examples():
    derived = hubcore.import_data(EXAMPLE_COMPLEX, oracle=True, dry_run=True).rows
    keys = ["location", "target_end_date", "target", "output_type", "output_type_id"]
    ids = {"output_type_id": "string"}
    both = oracle_output(Hub(EXAMPLE_COMPLEX)).astype(ids).merge(derived.astype(ids), on=keys)
    assert set(both["output_type"]) == {"quantile", "mean", "median", "sample", "cdf"}
    assert both["oracle_value_x"].equals(both["oracle_value_y"])


def legacy(forecast_date="2025-01-05", sign=1):
    rows = [
        f"{forecast_date},2 day ahead inc hosp,2025-01-07,1,quantile,{p},{100 + sign * 10 * p}"
        for p in USUAL_LEVELS
    ]
    rows += [
        f"{forecast_date},2 day ahead inc hosp,2025-01-07,1,point,NA,105",
        f"{forecast_date},1 wk ahead inc death,2025-01-11,1,point,NA,3",
    ]
    return "forecast_date,target,target_end_date,location,type,quantile,value\n" + "\n".join(rows)


def test_a_legacy_forecast_made_on_sunday_joins_mondays_round(hub, saved):
    result = hubcore.import_data(hub, saved(legacy(), "2025-01-05-old-model.csv"))
    rows = hubcore.read_forecasts(hub)
    assert result.files[-1] == "model-output/old-model/2025-01-06-old-model.csv"
    assert set(zip(rows["location"], rows["horizon"], strict=True)) == {("01", 1)}
    assert rows["output_type"].value_counts().to_dict() == {"quantile": 23, "median": 1}
    assert hubcore.validate(hub).ok


def test_an_invalid_or_clashing_forecast_is_not_written(hub, saved):
    with pytest.raises(HubcoreError, match="value_col_non_desc"):
        hubcore.import_data(hub, saved(legacy(sign=-1)), model_id="a-b")
    assert not contents(hub / "model-output")
    hubcore.import_data(hub, saved(legacy()), model_id="a-b")
    with pytest.raises(HubcoreError, match="force=True"):
        hubcore.import_data(hub, saved(legacy(sign=2)), model_id="a-b")


@pytest.mark.parametrize("heading", ["{p}", "q{p}", "{percent:g}%", "p{percent:g}"])
def test_a_wide_forecast_is_read_by_its_headings(hub, saved, heading):
    header = ",".join(heading.format(p=p, percent=100 * p) for p in USUAL_LEVELS)
    file = saved(f"horizon,{header}\n3,{','.join(map(str, range(23)))}\n", "Cragfell 2025-01-06.csv")
    rows = hubcore.import_data(hub, file, model_id="a-b").rows
    assert dict(zip(rows["output_type_id"], rows["value"], strict=True)) == dict(
        zip(USUAL_LEVELS, range(23), strict=True)
    )
    assert (rows["location"][0], str(rows["target_end_date"][0])) == ("03", "2025-01-09")


def test_a_real_legacy_file_keeps_its_values(paper_hub):
    file = SHARED / "data/us-hosp/raw/2022-07-11-COVIDhub_CDC-ensemble.csv"
    rows = hubcore.import_data(paper_hub("us-covid"), file, skip_unknown=True, dry_run=True).rows
    raw = pd.read_csv(file, dtype={"location": str}).query(
        "type == 'quantile' and target.str.contains('hosp')"
    )
    raw = raw[~raw["location"].isin(["60", "66", "69", "78"])]
    assert rows["value"].tolist() == raw["value"].tolist()
    assert rows["horizon"].tolist() == [int(target.split()[0]) for target in raw["target"]]


def test_real_county_files_match_their_published_tables(paper_hub):
    hub, folder = paper_hub("ca-counties"), SHARED / "data/ca-counties"
    census = folder / "raw/COVID_hospital_census_head.csv"
    rows = hubcore.import_data(hub, census, signal="census", dry_run=True).rows
    published = pd.read_parquet(folder / "hospital_census.parquet").astype({"date": "datetime64[ns]"})
    both = rows.merge(published, on=["location", "date"])
    assert len(both) == len(rows) == 3012 and (both["value_x"] == both["value_y"]).all()
    wide = folder / "raw/COVIDNearTerm_Alameda_2021-08-26.csv"
    rows = hubcore.import_data(hub, wide, model_id="raw-nearterm", dry_run=True).rows
    first = rows[rows["horizon"] == 1]
    assert first["value"].tolist() == pd.read_csv(wide, index_col=0).loc["2021-08-27"].tolist()
    assert set(rows["location"]) == {"06001"}


def test_a_first_vintage_makes_the_hub_versioned(tmp_path, saved):
    days = pd.date_range("2025-01-01", "2025-02-10")
    hubcore.init(tmp_path / "new", saved("date,a,b\n" + "".join(f"{d:%F},1,2\n" for d in days)))
    hubcore.import_data(tmp_path / "new", saved("date,a\n2025-02-10,5\n2025-02-11,6\n"), as_of="2025-02-12")
    hub = tmp_path / "new"
    assert known(hub, days[-1])["a"].iloc[-1] == 1 and known(hub)["a"].iloc[-2] == 5
    assert json.loads((hub / "hub-config/target-data.json").read_text())["time-series"] == {"versioned": True}
    assert hubcore.validate(hub).ok


def wide_forecast(*targets):
    header = ",".join(["target", "location", "date", *map(str, USUAL_LEVELS)])
    rows = (
        ",".join([target, "01", "2025-02-25", *[str(n)] * len(USUAL_LEVELS)])
        for n, target in enumerate(targets)
    )
    return "\n".join([header, *rows])


@pytest.mark.parametrize("wanted", ["Inc Hosp", "1 day ahead inc hosp"])
def test_a_wide_forecast_needs_no_flags_and_keeps_to_its_target(hub, saved, wanted):
    done = hubcore.import_data(hub, saved(wide_forecast("inc death", wanted), "2025-02-24-team-wide.csv"))
    assert "model-output/team-wide/2025-02-24-team-wide.csv" in done.files
    assert done.rows["value"].tolist() == [1] * len(USUAL_LEVELS)
    with pytest.raises(HubcoreError, match="forecasts 'inc death', and the hub asks for 'inc hosp'"):
        hubcore.import_data(hub, saved(wide_forecast("inc death"), "2025-02-24-team-other.csv"))


def test_dates_that_validation_would_refuse_draw_a_warning(cli, hub, saved):
    (hub / "hub-config/hubcore.yml").unlink()
    flags = ("--hub", hub, "--as-of", "2025-04-07")
    assert not cli("import", saved(LAYOUTS["long"]), *flags).stderr
    assert hubcore.validate(hub).ok
    done = cli("import", saved("date,location,value\n2025-04-01,01,5\n"), *flags)
    assert "does not list some dates (2025-04-01" in done.stderr
    assert not hubcore.validate(hub).ok


def test_a_formula_without_a_result_is_not_a_silent_gap(cli, hub, tmp_path):
    rows = pd.DataFrame({"date": "2025-03-29", "location": ["01", "02"], "value": ["=1+2", 4]})
    rows.to_excel(tmp_path / "data.xlsx", index=False, engine="openpyxl")
    done = cli("import", tmp_path / "data.xlsx", "--hub", hub, "--signal", "x", "--dry-run")
    assert "the one in C2 were never computed" in done.stderr
