"""The sections of ``hubcore.yml`` that say where observations are, and which of them count."""

from typing import Literal

from pydantic import Field

from hubcore.hub.config.section import Section, Texts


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
