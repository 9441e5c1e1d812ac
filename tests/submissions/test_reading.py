import datetime as dt
import errno
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubcore
from hubcore.errors import ReadFailure
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.observations.vintages import Vintages
from hubcore.submissions import batches
from hubcore.submissions.reader import Reader
from hubcore.tables.keys import group_codes, match_rows
from support.shared import FLUSIGHT, SHARED, needs_shared
from support.tiny_hub import ROUNDS, make_tiny_hub, observations, quantile_rows, submit


@pytest.fixture
def hub(tmp_path):
    return make_tiny_hub(tmp_path / "hub")


def retyped(rows):
    """As a careless writer might type the columns."""
    types = {"horizon": float, "location": int, "output_type_id": "float32", "target": "category"}
    return rows.astype(types).assign(reference_date=pd.to_datetime(rows.reference_date))


WRITERS = {
    "reordered.csv": lambda rows, path: rows[rows.columns[::-1]].to_csv(path, index=False, quoting=1),
    "windows.csv": lambda rows, path: rows.to_csv(
        path, index=False, encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "padded.csv": lambda rows, path: rows.map(lambda cell: f" {cell} ").to_csv(path, index=False),
    "scientific.csv": lambda rows, path: rows.assign(value=rows.value.map("{:.6e}".format)).to_csv(path),
    "retyped.csv": lambda rows, path: retyped(rows).to_csv(path, index=False),
    "retyped.parquet": lambda rows, path: retyped(rows).to_parquet(path),
    "bytes.parquet": lambda rows, path: rows.assign(location=rows.location.str.encode("utf-8")).to_parquet(
        path
    ),
    "retyped.arrow": lambda rows, path: pyarrow.feather.write_feather(
        pa.Table.from_pandas(retyped(rows)), path
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_form_of_a_submission_reads_the_same(hub, form, caplog):
    rows = quantile_rows(ROUNDS[0])
    path = submit(hub, "a-b", rows)
    expected = hubcore.read_forecasts(hub)
    path.unlink()
    WRITERS[form](rows, path.with_suffix("." + form.split(".")[1]))
    pd.testing.assert_frame_equal(hubcore.read_forecasts(hub), expected)
    assert expected.value.tolist() == rows.value.tolist()
    assert not caplog.text


def test_a_linked_submission_is_not_read_from_outside(hub, tmp_path, caplog):
    submit(hub, "a-b", quantile_rows(ROUNDS[0]))
    path = submit(hub, "c-d", quantile_rows(ROUNDS[0]))
    path.symlink_to(path.rename(tmp_path / "secret.csv"))
    assert set(hubcore.read_forecasts(hub).model_id) == {"a-b"}
    assert "leads outside the hub" in caplog.text


def test_a_partitioned_time_series_reads_like_a_single_file(hub):
    expected = hubcore.read_observations(hub, as_of="2024-02-07")
    (hub / "target-data/time-series.csv").unlink()
    observations().to_parquet(hub / "target-data/time-series", partition_cols=["target", "location"])
    pd.testing.assert_frame_equal(hubcore.read_observations(hub, as_of="2024-02-07"), expected)
    assert expected.index[-1] == pd.Timestamp("2024-02-03")


@needs_shared
def test_all_files_of_the_untouched_flusight_round_are_read(caplog):
    rows = hubcore.read_forecasts(FLUSIGHT, where="reference_date=2025-01-11")
    files = [*FLUSIGHT.glob("model-output/*/2025-01-11-*")]
    assert rows.model_id.nunique() == len(files) == 51
    assert len(rows) == sum(
        len(pd.read_csv(f, dtype=str) if f.suffix == ".csv" else pd.read_parquet(f)) for f in files
    )
    assert {"0200", "ak_s1"} <= set(rows.output_type_id)
    assert rows[rows.target.str.startswith("peak")].horizon.isna().all()
    assert not caplog.text


@needs_shared
def test_the_config_of_every_conformance_hub_is_read():
    hubs = [
        path.parents[1]
        for path in SHARED.glob("conformance/hubs/*/hub-config/tasks.json")
        if "error" not in str(path)
    ]
    configs = [Hub(hub).config for hub in hubs]
    assert all(config.round_by_id and config.targets for config in configs)
    assert {config.version[0] for config in configs} >= {2, 3, 4, 5, 6}


@given(st.integers(0, 2**32 - 1), st.integers(0, 12))
def test_what_was_known_on_a_day_equals_a_plain_filter(seed, cut):
    rng, start = np.random.default_rng(seed), pd.Timestamp("2024-01-01")
    rows = pd.DataFrame(
        {
            "location": rng.choice(["a", "b"], 40),
            "date": start + pd.to_timedelta(rng.integers(0, 8, 40), "D"),
            "as_of": start + pd.to_timedelta(rng.integers(0, 12, 40), "D"),
            "value": rng.choice([1.0, 2.0, np.nan], 40),
        }
    ).drop_duplicates(["location", "date", "as_of"])
    day = start + dt.timedelta(cut)
    known = rows[(rows.as_of <= day) & (rows.date <= rows.as_of)].sort_values("as_of")
    expected = (
        known.drop_duplicates(["location", "date"], keep="last")
        .dropna()
        .set_index(["date", "location"])
        .value
    )
    assert (
        Vintages(rows, "x", is_log=True).known_by(day.date()).stack().dropna().to_dict() == expected.to_dict()
    )


@given(st.lists(st.tuples(st.sampled_from(["x", "y", None]), st.sampled_from([1.0, 2.0, None])), min_size=2))
def test_grouping_and_matching_agree_with_tuples(pairs):
    rows = pd.DataFrame(pairs, columns=["a", "b"]).astype({"a": "category", "b": float})
    groups, first = group_codes(rows, ["a", "b"])
    assert first[groups].tolist() == [pairs.index(pair) for pair in pairs]
    half = len(pairs) // 2
    last = {pair: position for position, pair in enumerate(pairs[:half])}
    assert match_rows(rows, rows[:half], ["a", "b"]).tolist() == [last.get(pair, -1) for pair in pairs]


def test_a_csv_cut_at_any_byte_gives_whole_forecasts_or_is_named(hub):
    data = submit(hub, "a-b", quantile_rows(ROUNDS[0], 200.5)).read_bytes()
    own, file = Reader.of(Hub(hub).config), SubmissionFile(ROUNDS[0], "a-b", "a-b.csv")
    whole, kept = own.read([(file, data)])[0], 0
    for size in range(len(data) - 400, len(data)):
        rows, warnings = own.read([(file, data[:size])])
        assert bool(len(rows)) != any("a-b.csv" in warning for warning in warnings)
        assert len(rows) % 5 == 0
        np.testing.assert_allclose(
            rows.value, whole.value[: len(rows)], atol=1
        )  # decimals can be lost unseen
        kept += bool(len(rows))
    assert kept < 12


@given(st.sampled_from(["csv", "parquet", "arrow"]), st.integers(0, 2**32 - 1))
def test_random_damage_to_one_file_never_stops_scoring(tmp_path_factory, extension, seed):
    hub, rng = make_tiny_hub(tmp_path_factory.mktemp("hub")), np.random.default_rng(seed)
    submit(hub, "a-good", quantile_rows(ROUNDS[0]))
    path = submit(hub, "b-damaged", quantile_rows(ROUNDS[0]))
    path = path.rename(path.with_suffix(f".{extension}"))
    WRITERS[f"retyped.{extension}"](quantile_rows(ROUNDS[0]), path)
    data = np.frombuffer(path.read_bytes(), np.uint8).copy()
    data[rng.integers(len(data), size=2)] = rng.choice(list(b"9,\n\xff\x00-"), 2)
    path.write_bytes(data.tobytes())
    assert hubcore.score(hub, baseline="a-good").set_index("model_id")["count"]["a-good"] == 9


def test_a_date_centuries_away_costs_only_its_file(hub, caplog):
    submit(hub, "a-good", quantile_rows(ROUNDS[0]))
    submit(hub, "b-far", quantile_rows(ROUNDS[0]).assign(target_end_date="9999-01-01"))
    assert hubcore.score(hub).model_id.tolist() == ["a-good"]
    assert "b-far.csv: it has a date that lies centuries away" in caplog.text


def test_one_defect_in_many_files_is_one_warning_with_a_count(hub, caplog, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 1)  # each file is a batch of its own
    for round_id in ROUNDS[:3]:
        submit(hub, "a-good", quantile_rows(round_id))
        path = submit(hub, "b-misnamed", quantile_rows(round_id))
        path.rename(path.with_stem(f"{path.stem}-old"))
        submit(hub, "c-no_value", quantile_rows(round_id).drop(columns="value"))
        submit(hub, "d-twice", pd.concat([quantile_rows(round_id)] * 2))
    assert hubcore.score(hub).model_id.tolist() == ["a-good"]
    for model in ("b-misnamed", "c-no_value", "d-twice"):
        (warning,) = [text for text in caplog.messages if model in text]
        assert warning.startswith("Skipped 3 files")


@pytest.mark.parametrize("command", [hubcore.read_forecasts, hubcore.score])
@pytest.mark.parametrize("call", ["scandir", "read_bytes"])
def test_a_folder_or_file_that_cannot_be_read_is_no_missing_model(hub, monkeypatch, command, call):
    submit(hub, "a-good", quantile_rows(ROUNDS[0]))
    submit(hub, "b-locked", quantile_rows(ROUNDS[0]))
    owner = os if call == "scandir" else Path
    original = getattr(owner, call)

    def refuse(path):
        if "model-output/b-locked" in str(path):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return original(path)

    monkeypatch.setattr(owner, call, refuse)
    with pytest.raises(ReadFailure, match=r"b-locked.*Permission denied"):
        command(hub)


def test_a_file_and_a_table_are_respelt_alike(hub):
    rows = quantile_rows(ROUNDS[0])
    submit(hub, "a-plain", rows)
    levels = rows.output_type_id.astype("float32").astype(float)
    odd = rows.assign(location=rows.location.astype(int), output_type="Quantile", output_type_id=levels)
    submit(hub, "b-odd", odd)
    hubcore.import_data(hub, odd, model_id="c-table")
    plain, *others = (
        part.drop(columns="model_id").reset_index(drop=True)
        for _, part in hubcore.read_forecasts(hub).groupby("model_id")
    )
    assert [part.equals(plain) for part in others] == [True, True]
