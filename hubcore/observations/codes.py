"""Match the names and codes in observations to those that the hub's config lists."""

import itertools
import posixpath
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.datasets import na_codes, table_files
from hubcore.tables.cells import match_codes
from hubcore.tables.read import read_column_names, read_table, to_frame
from hubcore.tables.sheet import Dialect

_FOLDERS = ("auxiliary-data", "supporting-files", "data-locations")
_TABLE_NAME = re.compile(r"(?!.*\d{4}-\d\d-\d\d)locations?([_-].*)?", re.IGNORECASE)
_CODE_NAME = re.compile(r"fips|code|(^|_)id$", re.IGNORECASE)
MOST_WORDS = 4  # in the name of a location


def listed_values(hub: Hub, column: str | None, target: Target | None = None) -> set[str]:
    """Return the values that all tasks, or a target's, list for a task id or an output column."""
    tasks = [task for task in hub.config.model_tasks if target is None or task.has(target)]
    if column == "output_type":
        return {name for task in tasks for name in task.output_types}
    if column == "output_type_id":
        lists = [output_type.ids for task in tasks for output_type in task.output_types.values()]
    else:
        lists = [task.task_ids[column] for task in tasks if column and column in task.task_ids]
    listed = {value for values in lists for value in values.all if value is not None}
    return listed | {"NA"} if column == hub.roles.location and na_codes(hub) else listed


def known_codes(
    hub: Hub, texts: Iterable[str], column: str | None = None, *, beside_code: bool = False
) -> Mapping[str, str]:
    """The listed value of a task id (default: the location) that each text stands for, where just one fits.

    Case and leading zeros may differ, and a location may go by another name. If its code is there too, the
    name counts only with ``beside_code``: in a hub's own file, New York may be the state beside the city.
    """
    column = column or hub.roles.location or ""
    texts, listed = list(texts), listed_values(hub, column)
    matched = dict(match_codes(texts, listed))
    others = [text for text in texts if text not in matched]
    allowed = listed if beside_code else listed - set(matched.values())
    if column == hub.roles.location and others and allowed:
        matched |= match_codes(others, allowed, location_aliases(hub, listed))
    return matched


def location_codes(hub: Hub, texts: Iterable[str]) -> Mapping[str, str]:
    """Return ``known_codes`` for a table from outside, which may spell one location in several ways."""
    return known_codes(hub, texts, beside_code=True)


def with_known_codes(hub: Hub, codes: pd.Series, column: str | None = None) -> pd.Series:
    """Respell the cells of one task id (default: the location) as the config lists them."""
    matched = known_codes(hub, (code for code in codes.unique() if isinstance(code, str)), column)
    if all(text == code for text, code in matched.items()):
        return codes
    return codes.map(matched).fillna(codes).astype(codes.dtype)


def with_known_values(hub: Hub, rows: pd.DataFrame) -> pd.DataFrame:
    """Respell every task id and output column of text as the config lists it."""
    texts = [name for name, column_type in hub.config.task_id_types.items() if column_type == "character"]
    columns = [name for name in (*texts, "output_type", "output_type_id") if name in rows]
    return rows.assign(**{name: with_known_codes(hub, rows[name], name) for name in columns})


def location_aliases(hub: Hub, listed: Collection[str]) -> list[tuple[str, str]]:
    """Pair each name, abbreviation or other code of a location with the code that tasks.json would list."""

    def find() -> list[tuple[str, str]]:
        aliases: list[tuple[str, str]] = []
        for file in (file for folder in _FOLDERS for file in table_files(hub.path(folder))):
            if _TABLE_NAME.fullmatch(file.stem):
                try:
                    aliases += _aliases_in(hub, hub.path(file), listed)
                except ReadFailure:
                    raise
                except HubcoreError as error:
                    hub.warn_once(f"{error} Until then, its names of locations are not used.")
        return list(dict.fromkeys(aliases))

    return hub.remember("location aliases", find)


def _aliases_in(hub: Hub, file: Path, listed: Collection[str]) -> Iterator[tuple[str, str]]:
    names = read_column_names(file, {}, Dialect())
    rows = to_frame(read_table(file, dict.fromkeys(names, "character"), na_codes=na_codes(hub)))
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


def location_in_path(hub: Hub, file: str, *, shortest: int = 1) -> tuple[str, str] | None:
    """The one location that a path names in at least ``shortest`` characters, and the path without it."""
    words = list(re.finditer(r"[^\W_]+", posixpath.splitext(file)[0]))
    spans = {
        re.sub(separators, " ", file[first.start() : last.end()]): (first.start(), last.end())
        for (i, first), (j, last) in itertools.combinations_with_replacement(enumerate(words), 2)
        for separators in ("_+", r"[\W_]+")  # GB-ENG is a code, and New-York a name
        if j - i < MOST_WORDS and last.end() - first.start() >= shortest
    }
    codes = {text: code for text in spans for code in known_codes(hub, [text]).values()}
    longest = [text for text in codes if not any(text != other and text in other for other in codes)]
    if len({codes[text] for text in longest}) != 1:  # the longest, as West Virginia is not Virginia
        return None
    return codes[longest[0]], file[: spans[longest[0]][0]] + file[spans[longest[0]][1] :]
