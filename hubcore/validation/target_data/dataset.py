"""What a file of target data must hold, and reading one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import numpy as np

from hubcore.hub.config.tasks import HubConfig
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.tables.types import cell_text
from hubcore.validation.findings.checklist import Unusable
from hubcore.validation.findings.wording import as_day
from hubcore.validation.strict.causes import unparsable
from hubcore.validation.strict.coded_table import Table, coded
from hubcore.validation.strict.read_file import LOGICALS, parses_as, read_strictly

TARGET_DIR = "target-data"
MEASURES = {"time-series": "observation", "oracle-output": "oracle_value"}
ID_COLUMNS = ["output_type", "output_type_id"]


def dataset_of(path: str) -> str | None:
    """The dataset that a path of the hub is, or lies in."""
    top, _, rest = path.partition("/")
    name = rest.partition("/")[0].rsplit(".", 1)[0]
    return name if top == TARGET_DIR and name in MEASURES else None


def partitions(path: str) -> list[tuple[str, str]]:
    return [
        (unquote(part.partition("=")[0]), part.partition("=")[2])
        for part in path.split("/")[:-1]
        if "=" in part
    ]


@dataclass(frozen=True)
class Dataset:
    """The time series or the oracle output of a hub."""

    config: HubConfig
    name: str

    @property
    def is_oracle(self) -> bool:
        return self.name == "oracle-output"

    @property
    def measure(self) -> str:
        return MEASURES[self.name]

    @cached_property
    def stated(self) -> Mapping[str, Any]:
        """``target-data.json`` with this dataset's overrides; empty without that file."""
        whole = self.config.target_data or {}
        return {
            **whole,
            **{key: value for key, value in whole.get(self.name, {}).items() if value is not None},
        }

    @cached_property
    def key_columns(self) -> list[str]:
        """The task ids that tell targets apart."""
        return list(dict.fromkeys(name for target in self.config.targets.values() for name in target.keys))

    @cached_property
    def types(self) -> dict[str, str]:
        types: dict[str, str] = {
            name: column_type for name, column_type in self.config.column_types.items() if name != "value"
        }
        types |= {self.measure: self.config.column_types["value"], "as_of": "Date"}
        if self.stated:
            types |= {self.stated["date_col"]: "Date", **self.stated.get("non_task_id_schema", {})}
        return types

    def unit(self, table: Table) -> list[str]:
        """The columns that name one observation."""
        if self.stated:
            return list(dict.fromkeys([self.stated["date_col"], *self.stated["observable_unit"]]))
        return [name for name in table.names if name in self.config.task_id_types]

    def identifying(self, names: list[str]) -> list[str]:
        """All but the value, and for oracle output its version, of which there may be only one."""
        return [name for name in names if name != self.measure and not (self.is_oracle and name == "as_of")]

    def read(self, data: bytes, path: str) -> Table:
        """The file's table with its partition columns. Cells are typed first, so ``0.50`` is ``0.5``."""
        table = read_strictly(data, path, self.types, self.measure)
        textual = list(table.types) if path.endswith(".csv") else []
        for name, text in partitions(path):
            cell = None if text in ("", "__HIVE_DEFAULT_PARTITION__") else unquote(text)
            column_type = self.types.get(name, "character")
            if not parses_as(cell, column_type):
                raise Unusable(Finding(*unparsable(name, str(cell), column_type)))
            if name not in table.names:
                table.names.append(name)
                table.types[name], table.columns[name] = (
                    column_type,
                    coded(np.zeros(len(table), np.intp), [cell]),
                )
                textual.append(name)
        for name in set(textual) - {self.measure}:
            column = table[name]
            if name not in self.types and _all_dates(column.texts):
                table.types[name] = "Date"
            elif table.types[name] != "character":
                table.columns[name] = coded(
                    column.codes, [_typed(text, table.types[name]) for text in column.texts]
                )
        return table


def _all_dates(texts: list[str | None]) -> bool:
    return any(texts) and not any(math.isnan(as_day(text)) for text in texts if text)


def _typed(text: str | None, column_type: str) -> str | None:
    if text is None or column_type == "Date":
        return text and text.strip()
    return cell_text(LOGICALS[text.strip()] if column_type == "logical" else float(text))
