"""Input past the limits is refused by a process that has too little memory and time to unpack it."""

import io
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hubcore.tables import files as limits
from hubcore.tables.binary import read_binary

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux resource limits")

CAPPED_READER = """
import json, resource, sys
from pathlib import Path
from hubcore.errors import HubcoreError
from hubcore.tables.documents import Yaml11Loader, parse_json, parse_yaml
from hubcore.tables.read import read_table
import openpyxl, pandas, pyarrow

pyarrow.set_memory_pool(pyarrow.system_memory_pool())  # the others reserve address space up front
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (512 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
readers = {
    ".json": lambda path: parse_json(path.read_bytes(), path.name),
    ".yml": lambda path: parse_yaml(path.read_bytes(), path.name, Yaml11Loader),
}
messages = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        readers.get(path.suffix, lambda path: read_table(path, {}))(path)
    except HubcoreError as error:
        messages[path.name] = str(error)
print(json.dumps(messages))
"""


def parquet(table, **options):
    pq.write_table(table, sink := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return sink.getvalue()


def arrow(table, compression="zstd"):
    with pa.ipc.new_file(
        sink := io.BytesIO(), table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)
    ) as file:
        file.write_table(table)
    return sink.getvalue()


def one_text_many_times():
    return pa.table({"note": pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["x" * 1_000_000])})


def arrow_that_claims(size):
    data = arrow(pa.table({"value": np.zeros(12_345)}))
    return data.replace(struct.pack("<q", 8 * 12_345) + b"\x28\xb5", struct.pack("<q", size) + b"\x28\xb5")


def workbook(rows=b"", padding=0):
    openpyxl.Workbook().save(empty := io.BytesIO())
    with (
        zipfile.ZipFile(empty) as old,
        zipfile.ZipFile(sink := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as member:
                if not name.endswith("sheet1.xml"):
                    member.write(old.read(name))
                    continue
                member.write(b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">')
                for _ in range(padding >> 20):
                    member.write(b" " * (1 << 20))
                member.write(b"<sheetData>" + rows + b"</sheetData></worksheet>")
    return sink.getvalue()


def aliases(width, levels):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * width)}]" for n in range(1, levels)]
    return "\n".join(["a0: &a0 [x]", *lines]).encode()


CASES = {
    "rows.csv": (lambda: b"a\n" + b"1\n" * (limits.MAX_ROWS + 1), "rows, over the limit"),
    "columns.csv": (lambda: b"a," * limits.MAX_COLUMNS + b"a\n", "columns, over the limit"),
    "cells.csv": (lambda: b"a," * 10_000 + b"a" + b"\r" * 100_000, "cells, over the limit"),
    "rows.parquet": (lambda: parquet(pa.table({"a": pa.nulls(limits.MAX_ROWS + 1)})), "rows, over the limit"),
    "text.parquet": (lambda: parquet(one_text_many_times()), "unpacks to more"),
    "lists.parquet": (lambda: parquet(pa.table({"a": [[1, 2]]})), "column of lists"),
    "rows.arrow": (lambda: arrow(pa.table({"a": pa.nulls(limits.MAX_ROWS + 1)})), "rows, over the limit"),
    "text.arrow": (lambda: arrow(one_text_many_times()), "unpacks to more"),
    "packed.arrow": (lambda: arrow_that_claims(3 << 30), "unpacks to more"),
    "packed.xlsx": (lambda: workbook(padding=limits.MAX_WORKBOOK_BYTES), "MiB unpacked"),
    "cells.xlsx": (
        lambda: workbook(
            b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (n, n) for n in range(1, 9000))
        ),
        "cells or",
    ),
    "deep.json": (lambda: b"[" * 1_000_000, "levels deep"),
    "deep.yml": (lambda: b"[" * 1_000_000, "levels deep"),
    "chain.yml": (lambda: aliases(1, 100), "levels deep"),
    "loop.yml": (lambda: b"&a [*a]", "levels deep"),
    "aliases.yml": (lambda: aliases(10, 12), "aliases are expanded"),
    "text.yml": (lambda: b"- &a " + b"x" * 100_000 + b"\n- *a" * 50_000, "aliases are expanded"),
    "number.yml": (lambda: b"a: 1" + b":1" * 200_000, "number is too long"),
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    for name, (make, _) in CASES.items():
        (folder / name).write_bytes(make())
    with (folder / "size.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    done = subprocess.run([sys.executable, "-c", CAPPED_READER, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_each_oversized_input_is_refused_by_its_limit(messages):
    causes = {name: cause for name, (_, cause) in CASES.items()} | {"size.csv": "bytes, over the limit"}
    wrong = {
        name: messages.get(name) for name, cause in causes.items() if cause not in messages.get(name, "")
    }
    assert not wrong
    assert all(name in message for name, message in messages.items())


@pytest.mark.parametrize("encoding", [None, "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_a_large_honest_parquet_file_is_read(encoding):
    table = pa.table({"id": [f"sample {n}" for n in range(60_000)], "value": np.arange(60_000) / 7})
    options = {"use_dictionary": False, "column_encoding": {"id": encoding}} if encoding else {}
    assert read_binary(parquet(table, **options), "parquet", "x") == table


@pytest.mark.parametrize("compression", [None, "lz4", "zstd"])
def test_an_honest_arrow_file_is_read(compression):
    texts = pa.array(["a rather long label", None, "b"])
    table = pa.table(
        {"plain": texts, "coded": texts.dictionary_encode(), "view": texts.cast(pa.string_view())}
    )
    assert read_binary(arrow(table, compression), "arrow", "x") == table
