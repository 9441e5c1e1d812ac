"""The hubverse config as plain objects, the same for every schema version.

Listed values are kept as the text that a cell must hold; None is a null cell.
"""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from hubcore.errors import HubcoreError, unknown
from hubcore.tables.types import ColumnType

TASKS_FILE = "hub-config/tasks.json"
NUMERIC_TYPES = ("quantile", "mean", "median", "sample")
OUTPUT_TYPES = ("mean", "median", "quantile", "cdf", "pmf", "sample")
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
_RATIO = re.compile(
    r"%|/|\b(per|props?|proportions?|pct|perc|percent\w*|rates?|ratios?|shares?|fractions?|probabilit\w+"
    r"|positivity|prevalence|index|rt|log\w*|concentration)\b"
)


@dataclass(frozen=True)
class Values:
    """The values listed for a task id or for an output type's ids."""

    required: tuple[str | None, ...] = ()
    optional: tuple[str | None, ...] = ()

    @property
    def all(self) -> tuple[str | None, ...]:
        return self.required + self.optional

    @cached_property
    def position(self) -> dict[str | None, int]:
        """Each distinct value with its place; the required ones come first."""
        return {value: place for place, value in enumerate(dict.fromkeys(self.all))}


@dataclass(frozen=True)
class SampleRule:
    """``output_type_id_params``. ``compound`` is None where every task id is compound."""

    id_type: str
    minimum: int
    maximum: int
    compound: tuple[str, ...] | None
    max_length: int | None


@dataclass(frozen=True)
class OutputType:
    name: str
    ids: Values
    is_required: bool
    value_type: str
    minimum: float | None
    maximum: float | None
    samples: SampleRule | None


@dataclass(frozen=True)
class Target:
    """One ``target_metadata`` entry. ``keys`` picks out its rows, and is empty for an implied target."""

    id: str
    name: str
    units: str
    type: str
    is_step_ahead: bool
    time_unit: str | None
    keys: Mapping[str, str]


@dataclass(frozen=True)
class ModelTask:
    """A task id that does not apply here has the one required value None."""

    task_ids: Mapping[str, Values]
    output_types: Mapping[str, OutputType]
    targets: tuple[Target, ...]

    def has(self, target: Target) -> bool:
        return any(listed.id == target.id for listed in self.targets)


@dataclass(frozen=True)
class Round:
    """One entry of ``rounds``. With ``id_column`` it stands for a round per value of that task id."""

    ids: tuple[str, ...]
    id_column: str | None
    model_tasks: tuple[ModelTask, ...]
    due: Mapping[str, Any]
    file_formats: tuple[str, ...]
    derived_task_ids: tuple[str, ...]

    @cached_property
    def task_id_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for task in self.model_tasks for name in task.task_ids))

    def window(self, round_id: str, anchor: dt.date | None = None) -> tuple[dt.date, dt.date]:
        """Return the first and last day for submissions. ``anchor`` is the file's ``relative_to`` value."""
        try:
            if "relative_to" not in self.due:
                return dt.date.fromisoformat(self.due["start"]), dt.date.fromisoformat(self.due["end"])
            anchor = anchor or self.date_in(self.due["relative_to"], round_id)
            return anchor + dt.timedelta(self.due["start"]), anchor + dt.timedelta(self.due["end"])
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise HubcoreError(
                f"hub-config/tasks.json: the submissions_due of round {round_id} gives no dates ({error}). "
                "Give start and end as dates, or as days relative_to a date column."
            ) from error

    def reference_date(self, column: str | None, round_id: str) -> dt.date:
        """Return the date that horizons count from: the round's own, or its deadline if it has none."""
        try:
            return self.date_in(column, round_id)
        except ValueError:
            return self.window(round_id)[1]

    def date_in(self, column: str | None, round_id: str) -> dt.date:
        """Return the round's date in a column: the only value listed for it, or else the round id."""
        listed = {
            value for task in self.model_tasks for value in task.task_ids.get(column or "", Values()).all
        }
        only = listed.pop() if len(listed) == 1 and column != self.id_column else None
        return dt.date.fromisoformat(only or round_id)


@dataclass(frozen=True)
class HubConfig:
    """``admin.json``, ``tasks.json`` and, as it was parsed, ``target-data.json``."""

    version: tuple[int, ...]
    name: str
    timezone: str
    model_output_dir: str
    rounds: tuple[Round, ...]
    column_types: Mapping[str, ColumnType]
    target_data: Mapping[str, Any] | None

    @cached_property
    def task_id_types(self) -> dict[str, ColumnType]:
        return {
            name: column_type for name, column_type in self.column_types.items() if name not in OUTPUT_COLUMNS
        }

    @cached_property
    def round_by_id(self) -> dict[str, Round]:
        """Every round, in order of id."""
        return dict(sorted({round_id: spec for spec in self.rounds for round_id in spec.ids}.items()))

    @cached_property
    def model_tasks(self) -> tuple[ModelTask, ...]:
        return tuple(task for spec in self.rounds for task in spec.model_tasks)

    @cached_property
    def targets(self) -> dict[str, Target]:
        return {target.id: target for task in self.model_tasks for target in task.targets}

    def round(self, round_id: str) -> Round:
        if round_id not in self.round_by_id:
            raise unknown("round", round_id, self.round_by_id)
        return self.round_by_id[round_id]

    def target(self, name: str) -> Target:
        """Return the target with this ``target_id``, or with this value in its target column."""
        if name in self.targets:
            return self.targets[name]
        for target in self.targets.values():
            if list(target.keys.values()) == [name]:
                return target
        raise unknown("target", name, self.targets)

    def output_types(self, target: Target) -> dict[str, OutputType]:
        """Return the output types of a target, each as the last round that offers it defines it."""
        return {
            n: output_type
            for task in self.model_tasks
            if task.has(target)
            for n, output_type in task.output_types.items()
        }


def is_count(target: Target, output_type: OutputType) -> bool:
    """Tell whether values count something, unlike a proportion, a percentage or a rate.

    ``target_type`` cannot tell, since most hubs call their admissions continuous.
    """
    if output_type.maximum is not None and output_type.maximum <= 1:
        return False
    if output_type.value_type == "integer":
        return True
    if target.type in ("compositional", "binary"):
        return False
    if _RATIO.search(target.id.lower().replace("_", " ").replace("/", " ")):
        return False
    units = target.units.lower().replace("_", " ")
    return not _RATIO.search(re.sub(r"(\bper |/ ?)(day|week|month)\b", "", units))
