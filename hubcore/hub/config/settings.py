"""``hub-config/hubcore.yml``: what the hubverse config cannot tell, and what ``hubcore run`` does."""

import datetime as dt
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, Literal, Self, TypeVar, get_args

from pydantic import Field, ValidationError, model_validator

from hubcore.errors import HubcoreError
from hubcore.hub.config.sections import (
    DataSource,
    ImportSettings,
    Section,
    Texts,
    TimeSeriesSettings,
    TruthSettings,
    UpdateSettings,
    ValidationSettings,
)
from hubcore.tables.documents import parse_yaml

LevelRule = Literal["interpolate", "common", "complete"]
Fault = Literal["misdated", "out_of_bounds", "crossing"]
FAULTS: tuple[Fault, ...] = get_args(Fault)
SETTINGS_FILE = "hub-config/hubcore.yml"
FORMAT_VERSION = 1
MAX_GRID_MODELS = 10_000


class MemberRule(Section):
    """Who is in an ensemble. ``hubcore.ensemble`` explains the keys that are also its arguments."""

    members: Texts = Field(default_factory=list)
    exclude: Texts = Field(default_factory=list)
    levels: LevelRule = "interpolate"
    designated: bool = False
    min_members: int = Field(default=1, ge=1)
    max_value: float | None = Field(default=None, allow_inf_nan=False)
    complete_horizons: list[int] = Field(default_factory=list)
    exclusions: str | list[dict[str, str | None]] | None = None
    keep_faulty: list[Fault] = Field(default_factory=list)


class _DerivedTerms(Section):
    options: dict[str, Any] = Field(default_factory=dict)
    season: tuple[dt.date, dt.date] | None = None
    locations: str | None = None  # a file in place of auxiliary-data/locations.csv

    @model_validator(mode="after")
    def _season_runs_forward(self) -> Self:
        if self.season and self.season[0] > self.season[1]:
            raise ValueError("season: give its first date and then its last")
        return self


class DerivedPeriod(_DerivedTerms):
    """What differs for the reference dates from ``start`` to ``end``."""

    start: dt.date = dt.date.min
    end: dt.date = dt.date.max


class DerivedSettings(_DerivedTerms):
    """With ``derivation: none``, hubcore does not derive the target."""

    derivation: str
    source: str | None = None
    categories: Texts = Field(default_factory=list)
    from_horizon: int | None = None
    periods: list[DerivedPeriod] = Field(default_factory=list)


class ColumnNames(Section):
    """Which task id plays which part, where the names do not tell."""

    reference_date: str | None = None
    horizon: str | None = None
    location: str | None = None
    target_end_date: str | None = None


class Period(Section):
    """Rounds from ``start`` to ``end``, and of those the targets up to ``targets_end``."""

    start: dt.date = dt.date.min
    end: dt.date = dt.date.max
    targets_end: dt.date = dt.date.max


class ModelSettings(Section):
    plugin: str
    options: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, list[Any]] = Field(default_factory=dict)
    target: str | None = None
    where: Texts = Field(default_factory=list)
    seed: int = 0
    metadata: dict[str, Any] = Field(default_factory=dict)


class ForecasterSettings(ModelSettings):
    correct: str | None = None


class TargetRule(MemberRule):
    """The keys of an ensemble that differ for one target."""

    options: dict[str, Any] = Field(default_factory=dict)
    where: Texts = Field(default_factory=list)


class EnsembleSettings(ModelSettings, MemberRule):
    derive: bool = False
    targets: dict[str, TargetRule] = Field(default_factory=dict)

    def for_target(self, name: str) -> "EnsembleSettings":
        """Return the entry with a target's own keys. Its options and filters add to the entry's."""
        own = self.targets[name]
        added = {"options": self.options | own.options, "where": [*self.where, *own.where]}
        return self.model_copy(update=own.model_dump(exclude_unset=True) | added)


class ScoreSettings(Section):
    """The leaderboard of ``hubcore run`` and the first view of the report."""

    target: str | None = None
    output_type: str = "quantile"
    metrics: Texts = Field(default_factory=list)
    by: Texts = Field(default_factory=list)
    baseline: str | None = None
    scale: Literal["natural", "log"] = "natural"
    where: Texts = Field(default_factory=list)
    min_participation: float = Field(default=0, ge=0, le=1)
    levels: Literal["own", "common", "interpolate"] = "own"
    backtests: bool = True
    from_samples: bool = False  # read quantiles off the samples of teams that send none


class ShareSettings(Section):
    """Targets whose values sum to 1 over a task id."""

    across: dict[str, str] = Field(default_factory=dict)  # that task id, by target
    unscored: str | None = None  # a folder with a table for each round


class SelectionSettings(Section):
    """Rank models on one period and report them on another."""

    validation: str = "validation"
    test: str = "test"
    models: Texts = Field(default_factory=list)
    metric: str = "wis"
    by: Texts = Field(default_factory=list)


class AnalysisSettings(Section):
    plugin: str | None = None  # default: the entry's own name
    options: dict[str, Any] = Field(default_factory=dict)
    target: str | None = None
    where: Texts = Field(default_factory=list)


class ReportSettings(Section):
    title: str | None = None
    out: str = "site"


class Settings(Section):
    version: int = FORMAT_VERSION
    columns: ColumnNames = ColumnNames()
    time_unit: Literal["day", "week"] | None = None
    horizon_offset_days: int = Field(default=0, ge=-366, le=366)
    file_format: Literal["csv", "parquet", "arrow"] | None = None
    cutoff_days: int | None = Field(default=None, ge=-366, le=366)
    time_series: TimeSeriesSettings = TimeSeriesSettings()
    truth: TruthSettings = TruthSettings()
    derived: dict[str, DerivedSettings] = Field(default_factory=dict)
    signals: dict[str, DataSource] = Field(default_factory=dict)
    imports: ImportSettings = ImportSettings()
    shares: ShareSettings = ShareSettings()
    sample_id_columns: Texts | None = None
    update: UpdateSettings = UpdateSettings()
    periods: dict[str, Period] = Field(default_factory=dict)
    forecasters: dict[str, ForecasterSettings] = Field(default_factory=dict)
    ensembles: dict[str, EnsembleSettings] = Field(default_factory=dict)
    score: ScoreSettings = ScoreSettings()
    selection: SelectionSettings | None = None
    analyses: dict[str, AnalysisSettings] = Field(default_factory=dict)
    validation: ValidationSettings = ValidationSettings()
    report: ReportSettings = ReportSettings()


def parse_settings(data: bytes) -> Settings:
    document = parse_yaml(data, SETTINGS_FILE)
    if not isinstance(document, dict) or "version" not in document:
        raise HubcoreError(
            f"{SETTINGS_FILE}: has no format version. Begin it with `version: {FORMAT_VERSION}`."
        )
    if document["version"] not in (FORMAT_VERSION, str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
        raise HubcoreError(
            f"{SETTINGS_FILE}: has version {document['version']!r}, and this hubcore reads version "
            f"{FORMAT_VERSION}. Upgrade hubcore, or correct the line."
        )
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "top level"
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        found = "" if isinstance(first["input"], dict) else f" (found {first['input']!r})"
        raise HubcoreError(f"{SETTINGS_FILE}: {place}: {cause}{found}.") from error


M = TypeVar("M", bound=ModelSettings)


def expand_grids(models: Mapping[str, M]) -> dict[str, M]:
    """Return a model for each point of each grid. Its id ends in the values, as in ``a-sarix_4_1_0_0``."""
    expanded: dict[str, M] = {}
    for model_id, model in models.items():
        size = math.prod(map(len, model.grid.values()))
        if not 0 < size <= MAX_GRID_MODELS:
            raise HubcoreError(
                f"{SETTINGS_FILE}: the grid of {model_id} has {size:,} points. Use 1 to {MAX_GRID_MODELS:,}."
            )
        for point in itertools.product(*model.grid.values()):
            own_id = "_".join([model_id, *map(_slug, point)])
            if own_id in expanded:
                raise HubcoreError(f"{SETTINGS_FILE}: two models get the id {own_id}. Rename or remove one.")
            options = model.options | dict(zip(model.grid, point, strict=True))
            expanded[own_id] = model.model_copy(update={"options": options, "grid": {}})
    return expanded


def model_ids(models: Mapping[str, ModelSettings]) -> set[str]:
    """Return the ids by which a section's models can be named: those of its entries, and of their grids."""
    return {*models, *expand_grids(models)}


def _slug(value: Any) -> str:
    text = str(value).lower().replace("-", "m").replace(".", "p")
    return "_".join(re.findall(r"[a-z0-9]+", text))
