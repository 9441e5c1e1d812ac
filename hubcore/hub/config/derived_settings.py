"""The section of ``hubcore.yml`` that ties a target to the target that it is derived from."""

import datetime as dt
from typing import Any, Self

from pydantic import Field, model_validator

from hubcore.hub.config.section import Section, Texts


class _Terms(Section):
    options: dict[str, Any] = Field(default_factory=dict)
    season: tuple[dt.date, dt.date] | None = None
    locations: str | None = None  # a file in place of auxiliary-data/locations.csv

    @model_validator(mode="after")
    def _season_runs_forward(self) -> Self:
        if self.season and self.season[0] > self.season[1]:
            raise ValueError("season: give its first date and then its last")
        return self


class DerivedPeriod(_Terms):
    """What differs for the reference dates from ``start`` to ``end``."""

    start: dt.date = dt.date.min
    end: dt.date = dt.date.max


class DerivedSettings(_Terms):
    """With ``derivation: none``, hubcore does not derive the target."""

    derivation: str
    source: str | None = None
    categories: Texts = Field(default_factory=list)
    from_horizon: int | None = None
    periods: list[DerivedPeriod] = Field(default_factory=list)
