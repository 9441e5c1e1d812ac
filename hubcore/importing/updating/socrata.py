"""All rows of a Socrata data set, a page at a time."""

import csv
import io
import os
import re
from urllib.parse import urlencode

from hubcore.errors import HubcoreError
from hubcore.hub.config.update_settings import UpdateSettings
from hubcore.importing.updating.download import Downloader, checked_address

TOKEN_VARIABLE = "SOCRATA_APP_TOKEN"  # fixed, so that a hub's settings cannot send another secret away
PAGE_ROWS = 50_000  # the most that version 2.0 gives
EDITION_HEADER = "X-SODA2-Truth-Last-Modified"
_DATA_SET = re.compile(r".*/([a-z0-9]{4}-[a-z0-9]{4})(?:[./].*)?")
_API_PATH = re.compile(r"/(resource|api/v3/views)/[a-z0-9]{4}-[a-z0-9]{4}\b.*")


def is_socrata(address: str) -> bool:
    """Whether a plain download would get only the first 1,000 rows."""
    url = checked_address(address)
    return bool(_API_PATH.fullmatch(url.path or "")) and "export" not in (url.path or "")


def fetch_data_set(address: str, condition: str | None, limits: UpdateSettings) -> bytes:
    """The data set as one CSV file. ``condition`` is SoQL that the server applies."""
    url = checked_address(address if "://" in address else f"https://{address}")
    if not (found := _DATA_SET.fullmatch(url.path or "")) or url.query:
        raise HubcoreError(
            "This is not the plain address of a Socrata data set. Write it as "
            "`socrata: https://data.cdc.gov/resource/abcd-1234`, with any filter as socrata_where."
        )
    server, data_set, version_3 = f"{url.scheme}://{url.netloc}", found[1], "/api/v3/" in found[0]
    downloader = Downloader(limits, _token_header(needed=version_3))
    pages: list[bytes] = []
    first_header, editions, offset, rows = b"", set(), 0, PAGE_ROWS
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
        editions |= {reply.headers.get(EDITION_HEADER)} - {None}
        rows = _count_rows(body)
        if len(editions) > 1 or (rows and header != first_header):
            raise HubcoreError(f"{server}: {data_set} changed while it was being read. Run the update again.")
        if rows and body in pages:
            raise HubcoreError(f"{server}: gives the same page of {data_set} again. Check the address.")
        if rows and not body.endswith(b"\n"):
            raise HubcoreError(f"{server}: a page of {data_set} was cut off. Run the update again.")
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
    """A quoted cell may hold line breaks."""
    try:
        return sum(1 for row in csv.reader(io.StringIO(body.decode(errors="replace"), newline="")) if row)
    except csv.Error as error:
        raise HubcoreError(f"A page is not CSV ({error}). Check the address.") from error
