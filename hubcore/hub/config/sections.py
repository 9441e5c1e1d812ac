"""The base of every section of ``hubcore.yml``, and the sections on data, updates and validation."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hubcore.errors import unknown

Factor = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Severity = Literal["error", "failure", "message", "none"]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Texts = Annotated[list[str], BeforeValidator(_as_list)]
"""A list of text, or one text alone."""


class Section(BaseModel):
    """Refuses a misspelt key, naming the valid ones. A key left empty takes its default."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return {} if data is None else data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(str(unknown("key", key, cls.model_fields)))
        return {key: value for key, value in data.items() if value is not None}


class DataSource(Section):
    """Where a quantity is kept, what the columns are called there, and when its values came out."""

    file: str | None = None
    other_files: Texts = Field(default_factory=list)
    snapshots: Texts = Field(default_factory=list)
    history: Literal["git", "none"] | None = None
    location: str | None = None
    locations_in: Literal["column", "header", "path"] = "column"
    date: str | None = None
    value: str | None = None
    as_of: str | None = None
    task_ids: dict[str, str] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)
    scale: float = Field(default=1, gt=0, allow_inf_nan=False)
    shift_days: int = Field(default=0, ge=-366, le=366)
    weekly: Literal["sum", "mean", "last"] | None = None
    version_dates: Literal["release_day", "last_date", "reference_date"] = "release_day"
    lag_days: int = Field(default=0, ge=0, le=366)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def reshaping(self) -> list[str]:
        """The keys in use by which the rows that are read differ in form from those of the file."""
        keys = {"locations_in", "task_ids", "shift_days", "weekly"}
        return list(self.model_dump(include=keys, exclude_defaults=True))


class TimeSeriesSettings(DataSource):
    """The source of all targets. An entry of ``targets`` overrules it key by key."""

    targets: dict[str, DataSource] = Field(default_factory=dict)

    def of(self, target_id: str | None) -> DataSource:
        shared = self.model_dump(exclude_unset=True, exclude={"targets"})
        particular = self.targets.get(target_id or "", DataSource()).model_dump(exclude_unset=True)
        return DataSource.model_validate(shared | particular)


class LeftOut(Section):
    """Tasks to leave out of scores, ensembles or both."""

    where: Texts = Field(min_length=1)
    of: Literal["scores", "ensembles", "both"] = "scores"
    reason: str | None = None


class TruthSettings(Section):
    settle_days: int = Field(default=0, ge=0, le=3660)
    leave_out: list[LeftOut] = Field(default_factory=list)


class ImportSettings(Section):
    """How the export that feeds ``target`` is read. The keys are the arguments of ``import_data``."""

    target: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    only: dict[str, str] = Field(default_factory=dict)
    weekly: bool = False
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    weeks: Literal["mmwr", "iso"] | None = None
    suppressed: float | None = Field(default=None, ge=0)
    layout: Literal["wide", "line-list", "increments", "totals"] | None = None


class Feed(ImportSettings):
    """One source of releases: where it is, and how its table becomes observations."""

    path: str | None = None
    url: str | None = None
    socrata: str | None = None
    socrata_where: str | None = None

    signal: str | None = None
    location: str | None = None
    only: dict[str, Texts] = Field(default_factory=dict)  # type: ignore[assignment]
    rename: dict[str, dict[str, str]] = Field(default_factory=dict)
    add_up: bool = False
    scale: Factor | dict[str, Factor] = 1
    multiply_by: str | None = None
    divide_by: str | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if sum(place is not None for place in (self.path, self.url, self.socrata)) != 1:
            raise ValueError("Give exactly one of path, url and socrata")
        if self.target is not None and self.signal is not None:
            raise ValueError("Give target or signal, not both")
        if self.socrata_where is not None and self.socrata is None:
            raise ValueError("socrata_where applies only to a socrata source")
        if self.add_up and not {"date", "value"} <= set(self.columns):
            raise ValueError("add_up needs columns to name the date, the value and any location")
        return self


class UpdateSettings(Section):
    sources: dict[str, Feed] = Field(default_factory=dict)
    open_rounds: bool = True
    refresh_oracle: bool = True
    max_lost: float = Field(default=0.1, ge=0, le=1)  # of the last release's observations
    large_revision: float = Field(default=0.25, ge=0)  # of the earlier value
    retries: int = Field(default=4, ge=0, le=10)  # for each request
    max_seconds: float = Field(default=300, gt=0, le=3600)  # for each source, with its pages and retries
    max_megabytes: float = Field(default=256, gt=0, le=1024)


def _time_of_day(value: Any) -> Any:
    try:
        time = dt.time.fromisoformat(str(value).zfill(5)) if ":" in str(value) else None
    except ValueError:
        time = None
    if time is None or time.tzinfo:
        raise ValueError("give a time of day in the hub's time zone, such as 17:00")
    return time


def _day_or_moment(value: Any) -> Any:
    try:
        return (dt.date if len(str(value)) == 10 else dt.datetime).fromisoformat(str(value))
    except ValueError:
        raise ValueError("give a day such as 2025-01-09, or a time such as 2025-01-09 12:00") from None


class Cap(Section):
    """The highest plausible value for a target: a number, a share of the population, or both."""

    maximum: float | None = Field(default=None, allow_inf_nan=False)
    population_share: float | None = Field(default=None, gt=0, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _names_its_limit(cls, value: Any) -> Any:
        if not isinstance(value, dict | cls):
            raise ValueError("write it as {maximum: 1000} or {population_share: 0.01}")
        return value

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.maximum is None and self.population_share is None:
            raise ValueError("give maximum or population_share")
        return self


class Population(Section):
    """The table of populations, and its own names for the two columns."""

    file: str = "auxiliary-data/locations.csv"
    location: str = "location"
    value: str = "population"


class ValidationSettings(Section):
    skip: Texts = Field(default_factory=list)
    derived_task_ids: Texts | None = None
    deadline_time: Annotated[dt.time, BeforeValidator(_time_of_day)] = dt.time.max
    deadline_exempt: Texts = Field(default_factory=list)
    extensions: dict[str, Annotated[Any, BeforeValidator(_day_or_moment)]] = Field(default_factory=dict)
    caps: dict[str, Cap] = Field(default_factory=dict)
    population: Population = Population()
    samples_sum_to_one: dict[str, str] = Field(default_factory=dict)  # target: task id
    file_modification_check: Severity = "error"
    allow_submit_window_mods: bool = True
    target_file_modification_check: Severity = "none"
    allow_target_type_deletion: bool = False
    allow_extra_dates: bool = False
