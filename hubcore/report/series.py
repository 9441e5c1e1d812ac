"""A target's series (a location, with any further task id such as an age group), and their names."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import skipping_defects
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.observations.signals import read_locations
from hubcore.observations.task_columns import TaskColumns, share_column
from hubcore.tables.keys import group_codes
from hubcore.tables.read import read_table, to_frame
from hubcore.tables.types import cell_text

WHOLE_SHARE, FEWEST_PARTS = 0.9, 4  # a location about as large as four or more others together is their whole

_NAME_COLUMNS = ("location_name", "name", "county", "state_name", "state")

_OTHER_TABLES = ("[!.]*/location*.csv", "auxiliary-data/*/location*.csv")


class SeriesList:
    """Numbers the series in the order in which they are met."""

    def __init__(self, hub: Hub, target: Target) -> None:
        self._hub, self._columns, roles = hub, TaskColumns.of(hub, target), hub.roles
        others = [name for name in roles.strata if name != roles.location]
        self.task_ids = [*filter(None, [roles.location]), *others]
        self.share_column = share_column(hub, target)
        self.scenario_column = hub.roles.scenario
        self.observed_as: list[str] = []  # each series' name in the time series
        self._numbers: dict[tuple[str | None, ...], int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def codes(self, keys: pd.DataFrame) -> np.ndarray:
        """Return the number of each row's series, numbering new ones."""
        groups, first = group_codes(keys, self.task_ids)
        distinct = keys.iloc[first]
        cells = (
            zip(*(distinct[name].tolist() for name in self.task_ids), strict=True)
            if self.task_ids
            else [()] * len(first)
        )
        codes = []
        for row, label in zip(cells, self._columns.labels(distinct).tolist(), strict=True):
            key = tuple(None if pd.isna(cell) else cell_text(cell) for cell in row)
            if key not in self._numbers:
                self._numbers[key] = len(self._numbers)
                self.observed_as.append(str(label))
            codes.append(self._numbers[key])
        return np.array(codes, dtype=np.int32)[groups]

    def add_observed(self, labels: Sequence[str]) -> None:
        """Take the series of the time series, for a target that has no forecast."""
        self.observed_as = list(labels)
        self._numbers = {(label,): code for code, label in enumerate(labels)}

    def describe(self, reports: pd.DataFrame) -> dict[str, Any]:
        """Describe the series for the page, each as [key, name, cell of each task id].

        The key of a plain location is its code.
        """
        names = place_names(self._hub, (key[0] for key in self._numbers if key and key[0] is not None))
        series = []
        for cells in self._numbers:
            given = [cell for cell in cells if cell is not None]
            name = ", ".join([names.get(given[0], given[0]), *given[1:]]) if given else "All"
            series.append(("/".join(given), name, cells))
        sizes = self._sizes(reports)
        largest = int(sizes.idxmax())
        by_place = sizes.groupby([cells[0] if cells else "" for cells in self._numbers]).max()
        rest = by_place.sum() - by_place.max()
        return {
            "series": series,
            "taskIds": self.task_ids,
            "placeNames": list(names.items()),
            "shareColumn": self.share_column,
            "scenarioColumn": self.scenario_column,
            "largest": largest,
            "largestIsWhole": bool(len(by_place) > FEWEST_PARTS and by_place.max() >= WHOLE_SHARE * rest > 0),
        }

    def _sizes(self, reports: pd.DataFrame) -> pd.Series:
        """Return each series' population, or else its median report; 0 where there is neither."""
        people = read_locations(self._hub).get("population", pd.Series(dtype=float))
        sizes = people.reindex([key[0] if key else None for key in self._numbers]).reset_index(drop=True)
        if sizes.isna().any() and len(reports):
            sizes = reports.groupby("series")["value"].median().reindex(sizes.index)
        return pd.to_numeric(sizes, errors="coerce").fillna(0)


def place_names(hub: Hub, codes: Iterable[str]) -> dict[str, str]:
    """Return each location's name, or else its code. A name that several share gets the code too."""
    codes = list(codes)
    known = _names_in(read_locations(hub)) or _names_elsewhere(hub, codes)
    names = {code: known.get(code, code) for code in codes}
    uses = Counter(names.values())
    return {code: name if uses[name] == 1 else f"{name} ({code})" for code, name in names.items()}


def _names_in(facts: pd.DataFrame) -> dict[str, str]:
    column = next((name for name in _NAME_COLUMNS if name in facts), None)
    return {} if column is None else facts[column].dropna().astype(str).to_dict()


def _names_elsewhere(hub: Hub, codes: Sequence[str]) -> dict[str, str]:
    """Return the names from the first other table of locations in which a column has most of the codes."""
    for path in sorted(path for pattern in _OTHER_TABLES for path in hub.root.glob(pattern)):
        with skipping_defects():  # the hub does not need this table, and the page can show the codes
            header = read_table(hub.path(path), {}).column_names
            rows = to_frame(read_table(hub.path(path), dict.fromkeys(header, "character")))
            for column in rows:
                if 2 * pd.Index(codes).isin(rows[column]).sum() > len(codes):
                    return _names_in(rows.set_index(column, drop=False))
    return {}
