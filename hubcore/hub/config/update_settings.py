"""The section ``update`` of ``hubcore.yml``: where new observations come from."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hubcore.hub.config.import_settings import ImportSettings
from hubcore.hub.config.section import Section, Texts

Factor = Annotated[float, Field(gt=0, allow_inf_nan=False)]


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
