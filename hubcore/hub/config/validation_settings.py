"""The ``validation`` section of ``hubcore.yml``."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hubcore.hub.config.section import Section, Texts

Severity = Literal["error", "failure", "message", "none"]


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
