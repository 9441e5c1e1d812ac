"""A server on loopback that behaves as Socrata's documentation says, and misbehaves on request."""

import json
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

DATA_SET = "abcd-1234"


class Server(ThreadingHTTPServer):
    """Serves ``table``. Each entry of ``faults`` spoils one request in turn; None lets it through."""

    daemon_threads = True

    def __init__(self, table=None, most_rows=1000):
        super().__init__(("127.0.0.1", 0), Handler)
        self.table, self.most_rows = table, most_rows
        self.faults, self.requests, self.edition, self.elsewhere = [], [], 0, None
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.resource = f"{self.address}/resource/{DATA_SET}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def do_GET(self):
        self.close_connection = True
        self.server.requests.append((time.monotonic(), self.path, dict(self.headers)))
        fault = self.server.faults.pop(0) if self.server.faults else None
        with suppress(OSError):  # the client may hang up
            getattr(self, fault or "answer")()

    def page(self):
        url, rows = urlsplit(self.path), self.server.table
        asked = dict(parse_qsl(url.query))
        if DATA_SET in url.path:
            size = min(int(asked.get("$limit") or asked.get("pageSize") or 1000), self.server.most_rows)
            start = int(asked.get("$offset") or (int(asked.get("pageNumber", 1)) - 1) * size)
            if asked.get("$order") != ":id" and "ORDER BY :id" not in asked.get("query", ""):
                rows = rows.sample(frac=1, random_state=len(self.server.requests))
            if "$where" in asked:
                rows = rows.query(asked["$where"].replace("=", "=="))
            rows = rows[start : start + size]
        return rows.to_csv(index=False, quoting=1, lineterminator="\n").encode()

    def send(self, status, body=b"", length="exact", **headers):
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", len(body) if length == "exact" else length)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)

    def answer(self):
        if "/api/v3/" in self.path and "X-App-Token" not in self.headers:
            return self.forbidden()
        self.send(200, self.page(), X_SODA2_Truth_Last_Modified=self.server.edition)

    def forbidden(self):
        message = f"Invalid app_token {self.headers['X-App-Token']}"
        self.send(403, json.dumps({"error": True, "message": message}).encode())

    def throttled(self):
        self.send(429, Retry_After=1)

    def throttled_for_an_hour(self):
        self.send(429, Retry_After=3600)

    def broken(self):
        self.send(500, b"Internal error")

    def cut(self):
        self.send(200, self.page()[:-4], len(self.page()))

    def cut_without_length(self):
        self.send(200, self.page()[:-4], None)

    def hung_up(self):
        pass

    def web_page(self):
        self.send(
            200, b"<!DOCTYPE html><html><body>Down for maintenance</body></html>", Content_Type="text/csv"
        )

    def empty(self):
        self.send(200)

    def endless(self):
        self.send(200, self.page(), None)
        while True:
            self.wfile.write(b"2024-01-06,01,1\n" * 10_000)

    def trickling(self):
        self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        for _ in range(100):
            self.wfile.write(b"z")
            time.sleep(0.05)

    def first_page_again(self):
        self.path = self.path.replace("$offset", "ignored")
        self.answer()

    def republished(self):
        self.server.edition += 1
        self.answer()

    def modified(self):
        self.send(200, self.page(), Last_Modified=f"Mon, 03 Feb 2025 10:00:0{len(self.server.requests)} GMT")

    def redirected(self):
        self.send(302, Location=self.server.elsewhere + self.path)
