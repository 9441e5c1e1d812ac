"""Tables that name their locations in the header, or in their path, rather than in a column."""

import itertools
import posixpath
import re
from collections.abc import Iterable

import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.hub import Hub
from hubcore.observations.codes import known_codes

MOST_WORDS = 4  # in the name of a location


def location_headings(hub: Hub, columns: Iterable[str]) -> list[str]:
    return list(known_codes(hub, columns))


def location_in_path(hub: Hub, file: str) -> tuple[str, str] | None:
    """The one location that a path names, and the path without it."""
    words = list(re.finditer(r"[^\W_]+", posixpath.splitext(file)[0]))
    spans = {
        re.sub(r"_+", " ", file[first.start() : last.end()]): (first.start(), last.end())
        for (i, first), (j, last) in itertools.combinations_with_replacement(enumerate(words), 2)
        if j - i < MOST_WORDS
    }
    codes = {text: code for text in spans for code in known_codes(hub, [text]).values()}
    longest = [text for text in codes if not any(text != other and text in other for other in codes)]
    if len({codes[text] for text in longest}) != 1:  # the longest, as West Virginia is not Virginia
        return None
    return codes[longest[0]], file[: spans[longest[0]][0]] + file[spans[longest[0]][1] :]


def with_location_column(hub: Hub, file: str, rows: pd.DataFrame, locations_in: str) -> pd.DataFrame:
    """The rows with a ``location``. Columns that are headed by locations become one, ``value``."""
    if locations_in == "column":
        return rows
    if locations_in == "header" and (headings := location_headings(hub, rows.columns)):
        others = [name for name in rows if name not in (*headings, "location", "value")]
        long = rows[others + headings].melt(others, var_name="location", ignore_index=False)
        return long.astype({"location": str}).reset_index(drop=True)
    if locations_in == "path" and (found := location_in_path(hub, file)):
        return rows.assign(location=found[0])
    raise HubcoreError(
        f"{file}: its {locations_in} names no location of the hub, or no single one; its columns are "
        f"{listing(rows.columns)}. Correct the file, or locations_in in {SETTINGS_FILE}."
    )
