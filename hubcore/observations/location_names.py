"""The other names of a hub's locations, from the tables of locations that it keeps."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.observations.datasets import table_files
from hubcore.tables.cells.codes import match_codes
from hubcore.tables.read import read_column_names, read_table, to_frame
from hubcore.tables.sheet import Dialect

_FOLDERS = ("auxiliary-data", "supporting-files", "data-locations")
_TABLE_NAME = re.compile(r"(?!.*\d{4}-\d\d-\d\d)locations?([_-].*)?", re.IGNORECASE)
_CODE_NAME = re.compile(r"fips|code|(^|_)id$", re.IGNORECASE)


def location_aliases(hub: Hub, listed: Collection[str]) -> list[tuple[str, str]]:
    """Each name, abbreviation or other code of a location, with the code that tasks.json would list."""

    def find() -> list[tuple[str, str]]:
        aliases: list[tuple[str, str]] = []
        for file in (file for folder in _FOLDERS for file in table_files(hub.path(folder))):
            if _TABLE_NAME.fullmatch(file.stem):
                with suppress(HubcoreError):
                    aliases += _aliases_in(hub, hub.path(file), listed)
        return list(dict.fromkeys(aliases))

    return hub.remember("location aliases", find)


def _aliases_in(hub: Hub, file: Path, listed: Collection[str]) -> Iterator[tuple[str, str]]:
    names = read_column_names(file, {}, Dialect())
    rows = to_frame(read_table(file, dict.fromkeys(names, "character")))
    matched = {name: match_codes(cells.dropna(), listed) for name, cells in rows.items()}
    usual = (hub.roles.location, "location")
    key = max(matched, key=lambda name: (len(matched[name]), name in usual), default=None)
    if key is None or not (matched[key] or key in usual):
        return
    rows = rows.set_axis(rows[key].map(matched[key]).fillna(rows[key]))[rows[key].notna().to_numpy()]
    for name, column in rows.drop(columns=key).items():
        cells = column.dropna()
        is_grouping = 2 * cells.nunique() <= cells.index.nunique()  # such as a region
        is_measure = cells.str.fullmatch(r"[-+.,\de ]+").all() and not _CODE_NAME.search(name)
        if not is_grouping and not is_measure:
            yield from zip(cells, cells.index, strict=True)
