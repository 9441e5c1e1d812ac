"""Download a table or a Socrata data set, within limits of time, size and retries."""

import csv
import io
import ipaddress
import json
import os
import re
import ssl
import threading
import time
import urllib.request
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote, urlencode, urljoin

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, LocationParseError, MaxRetryError, SSLError
from urllib3.util import Retry, Url, parse_url

from hubcore import __version__
from hubcore.errors import HubcoreError, ReadFailure, counted
from hubcore.hub.config.sections import UpdateSettings

PASSING_STATUSES = (202, 408, 429, 500, 502, 503, 504)  # 202 is Socrata's "still working on it"
BACKOFF_SECONDS = 1.0  # doubled at each retry
SILENCE_SECONDS = 60
MAX_REDIRECTS = 5
CHUNK_BYTES = 1 << 16
_BINARY_TABLES = (b"PAR1", b"ARROW1", b"PK\x03\x04")
TOKEN_VARIABLE = "SOCRATA_APP_TOKEN"  # fixed, so that a hub's settings cannot send another secret away
PAGE_ROWS = 50_000  # the most that version 2.0 gives
EDITION_HEADERS = ("Last-Modified", "X-SODA2-Truth-Last-Modified")
_DATA_SET = re.compile(r".*/([a-z0-9]{4}-[a-z0-9]{4})(?:[./].*)?")
_API_PATH = re.compile(r"/(resource|api/v3/views)/[a-z0-9]{4}-[a-z0-9]{4}\b.*")


@dataclass(frozen=True)
class Reply:
    body: bytes
    headers: Mapping[str, str]


class PassingFault(Exception):
    """Something that another try may mend. ``wait`` is the server's ``Retry-After``."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        super().__init__(cause)
        self.wait = wait


def checked_address(text: str) -> Url:
    """Return the address if it is HTTPS, or plain HTTP to this computer."""
    try:
        url = parse_url(text)
    except LocationParseError:
        url = Url()
    if url.auth:
        raise HubcoreError(
            "The address holds a user name or password, which is no place for them. Remove it."
        )
    if not url.host or not (url.scheme == "https" or (url.scheme == "http" and _is_loopback(url))):
        raise HubcoreError(
            f"{shown(url) or 'The address'} is not an https:// address. Give one; plain http is only "
            "for a server on this computer."
        )
    return url


def shown(url: Url) -> str:
    """Return the address for a message, without the query, which may hold a key."""
    return Url(url.scheme, None, url.host, url.port, url.path).url


def _is_loopback(url: Url) -> bool:
    try:
        return ipaddress.ip_address((url.host or "").strip("[]")).is_loopback
    except ValueError:
        return url.host == "localhost"


class Downloader:
    """The requests for one source, which share its limits of time and size.

    ``secrets`` are headers that go to no other server than the first, and appear in no message.
    """

    def __init__(self, limits: UpdateSettings, secrets: Mapping[str, str] | None = None) -> None:
        self.limits, self.secrets = limits, dict(secrets or {})
        self.ends = time.monotonic() + limits.max_seconds
        self.bytes_left = limits.max_megabytes * 1e6

    def get(self, address: str) -> Reply:
        url = checked_address(address)
        retry, tries = Retry(total=self.limits.retries, backoff_factor=BACKOFF_SECONDS), 1
        while True:
            try:
                return self._in_time(url, lambda: self._follow(url))
            except PassingFault as fault:
                try:
                    retry = retry.increment()
                except MaxRetryError:
                    raise ReadFailure(
                        f"{shown(url)}: {fault} (tried {counted(tries, 'time')}). "
                        "Check the address, or try later."
                    ) from None
                wait, tries = fault.wait or retry.get_backoff_time(), tries + 1
                if wait >= self._seconds_left():
                    raise ReadFailure(
                        f"{shown(url)}: {fault}, and waiting {wait:,.0f} s would pass update.max_seconds. "
                        "Try later."
                    ) from None
                time.sleep(wait)

    def _seconds_left(self) -> float:
        return max(self.ends - time.monotonic(), 0)

    def _in_time(self, url: Url, request: Callable[[], Reply]) -> Reply:
        """Make a request in a thread, as no socket's timeout bounds a look-up or headers that trickle in."""
        outcome: Future[Reply] = Future()

        def work() -> None:
            try:
                outcome.set_result(request())
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            return outcome.result(self._seconds_left())
        except TimeoutError:
            raise ReadFailure(
                f"{shown(url)}: did not finish within {self.limits.max_seconds:g} s. "
                "Try later, or raise update.max_seconds."
            ) from None

    def _follow(self, first: Url) -> Reply:
        url = first
        for _ in range(MAX_REDIRECTS + 1):
            same_server = (url.scheme, url.netloc) == (first.scheme, first.netloc)
            headers = {"User-Agent": f"hubcore/{__version__}", "Accept-Encoding": "gzip"}
            headers |= self.secrets if same_server else {}
            try:
                with _pool(url) as pool, pool.request(
                    "GET", url.url, headers=headers, retries=False, redirect=False, preload_content=False
                ) as response:  # fmt: skip
                    if not (location := response.get_redirect_location()):
                        return self._read(url, response)
            except SSLError as error:
                if not any(isinstance(cause, ssl.SSLCertVerificationError) for cause in error.args):
                    raise PassingFault("the secure connection failed") from None
                raise ReadFailure(
                    f"{shown(url)}: its certificate is not trusted ({error}). Check the address; "
                    "SSL_CERT_FILE can name your organisation's certificates."
                ) from None
            except HTTPError as error:
                raise PassingFault(_connection_fault(error)) from None
            url = checked_address(urljoin(url.url, self._without_secrets(location)))
            if _is_loopback(url) and not _is_loopback(first):
                raise ReadFailure(f"{shown(first)}: redirects to this computer. Check the address.")
        raise ReadFailure(
            f"{shown(first)}: redirects over {MAX_REDIRECTS} times. Give the table's own address."
        )

    def _read(self, url: Url, response: urllib3.BaseHTTPResponse) -> Reply:
        if response.status in PASSING_STATUSES:
            raise PassingFault(f"the server answered {response.status}", _retry_after(response))
        if response.status != 200:
            fix = "Check the address and any token" if response.status in (401, 403) else "Check the address"
            said = self._server_message(response.read1(CHUNK_BYTES))
            raise ReadFailure(f"{shown(url)}: the server answered {response.status}{said}. {fix}.")
        body = self._body(url, response)
        start = body[:1000].removeprefix(b"\xef\xbb\xbf").lstrip()
        if not start:
            raise PassingFault("the reply is empty")
        if start.startswith(b"<"):
            raise PassingFault("the reply is a web page, not a table")
        if start.startswith((b"{", b"[{", b"[]", b"[\n")):
            raise ReadFailure(
                f"{shown(url)}: the reply is JSON, not a table{self._server_message(body)}. "
                "Give the address of a CSV, xlsx or parquet file."
            )
        framed = "content-length" in response.headers or "transfer-encoding" in response.headers
        if not framed and not body.startswith(_BINARY_TABLES) and not body.endswith(b"\n"):
            raise PassingFault("the reply was cut off")
        self.bytes_left -= len(body)
        return Reply(body, response.headers)

    def _body(self, url: Url, response: urllib3.BaseHTTPResponse) -> bytes:
        body = bytearray()
        while chunk := response.read1(CHUNK_BYTES):
            body += chunk
            if not self._seconds_left():
                raise TimeoutError
            if len(body) > self.bytes_left:
                raise ReadFailure(
                    f"{shown(url)}: sends more than {self.limits.max_megabytes:g} MB. "
                    "Ask for fewer rows, or raise update.max_megabytes."
                )
        return bytes(body)

    def _server_message(self, body: bytes) -> str:
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            return f" ({self._without_secrets(str(json.loads(body)['message']))[:200]})"
        return ""

    def _without_secrets(self, text: str) -> str:
        for secret in self.secrets.values():
            text = text.replace(secret, "hidden")
        return text


def _pool(url: Url) -> urllib3.PoolManager:
    """Connect through the proxy that the environment names, if there is one for this address."""
    timeout = urllib3.Timeout(SILENCE_SECONDS)
    proxy = urllib.request.getproxies().get("https")
    if not proxy or _is_loopback(url) or urllib.request.proxy_bypass(url.host or ""):
        return urllib3.PoolManager(timeout=timeout)
    address = parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=unquote(address.auth)) if address.auth else None
    return urllib3.ProxyManager(shown(address), proxy_headers=login, timeout=timeout)


def _retry_after(response: urllib3.BaseHTTPResponse) -> float | None:
    with suppress(InvalidHeader):
        return Retry().get_retry_after(response)
    return None


def _connection_fault(error: HTTPError) -> str:
    """Say what went wrong in our own words, as urllib3's may quote the query."""
    causes = {
        urllib3.exceptions.NameResolutionError: "the server's name was not found",
        urllib3.exceptions.NewConnectionError: "the server takes no connection",
        urllib3.exceptions.TimeoutError: f"the server was silent for {SILENCE_SECONDS} s",
        urllib3.exceptions.ProxyError: "the proxy could not be used",
    }
    return next((text for cause, text in causes.items() if isinstance(error, cause)), "the reply was cut off")


def is_socrata(address: str) -> bool:
    """Tell whether a plain download would get only the first 1,000 rows."""
    url = checked_address(address)
    return bool(_API_PATH.fullmatch(url.path or "")) and "export" not in (url.path or "")


def fetch_data_set(address: str, condition: str | None, limits: UpdateSettings) -> bytes:
    """Download a Socrata data set as one CSV file. ``condition`` is SoQL that the server applies."""
    url = checked_address(address if "://" in address else f"https://{address}")
    if not (found := _DATA_SET.fullmatch(url.path or "")) or url.query:
        raise HubcoreError(
            "This is not the plain address of a Socrata data set. Write it as "
            "`socrata: https://data.cdc.gov/resource/abcd-1234`, with any filter as socrata_where."
        )
    server, data_set, version_3 = f"{url.scheme}://{url.netloc}", found[1], "/api/v3/" in found[0]
    downloader = Downloader(limits, _token_header(needed=version_3))
    pages: list[bytes] = []
    editions: dict[str, str] = {}
    first_header, offset, rows = b"", 0, PAGE_ROWS
    while rows:  # to an empty page, as a server may give fewer rows than it was asked for
        if version_3:
            query = f"SELECT *{f' WHERE {condition}' if condition else ''} ORDER BY :id"
            asked = {"query": query, "pageNumber": len(pages) + 1, "pageSize": PAGE_ROWS}
            page = f"{server}/api/v3/views/{data_set}/query.csv?{urlencode(asked)}"
        else:
            asked = {"$order": ":id", "$limit": PAGE_ROWS, "$offset": offset}
            asked |= {"$where": condition} if condition else {}
            page = f"{server}/resource/{data_set}.csv?{urlencode(asked, safe='$:')}"
        reply = downloader.get(page)
        header, _, body = reply.body.partition(b"\n")
        first_header = first_header or header
        edition = {name: reply.headers[name] for name in EDITION_HEADERS if name in reply.headers}
        is_republished = any(editions.setdefault(name, value) != value for name, value in edition.items())
        rows = _count_rows(body)
        if is_republished or (rows and header != first_header):
            raise ReadFailure(f"{server}: {data_set} changed while it was being read. Run the update again.")
        if rows and body in pages:
            raise ReadFailure(f"{server}: gives the same page of {data_set} again. Check the address.")
        if rows and not body.endswith(b"\n"):
            raise ReadFailure(f"{server}: a page of {data_set} was cut off. Run the update again.")
        pages += [body] if rows else []
        offset += rows
    return b"".join([first_header, b"\n", *pages])


def _token_header(*, needed: bool) -> dict[str, str]:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if needed and not token:
        raise HubcoreError(f"Version 3 of Socrata's API needs a token. Set the variable {TOKEN_VARIABLE}.")
    if not (token.isascii() and token.isprintable()):
        raise HubcoreError(f"The variable {TOKEN_VARIABLE} has characters that no token has. Set it again.")
    return {"X-App-Token": token} if token else {}


def _count_rows(body: bytes) -> int:
    """Count the rows of a page, in which a quoted cell may hold line breaks."""
    try:
        return sum(1 for row in csv.reader(io.StringIO(body.decode(errors="replace"), newline="")) if row)
    except csv.Error as error:
        raise HubcoreError(f"A page is not CSV ({error}). Check the address.") from error
