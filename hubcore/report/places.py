"""What readers call a hub's locations."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.observations.signals import read_locations
from hubcore.tables.read import read_table, to_frame

_NAME_COLUMNS = ("location_name", "name", "county", "state_name", "state")
_OTHER_TABLES = ("[!.]*/location*.csv", "auxiliary-data/*/location*.csv")


def place_names(hub: Hub, codes: Iterable[str]) -> dict[str, str]:
    """Each code's name in a table of locations, or else the code. A shared name gets the code too."""
    codes = list(codes)
    known = _names_in(read_locations(hub)) or _names_elsewhere(hub, codes)
    names = {code: known.get(code, code) for code in codes}
    uses = Counter(names.values())
    return {code: name if uses[name] == 1 else f"{name} ({code})" for code, name in names.items()}


def _names_in(facts: pd.DataFrame) -> dict[str, str]:
    column = next((name for name in _NAME_COLUMNS if name in facts), None)
    return {} if column is None else facts[column].dropna().astype(str).to_dict()


def _names_elsewhere(hub: Hub, codes: Sequence[str]) -> dict[str, str]:
    """From the first table of locations outside the usual place in which a column has most of the codes."""
    for path in sorted(path for pattern in _OTHER_TABLES for path in hub.root.glob(pattern)):
        with suppress(HubcoreError):  # names are an ornament, and the codes do without them
            header = read_table(hub.path(path), {}).column_names
            rows = to_frame(read_table(hub.path(path), dict.fromkeys(header, "character")))
            for column in rows:
                if 2 * pd.Index(codes).isin(rows[column]).sum() > len(codes):
                    return _names_in(rows.set_index(column, drop=False))
    return {}
