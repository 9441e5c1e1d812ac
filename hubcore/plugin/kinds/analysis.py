"""The analysis contract: forecasts and truth in, tables and figures out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from hubcore.plugin.kinds.declaration import Declaration

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


class AnalysisRequest(Protocol):
    """One target of a hub, filtered by ``--where``. Data are read when asked for.

    Tables use the names ``model_id``, ``reference_date``, ``location``, ``horizon`` and
    ``target_end_date``, whatever the hub calls those columns.
    """

    @property
    def target(self) -> str: ...

    @property
    def step_days(self) -> int: ...

    @property
    def rng(self) -> np.random.Generator: ...

    @property
    def signals(self) -> Mapping[str, pd.DataFrame]:
        """The signals that the options name, each dates × locations at its latest version.

        A signal kept by region holds for the region's locations. A column of ``locations()`` gives one row.
        """

    def truth(self) -> pd.DataFrame:
        """Dates × locations, at the latest version. Filters on location and target date apply."""

    def points(self) -> pd.DataFrame:
        """A row a forecast, with ``predicted`` (its median, else its mean) and ``observed`` (or NaN).

        A forecast with only samples gets their median. ``model_id`` and ``location`` are categorical.
        """

    def forecasts(self, output_type: str = "quantile") -> pd.DataFrame:
        """The submitted rows of one output type, with ``output_type_id`` and ``value``; maybe none."""

    def locations(self) -> pd.DataFrame:
        """``auxiliary-data/locations.csv`` indexed by location; empty if there is none."""

    def per_location(self, name: str) -> pd.Series:
        """A number for each location: a column of ``locations()``, or the median of a signal."""

    def geojson(self) -> dict[str, Any] | None:
        """The hub's outlines with each feature's ``id`` set to its location, if it has any."""


@dataclass(frozen=True)
class Figure:
    """A figure for the report. ``spec`` is Plotly's JSON form, ``{"data": [...], "layout": {...}}``."""

    title: str
    spec: Mapping[str, Any]
    caption: str = ""


@dataclass(frozen=True)
class AnalysisResult:
    """Tables by name, the main one first; figures; and plain sentences that a reader should see."""

    tables: Mapping[str, pd.DataFrame]
    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Analysis(Declaration):
    """Declares ``function(request: AnalysisRequest, *, options...) -> AnalysisResult``."""

    kind: ClassVar[str] = "analysis"
