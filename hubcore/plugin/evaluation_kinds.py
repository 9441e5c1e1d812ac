"""The contracts of the plugins that judge forecasts: scorers, analyses and checks.

These classes are public. They import no numeric library, so that registering a plugin is cheap.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from hubcore.plugin.declaration import Declaration

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


@dataclass(frozen=True)
class Scorer(Declaration):
    """Declares ``function(observed, predicted, ids) -> scores``, one score a forecast.

    ============  ============================  ==============  ===========================
    Output type   observed                      predicted       ids
    ============  ============================  ==============  ===========================
    quantile      (n,)                          (n, k)          levels, ascending
    mean, median  (n,)                          (n, 1)          one None
    sample        (n,)                          (n, draws)      draw numbers
    joint sample  (n, d)                        (n, d, draws)   draw numbers
    shares        (n, categories), counts       (n, cat., k)    draw numbers, or one None
    pmf           (n, k), 1 at the outcome      (n, k)          categories, the hub's order
    cdf           (n, k), 1 from the outcome    (n, k)          thresholds, the hub's order
    ============  ============================  ==============  ===========================

    No input holds NaN. The function raises ``hubcore.Refusal`` if it cannot score these ids, and
    returns NaN for a forecast that has no score; the core counts both in a warning. One name may be
    registered once for each output type.

    Attributes
    ----------
    lower_is_better
        None for a score with no best direction, such as bias or coverage. Only scores with True
        have a relative skill.
    joint
        Scores whole trajectories of samples.
    compositional
        Scores a set of shares that sum to 1, from means or samples, against each category's count.
    per_id
        Returns (n, k): a score for each id, shown in columns named ``<name>_<id>``.
    ordered
        Applies only where the pmf's categories have an order.
    in_target_units
        Scales with the target, so ``--per population`` divides it.
    summary_quantile
        Summarise by this quantile of the scores, not by their mean.
    undefined_when
        Ends the sentence "No score where ...", for the warning about NaN.
    """

    kind: ClassVar[str] = "scorer"
    _: KW_ONLY
    output_type: str = "quantile"
    lower_is_better: bool | None = True
    joint: bool = False
    compositional: bool = False
    per_id: bool = False
    ordered: bool = False
    in_target_units: bool = False
    summary_quantile: float | None = None
    undefined_when: str = "it is undefined"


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
        """Return dates × locations, at the latest version. Filters on location and target date apply."""

    def points(self) -> pd.DataFrame:
        """Return a row for each forecast, with ``predicted`` (median, else mean) and ``observed`` or NaN.

        A forecast with only samples gets their median. ``model_id`` and ``location`` are categorical.
        """

    def forecasts(self, output_type: str = "quantile") -> pd.DataFrame:
        """Return the submitted rows of one output type, if any, with ``output_type_id`` and ``value``."""

    def locations(self) -> pd.DataFrame:
        """Return ``auxiliary-data/locations.csv`` indexed by location; empty if there is none."""

    def per_location(self, name: str) -> pd.Series:
        """Return a number for each location: a column of ``locations()``, or the median of a signal."""

    def geojson(self) -> dict[str, Any] | None:
        """Return the hub's outlines with each feature's ``id`` set to its location, if it has any."""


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


@dataclass(frozen=True)
class Check(Declaration):
    """Declares ``function(request: CheckRequest, *, options...) -> Iterable[Finding]``.

    The check passes if it yields nothing. It raises ``hubcore.Refusal`` where it does not apply, and is
    then reported as skipped.
    """

    kind: ClassVar[str] = "check"


@dataclass(frozen=True, kw_only=True)
class CheckRequest:
    """What a check is asked about.

    Attributes
    ----------
    path
        The file or dataset, relative to the hub.
    round_id, model_id
        From the file's name; None where it has none.
    table
        The typed rows, in the stages ``validate_model_data`` and ``validate_target_data``.
    metadata
        The parsed YAML, in the stage ``validate_model_metadata``.
    hub
        The hub's folder. A cluster worker may not see it, and a pull request can change what is in
        it: take reference data through an ``Option(table=True)``, which has neither problem.
    """

    path: str
    round_id: str | None = None
    model_id: str | None = None
    table: pd.DataFrame | None = None
    metadata: Mapping[str, Any] | None = None
    hub: Path = Path()


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong, and what to do about it.

    Attributes
    ----------
    rows
        The positions in ``request.table``, from 0, of the rows at fault, or a boolean mask of them.
    line
        The line of the file, for a finding that is not about rows.
    warning
        Shown, but the file still passes.
    code
        A fixed name for this kind of finding, for programs to go by. Default: the name of the check.
    """

    problem: str
    fix: str = ""
    _: KW_ONLY
    rows: Sequence[int] | np.ndarray = ()
    line: int | None = None
    warning: bool = False
    code: str = ""
