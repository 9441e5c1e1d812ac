"""moto's S3 server on loopback, and hubs uploaded to it as the hubverse does it."""

import io
import itertools
import logging
import threading
from pathlib import Path
from urllib.parse import quote

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import urllib3
from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

PUBLIC = {"x-amz-acl": "public-read", "Content-Type": "application/octet-stream"}


class Server:
    """``downloads`` has each key that was read, and ``spoil`` may change the response to one."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self._moto, self._numbers = create_backend_app("s3"), itertools.count()
        self.downloads, self.signed, self.spoil = [], [], None
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    @property
    def environment(self):
        """What keeps a client from asking any other host."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "HUBCORE_S3_CREDENTIALS": "0",
            "no_proxy": "127.0.0.1",
        }

    def _answer(self, environ, start_response):
        request, key = Request(environ), environ["PATH_INFO"][1:].partition("/")[2]
        response = Response.from_app(self._moto, environ, buffered=True)
        self.signed += [key] * ("Authorization" in request.headers)
        if request.method == "GET" and key:
            self.downloads.append(key)
            if self.spoil:
                self.spoil(key, response)
        return response(environ, start_response)

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def put(self, location, data=b"", headers=PUBLIC):
        answer = urllib3.request("PUT", f"{self.endpoint}/{quote(location)}", body=data, headers=headers)
        assert answer.status == 200, answer.data

    def delete(self, location):
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].delete_object(*location.split("/", 1))

    def put_at_any_key(self, location, data):
        """Store under a key that an HTTP client would tidy up."""
        s3_backends[DEFAULT_ACCOUNT_ID]["aws"].put_object(*location.split("/", 1), data)

    def upload(self, root, folder="", convert=True):
        """Put a hub in a new bucket, and return ``BUCKET`` or ``BUCKET/FOLDER``."""
        bucket = f"hub-{next(self._numbers)}"
        self.put(bucket)
        location = f"{bucket}/{folder}".rstrip("/")
        for file in sorted(path for path in Path(root).rglob("*") if path.is_file()):
            key = file.relative_to(root).as_posix()
            if convert and key.startswith("model-output/") and file.suffix in (".csv", ".parquet"):
                self.put(f"{location}/raw/{key}", file.read_bytes())
                self.put(f"{location}/{key.rpartition('.')[0]}.parquet", converted(file))
            elif not key.startswith(".git/"):
                self.put(f"{location}/{key}", file.read_bytes())
        return location


def converted(file):
    """A submission as Parquet, with the columns that hubverse-transform adds."""
    as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(["location", "output_type_id"], "string"))
    table = (
        pyarrow.csv.read_csv(file, convert_options=as_text) if file.suffix == ".csv" else pq.read_table(file)
    )
    model_id = file.parent.name
    added = {"round_id": file.stem.removesuffix(f"-{model_id}"), "model_id": model_id}
    columns = {name: table[name] for name in table.column_names}
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns | {name: [cell] * len(table) for name, cell in added.items()}), buffer)
    return buffer.getvalue()
