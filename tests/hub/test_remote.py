"""A hub in a bucket gives what its clone gives, and downloads only what it must."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import hubcore
from hubcore.errors import ReadFailure
from hubcore.hub import remote
from hubcore.hub.hub import open_hub
from support.bucket import Server, converted
from support.hubs import put
from support.kept_hubs import final, releases
from support.tiny_hub import QUANTILE, ROUNDS, make_tiny_hub, quantile_rows, sample_rule, submit

MODELS = {"a-one": 90, "b-two": 110, "c-three": 140, "d-four": 70}
ONE_FILE = f"model-output/b-two/{ROUNDS[1]}-b-two.parquet"


@pytest.fixture(scope="module")
def server():
    started = Server()
    yield started
    started.stop()


@pytest.fixture(autouse=True)
def s3(server, monkeypatch, tmp_path):
    for name, value in server.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("HUBCORE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(remote, "SETTLING_SECONDS", 0)
    server.downloads, server.signed, server.spoil = [], [], None
    return server


def with_teams(hub, models=MODELS, rounds=ROUNDS[:4]):
    for model_id in models:
        for round_id in rounds:
            submit(hub, model_id, quantile_rows(round_id, MODELS[model_id]))
    return hub


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    periods = "periods: {validation: {end: 2024-02-10}, test: {start: 2024-02-17}}"
    return with_teams(make_tiny_hub(tmp_path_factory.mktemp("clone") / "hub", settings=periods))


@pytest.fixture(scope="module")
def address(server, clone):
    return f"s3://{server.upload(clone, 'some/folder')}"


@pytest.fixture
def small(tmp_path):
    return with_teams(make_tiny_hub(tmp_path / "hub"), ["a-one", "b-two"], ROUNDS[:2])


def submissions_in(keys):
    return sorted(key.rpartition("/")[2] for key in keys if "model-output/" in key)


@pytest.mark.parametrize(
    "command",
    [
        "score --baseline a-one --format csv",
        "select",
        "analyze ranks --format csv",
        f"template {ROUNDS[0]}",
        "rounds list",
        "exceedance my-paths --plugin sarix --threshold 100 --within 14",
        "adopt --dry-run",
        "validate",
        "validate model-output/b-two hub-config/tasks.json",
    ],
)
def test_a_command_prints_what_it_prints_on_a_clone(cli, s3, clone, address, command):
    expected, found = (cli(*command.split(), "--hub", hub) for hub in (clone, address))
    assert expected.stdout
    assert (found.exit_code, found.stdout, found.stderr) == (
        expected.exit_code,
        expected.stdout,
        expected.stderr,
    )
    assert s3.downloads
    assert not s3.signed


@pytest.mark.parametrize(
    "call",
    [
        hubcore.read_forecasts,
        hubcore.read_observations,
        lambda hub: hubcore.backtest(hub, "baseline", where=f"reference_date={ROUNDS[2]}"),
        lambda hub: hubcore.backtest(hub, "median", at="2024-02-16"),
        lambda hub: hubcore.validate(
            hub, forecasts=quantile_rows(ROUNDS[0]).assign(model_id="a-one")
        ).to_frame(),
    ],
)
def test_a_function_returns_what_it_returns_on_a_clone(clone, address, call):
    pd.testing.assert_frame_equal(call(address), call(clone))


def test_plot_and_report_draw_what_they_draw_on_a_clone(clone, address, tmp_path):
    where = "model_id=b-two"
    assert hubcore.plot(address, where=where).to_json() == hubcore.plot(clone, where=where).to_json()
    pages = [hubcore.build_report(hub, out=tmp_path / name) for name, hub in (("a", clone), ("b", address))]
    assert pages[0].read_text() == pages[1].read_text()  # it names its data files by their digest


def test_dated_snapshots_are_found_and_read(s3, tmp_path):
    hub = make_tiny_hub(tmp_path / "hub")
    put(hub, "target-data/time-series.csv", final())
    for day, rows in releases().items():
        put(hub, f"auxiliary-data/archive/cases_{day:%Y-%m-%d}.csv", rows)
    found = hubcore.backtest(f"s3://{s3.upload(hub)}", "baseline")
    pd.testing.assert_frame_equal(found, hubcore.backtest(hub, "baseline"))
    assert sum("archive" in key for key in s3.downloads) == len(releases())


def test_a_filter_decides_what_is_downloaded_and_nothing_is_downloaded_twice(s3, address):
    hubcore.read_forecasts(address, where=["model_id=b-two", f"reference_date={ROUNDS[1]}"])
    assert submissions_in(s3.downloads) == [f"{ROUNDS[1]}-b-two.parquet"]
    assert not any("target-data/" in key or "/raw/" in key for key in s3.downloads)
    hubcore.score(address, where="model_id=b-two")
    assert sum("b-two" not in name for name in submissions_in(s3.downloads)) <= 2  # what inference samples
    hubcore.score(address, where="model_id=b-two")
    assert len(s3.downloads) == len(set(s3.downloads))


def test_the_added_columns_do_not_name_samples(s3, tmp_path):
    hub = make_tiny_hub(tmp_path / "hub", output_types={"quantile": QUANTILE, "sample": sample_rule()})
    rows = quantile_rows(ROUNDS[0]).assign(output_type="sample")
    submit(hub, "a-one", rows.assign(run=rows.output_type_id * 1000, output_type_id=None))
    pd.testing.assert_frame_equal(
        hubcore.read_forecasts(f"s3://{s3.upload(hub)}"), hubcore.read_forecasts(hub)
    )


def test_changed_added_and_removed_files_show(s3, small):
    bucket = s3.upload(small)
    hubcore.read_forecasts(f"s3://{bucket}")
    s3.put(
        f"{bucket}/{ONE_FILE}", converted(submit(small, "b-two", quantile_rows(ROUNDS[1], locations=["01"])))
    )
    added = submit(small, "c-three", quantile_rows(ROUNDS[0]))
    s3.put(f"{bucket}/model-output/c-three/{added.stem}.parquet", converted(added))
    for file in list((small / "model-output/a-one").iterdir()):
        s3.delete(f"{bucket}/model-output/a-one/{file.stem}.parquet")
        s3.delete(f"{bucket}/raw/model-output/a-one/{file.name}")
        file.unlink()
    s3.downloads.clear()
    pd.testing.assert_frame_equal(hubcore.read_forecasts(f"s3://{bucket}"), hubcore.read_forecasts(small))
    assert submissions_in(s3.downloads) == [f"{ROUNDS[0]}-c-three.parquet", f"{ROUNDS[1]}-b-two.parquet"]


def test_a_change_that_keeps_size_and_second_shows(s3, small, monkeypatch):
    monkeypatch.setattr(remote, "SETTLING_SECONDS", 3600)
    bucket = s3.upload(small, convert=False)
    hubcore.read_forecasts(f"s3://{bucket}")
    file = submit(small, "b-two", quantile_rows(ROUNDS[1], 120))
    s3.put(f"{bucket}/{file.relative_to(small).as_posix()}", file.read_bytes())
    pd.testing.assert_frame_equal(hubcore.read_forecasts(f"s3://{bucket}"), hubcore.read_forecasts(small))


def refuse(response):
    response.status_code = 403
    response.set_data(b"<Error><Code>AccessDenied</Code></Error>")


def cut(response):
    response.response = [response.get_data()[:100]]  # the header still promises the whole


def shorten(response):
    response.set_data(response.get_data()[:100])


@pytest.mark.parametrize("spoil", [refuse, cut, shorten])
def test_a_failed_download_is_an_error_and_is_not_kept(s3, clone, address, spoil):
    s3.spoil = lambda key, response: key.endswith(ONE_FILE) and spoil(response)
    with pytest.raises(ReadFailure, match=f"{address}/{ONE_FILE}: cannot be downloaded"):
        hubcore.score(address)
    s3.spoil = None
    pd.testing.assert_frame_equal(hubcore.score(address), hubcore.score(clone))


def test_a_file_that_ends_in_the_mark_is_whole(s3, small):
    bucket = s3.upload(small)
    s3.put(f"{bucket}/notes.bin", b"ends in \xa5")
    assert open_hub(f"s3://{bucket}").read("notes.bin") == b"ends in \xa5"


@pytest.mark.parametrize("key", ["hub-config/admin.json", "target-data/time-series.csv", "a-one.yml"])
def test_a_failed_download_of_config_data_or_metadata_stops_a_report(s3, address, key, tmp_path):
    s3.spoil = lambda asked, response: asked.endswith(key) and refuse(response)
    with pytest.raises(ReadFailure, match=key):
        hubcore.build_report(address, out=tmp_path / "site")


def test_an_original_without_a_conversion_is_named(s3, small, caplog):
    bucket = s3.upload(small)
    s3.delete(f"{bucket}/{ONE_FILE}")
    hubcore.read_forecasts(f"s3://{bucket}")
    assert f"no converted copy of model-output/b-two/{ROUNDS[1]}-b-two.csv" in caplog.text


def test_keys_that_lead_out_of_the_mirror_are_skipped(s3, small, tmp_path, caplog):
    bucket = s3.upload(small)
    s3.put_at_any_key(f"{bucket}/model-output/../../../../outside.csv", b"x")
    pd.testing.assert_frame_equal(hubcore.read_forecasts(f"s3://{bucket}"), hubcore.read_forecasts(small))
    assert "outside.csv: its key" in caplog.text
    assert not list(tmp_path.rglob("outside.csv"))


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "forecast my-baseline --plugin baseline",
        "ensemble my-median --plugin median",
        "adopt --force",
        "update",
        "import data.csv",
        "rounds add --count 1",
        "report",
        "validate --since main",
    ],
)
def test_a_command_that_writes_or_asks_git_needs_a_clone(cli, address, command):
    result = cli(*command.split(), "--hub", address)
    assert result.exit_code == 2
    assert f"{address} can only be read" in result.stderr
    assert "needs a clone" in result.stderr


def test_messages_name_the_address(cli, s3, tmp_path):
    bucket = s3.upload(make_tiny_hub(tmp_path / "hub"))
    with pytest.raises(hubcore.HubcoreError, match=f"^s3://{bucket}/model-output: holds no submission"):
        hubcore.read_forecasts(f"s3://{bucket}")
    s3.put(f"{bucket}/target-data/time-series.csv", b"\x1f\x8b packed")
    with pytest.raises(hubcore.HubcoreError, match=f"s3://{bucket}/target-data/time-series.csv"):
        hubcore.read_observations(f"s3://{bucket}")
    for wrong, cause in [
        (f"s3://{bucket}/target-data", "is not a hub"),
        ("s3://no-such-bucket", "is not a hub"),
        (f"s3://{bucket}/../other", "is not an address"),
    ]:
        assert f"{wrong} {cause}" in cli("score", "--hub", wrong).stderr


def test_a_repository_around_the_cache_is_not_consulted(clone, address, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/.git").write_text("git fails on this")
    pd.testing.assert_frame_equal(hubcore.backtest(address, "median"), hubcore.backtest(clone, "median"))


@pytest.mark.parametrize("megabytes", [0, 0.02])
def test_the_cache_keeps_its_limit(cli, clone, address, tmp_path, megabytes):
    (tmp_path / "temp").mkdir()
    done = subprocess.run(
        [sys.executable, "-m", "hubcore", "score", "--hub", address, "--format", "csv", "--jobs", "2"],
        env=os.environ | {"HUBCORE_CACHE_MB": str(megabytes), "TMPDIR": str(tmp_path / "temp")},
        capture_output=True,
        text=True,
        check=True,
    )
    assert sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) <= megabytes * 1e6
    assert not list((tmp_path / "temp").iterdir())
    # This reads the mirror that the limit has thinned out.
    assert cli("score", "--hub", address, "--format", "csv").stdout == done.stdout
    assert cli("score", "--hub", clone, "--format", "csv").stdout == done.stdout


def test_credentials_are_used_only_on_request(s3, address, monkeypatch):
    asked, connect = [], remote.fs.S3FileSystem

    def anonymously(**options):
        asked.append(options["anonymous"])
        return connect(**options | {"anonymous": True})

    monkeypatch.setattr(remote.fs, "S3FileSystem", anonymously)
    monkeypatch.delenv("HUBCORE_S3_CREDENTIALS")
    hubcore.template(address, ROUNDS[0])
    monkeypatch.setenv("HUBCORE_S3_CREDENTIALS", "1")
    hubcore.template(address, ROUNDS[0])
    assert asked == [True, False]
