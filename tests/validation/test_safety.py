"""Submissions come from strangers: nothing leads outside the hub, and their text stays text."""

import http.server
import json
import os
import re
import subprocess
import sys
import threading

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from markdown_it import MarkdownIt

import hubcore
from hubcore.tables.files import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS
from support import small_hub as small
from support.hubs import put
from support.small_hub import METADATA, PATH, as_csv, configure, failures, valid_rows

HOSTILE = [
    "\n::add-mask::x",
    "\r::stop-commands::x",
    "##[error]x",
    "\x1b]0;title\x07\x9b2J\u202e",
    "`[a](http://example.org)` <img src=x> @team",
    "%0A::error::x",
]


@pytest.mark.parametrize("form", ["text", "json", "github", "markdown"])
def test_submitted_text_stays_text(cli, hub, form):
    for number, text in enumerate(HOSTILE):
        model = f"team-m{number}"
        rows = valid_rows()
        rows[0]["location"] = text
        put(hub, PATH.replace("team-model", model), as_csv(rows))
        put(hub, f"model-metadata/{model}.yml", {"model_id": model, text: 1})
        put(hub, f"model-output/{text.replace('/', '')}.csv", "x")
    schema = {"properties": {"model_id": {}}, "additionalProperties": {"type": "string"}}
    put(hub, "hub-config/model-metadata-schema.json", schema)
    output = cli("validate", "--hub", hub, "--format", form).stdout
    assert "add-mask" in output
    assert all(character.isprintable() or character == "\n" for character in output)
    assert "##[" not in output
    commands = [line for line in output.splitlines() if line.lstrip().startswith("::")]
    assert bool(commands) == (form == "github")
    assert all(re.match(r"::error file=[^:,]+(,line=\d+)?,title=\w+::", line) for line in commands)
    if form == "github":
        assert "%250A" in output
    if form == "markdown":
        prose = re.sub(r"<code>.*?</code>", "", MarkdownIt().render(output))
        assert not re.search("<a|<img|@team|example.org", prose)
    if form == "json":
        assert any("##[error]x" in file["path"] for file in json.loads(output)["files"])


@pytest.mark.parametrize(
    "link", [PATH, "model-output/team-model", "model-output", METADATA, "target-data/time-series.csv"]
)
@pytest.mark.parametrize("place", ["../outside", ".git/private"])
def test_a_link_is_refused_and_never_read(cli, hub, link, place):
    put(hub, PATH, "secret,cells\n")
    put(hub, METADATA, "model_id: secret")
    put(hub, "target-data/time-series.csv", "secret,cells\n")
    (hub / ".git").mkdir()
    (hub / link).rename(hub / place)
    (hub / link).symlink_to(hub / place)
    files = json.loads(cli("validate", "--hub", hub, "--format", "json").stdout)["files"]
    (report,) = [json.dumps(file) for file in files if file["path"] == link]
    assert "symbolic link" in report
    assert "secret" not in report


def test_a_pipe_is_not_opened(hub):
    (hub / PATH).parent.mkdir(parents=True)
    os.mkfifo(hub / PATH)
    assert list(failures(hubcore.validate(hub))) == ["file_exists"]


@pytest.mark.parametrize("path", ["../outside.csv", "model-output/../../outside.csv", "{parent}/outside.csv"])
def test_a_path_outside_the_hub_is_unusable_input(hub, path):
    put(hub, "../outside.csv", as_csv(valid_rows()))
    with pytest.raises(hubcore.HubcoreError, match="outside the hub"):
        hubcore.validate(hub, path.format(parent=hub.parent))


def test_the_config_cannot_point_outside_the_hub(tmp_path):
    hub = small.make_small_hub(tmp_path / "hub", small.tasks_config(version="5.0.0"))
    put(hub, PATH, as_csv(valid_rows()))
    (hub / "auxiliary-data/locations.csv").rename(tmp_path / "sizes.csv")
    args = {"popn_file_path": "../sizes.csv"}
    configure(hub, own={"fn": "opt_check_tbl_counts_lt_popn", "pkg": "hubValidations", "args": args})
    assert "outside the hub" in failures(hubcore.validate(hub))["own"].message
    admin = json.loads((hub / "hub-config/admin.json").read_text())
    put(hub, "hub-config/admin.json", admin | {"model_output_dir": ".."})
    assert "not a folder inside the hub" in failures(hubcore.validate(hub))["valid_config"].message


def test_a_reference_in_the_metadata_schema_is_never_fetched(hub):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    put(hub, "../part.json", {"type": "string"})
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            for reference in (
                f"http://127.0.0.1:{server.server_port}/a.json",
                (hub.parent / "part.json").as_uri(),
            ):
                put(
                    hub,
                    "hub-config/model-metadata-schema.json",
                    {"properties": {"model_id": {"$ref": reference}}},
                )
                for path in ("hub-config", METADATA):
                    (check,) = failures(hubcore.validate(hub, path)).values()
                    assert "nothing is fetched" in check.message
        finally:
            server.shutdown()
    assert asked == []


@pytest.mark.skipif(sys.platform != "linux", reason="caps resources with ulimit")
def test_input_past_the_limits_is_refused_under_a_cap_on_memory_and_time(hub):
    def path(model, extension="csv"):
        put(hub, f"model-metadata/team-{model}.yml", {"model_id": f"team-{model}"})
        return PATH.replace("team-model", f"team-{model}").replace("csv", extension)

    put(hub, huge := path("huge"), "")
    os.truncate(hub / huge, MAX_FILE_BYTES + 1)
    put(hub, path("long"), b"value\n" + b"1\n" * (MAX_ROWS + 1))
    put(hub, path("wide"), "a," * MAX_COLUMNS + "\n")
    put(hub, bomb := path("bomb", "parquet"), "")
    cells = pa.DictionaryArray.from_arrays(pa.array([0] * 100_000), ["x" * 1_000_000])
    pq.write_table(pa.table({"location": cells}), hub / bomb, store_schema=False, compression="zstd")
    aliases = "".join(f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * 9)}]\n" for i in range(12))
    put(hub, "model-metadata/team-aliases.yml", f"k0: &k0 [x]\n{aliases}")
    put(hub, "model-metadata/team-deep.yml", "a: " + "[" * 5000)
    command = ["bash", "-c", 'ulimit -d 1000000 -t 20; exec "$@"', "-", sys.executable, "-m", "hubcore"]
    done = subprocess.run([*command, "validate", "--hub", hub, "--format", "json"], capture_output=True)
    messages = [
        c["message"] for f in json.loads(done.stdout)["files"] for c in f["checks"] if c["status"] == "error"
    ]
    assert len(messages) == 6
    assert all(re.search("limit|aliases|nested", message) for message in messages), messages
