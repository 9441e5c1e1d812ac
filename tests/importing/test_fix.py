import io
import json

import pandas as pd
import pytest

import hubcore
from hubcore import HubcoreError
from support.onboarding import copy_example
from support.shared import FLUSIGHT, ROOT, needs_shared

NAME = "2025-01-06-sim-trend.csv"
ROWS = pd.read_csv(ROOT / "model-output/sim-trend" / NAME, dtype={"location": str}).head(46)
ROWS["value"] += 0.123456789012
CLEAN = ROWS.to_csv(index=False, lineterminator="\n")


def csv(rows=ROWS, **options):
    return rows.to_csv(**{"index": False} | options).encode()


def workbook():
    ROWS.astype({"location": int, "reference_date": "datetime64[ns]"}).to_excel(
        stream := io.BytesIO(), index=False
    )
    return stream.getvalue()


def with_dates(pattern):
    return ROWS.assign(
        **{n: pd.to_datetime(ROWS[n]).dt.strftime(pattern) for n in ROWS if n.endswith("date")}
    )


DAMAGED = {
    "semicolons and decimal commas": lambda: csv(sep=";", decimal=","),
    "utf-16": lambda: CLEAN.encode("utf-16"),
    "dates that only the name settles": lambda: csv(with_dates("%d/%m/%Y")),
    "title": lambda: b"Our forecast\n\n" + csv(),
    "index": lambda: csv(index=True),
    "workbook": workbook,
    "padded levels": lambda: csv(ROWS.assign(output_type_id=ROWS["output_type_id"].map("{:.3f}".format))),
    "noisy levels": lambda: csv(ROWS.assign(output_type_id=ROWS["output_type_id"] * 3 / 10 / 0.3)),
    "lost zeros": lambda: csv(ROWS.astype({"location": int, "horizon": float})),
    "case and names": lambda: csv(
        ROWS.assign(output_type="Quantile", location="Alderport").rename(columns=str.upper)
    ),
    "model column": lambda: csv(ROWS.assign(model_id="sim-trend")),
}


@pytest.mark.parametrize("damage", DAMAGED)
def test_the_copy_is_the_clean_file_and_the_original_stays(tmp_path, damage):
    (original := tmp_path / NAME).write_bytes(data := DAMAGED[damage]())
    result = hubcore.fix(ROOT, original, out=tmp_path / "fixed")
    assert result.path.read_text() == CLEAN
    assert result.changes and not result.problems and original.read_bytes() == data


def test_column_types_of_parquet_are_repaired(tmp_path):
    types = {"reference_date": "datetime64[ns]", "location": int, "horizon": float, "target": "category"}
    rows = ROWS.astype(types | {"output_type_id": "float32", "value": "float32"})
    rows.to_parquet(original := tmp_path / NAME.replace("csv", "parquet"))
    result = hubcore.fix(ROOT, original, out=tmp_path / "fixed")
    fixed = pd.read_parquet(result.path)
    assert not result.problems and fixed["output_type_id"].equals(ROWS["output_type_id"])
    assert fixed["value"].equals(rows["value"].astype(float))


def test_wrong_values_are_reported_and_not_changed(cli, tmp_path):
    crossing = ROWS.assign(value=ROWS["value"].to_numpy()[::-1])
    (original := tmp_path / NAME).write_bytes(csv(crossing, sep=";"))
    done = cli("fix", original, "--hub", ROOT, "--out", tmp_path / "fixed")
    assert done.exit_code == 1 and "semicolons" in done.stdout and "value_col_non_desc" in done.stdout
    assert pd.read_csv(tmp_path / "fixed" / NAME)["value"].equals(pd.read_csv(original, sep=";")["value"])


def test_a_value_with_two_meanings_is_not_guessed(tmp_path):
    (original := tmp_path / NAME).write_bytes(
        csv(ROWS.head(1).assign(output_type="mean", output_type_id=None, value="1,234"))
    )
    with pytest.raises(HubcoreError, match="`decimal="):
        hubcore.fix(ROOT, original, out=tmp_path / "fixed")


def test_sample_ids_stay_apart(tmp_path):
    hub = copy_example(tmp_path)
    tasks = json.loads((hub / "hub-config/tasks.json").read_text())
    samples = tasks["rounds"][0]["model_tasks"][0]["output_type"]["sample"]["output_type_id_params"]
    samples |= {"type": "character", "max_length": 5, "min_samples_per_task": 2}
    (hub / "hub-config/tasks.json").write_text(json.dumps(tasks))
    rows = ROWS.head(2).assign(output_type="sample", output_type_id=["0.5", "0.50"])
    (original := tmp_path / NAME).write_bytes(csv(rows, sep=";"))
    assert hubcore.fix(hub, original, out=tmp_path / "fixed").path.read_text() == csv(rows).decode()


def test_a_valid_file_gets_no_copy_and_no_file_is_replaced(tmp_path):
    assert hubcore.fix(ROOT, f"model-output/sim-trend/{NAME}", out=tmp_path).path is None
    (original := tmp_path / NAME).write_bytes(csv(sep=";"))
    with pytest.raises(HubcoreError, match="is the original"):
        hubcore.fix(ROOT, original, out=tmp_path, force=True)
    (tmp_path / "fixed").mkdir()
    (tmp_path / "fixed" / NAME).write_text("mine")
    with pytest.raises(HubcoreError, match="force=True"):
        hubcore.fix(ROOT, original, out=tmp_path / "fixed")


@needs_shared
def test_a_real_submission_comes_back_from_a_german_spreadsheet(tmp_path):
    real = FLUSIGHT / "model-output/FluSight-ensemble/2025-01-11-FluSight-ensemble.csv"
    rows = pd.read_csv(real, dtype=str)
    german = rows.replace(
        {r"^0(\d)$": r"\1", r"^(\d+)\.(\d+)": r"\1,\2", r"^(\d{4})-(\d\d)-(\d\d)$": r"\3.\2.\1"}, regex=True
    )
    german.to_csv(tmp_path / real.name, sep=";", index=False)
    fixed = pd.read_csv(hubcore.fix(FLUSIGHT, tmp_path / real.name, out=tmp_path / "fixed").path, dtype=str)
    current = rows["target"] != "peak week inc flu hosp"  # the config no longer lists those dates
    assert fixed[current].equals(rows[current])


def test_row_numbers_without_a_heading_are_dropped(tmp_path):
    header, *lines = CLEAN.splitlines()
    numbered = (f'"{number}",{line}' for number, line in enumerate(lines, 1))  # as R's write.table does
    (tmp_path / NAME).write_text("\n".join([header, *numbered]))
    assert (
        hubcore.fix(copy_example(tmp_path), tmp_path / NAME, out=tmp_path / "out").path.read_text() == CLEAN
    )


@pytest.mark.parametrize(
    ("name", "data"),
    [
        (NAME, csv(ROWS.assign(target_end_date=with_dates("%m/%d/%Y")["target_end_date"]))),
        (NAME, csv(ROWS.assign(output_type="Quantile"))),
        (NAME, csv(ROWS.assign(target=" inc hosp"))),
        (NAME, csv(ROWS.assign(model_id="sim-trend"))),
        (NAME, csv(ROWS.rename(columns={"value": "Value"}))),
        (NAME.replace("csv", "xlsx"), workbook()),
    ],
    ids=["dates", "case", "spaces", "model_id", "heading", "format"],
)
def test_validate_points_to_fix_and_then_passes_the_copy(cli, tmp_path, monkeypatch, name, data):
    monkeypatch.chdir(hub := copy_example(tmp_path))
    (original := hub / "model-output/sim-trend" / name).parent.mkdir()
    original.write_bytes(data)
    assert f"`hubcore fix model-output/sim-trend/{name}`" in cli("validate", original).stdout
    assert cli("fix", original).exit_code == 0
    assert (hub / "fixed" / NAME).read_text() == CLEAN
    for path in (f"fixed/{NAME}", "fixed"):
        done = cli("validate", path)
        assert done.exit_code == 0
        assert "Move it to model-output/sim-trend." in done.stdout
