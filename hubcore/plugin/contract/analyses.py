"""The analysis's contract: tables, figures and notes that the report can show."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.plugin.contract import series
from hubcore.plugin.contract.cases import CaseResult, call_purely, judged, require, signal_names
from hubcore.plugin.contract.series import forecasts
from hubcore.plugin.evaluation_kinds import Analysis, AnalysisResult, Figure

_DAYS = 182
_PEAKS = {"01": 80, "02": 90, "03": 100, "04": 85}  # the day of each location's peak
_QUARTILES = [6, 11, 16]  # positions in series.LEVELS


@dataclass(frozen=True)
class _AnalysisCase:
    step_days: int = 1
    models: int = 3
    scale: float = 1.0
    observed_days: int = _DAYS
    patchy: bool = False


_ORDINARY = {"daily": _AnalysisCase(), "weekly": _AnalysisCase(step_days=7)}
_DIRTY = {
    "gaps in forecasts and truth": _AnalysisCase(patchy=True),
    "one model": _AnalysisCase(models=1),
    "only zeros": _AnalysisCase(scale=0),
    "no forecast observed yet": _AnalysisCase(observed_days=7),
}


@dataclass(frozen=True)
class _MadeUpRequest:
    """An ``AnalysisRequest`` for one epidemic wave in four locations."""

    step_days: int
    signals: Mapping[str, pd.DataFrame]
    observations: pd.DataFrame
    rows: pd.DataFrame
    facts: pd.DataFrame
    target: str = "inc hosp"
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def truth(self) -> pd.DataFrame:
        return self.observations.copy()

    def points(self) -> pd.DataFrame:
        return self.rows.copy()

    def forecasts(self, output_type: str = "quantile") -> pd.DataFrame:
        rows = self.rows if output_type == "quantile" else self.rows.iloc[:0]
        values = forecasts("quantile", rows["predicted"].to_numpy(), 0.15)[:, _QUARTILES]
        long = rows.loc[rows.index.repeat(len(_QUARTILES))].drop(columns=["predicted", "observed"])
        levels = np.tile(series.LEVELS[_QUARTILES], len(rows))
        return long.assign(output_type_id=levels, value=values.ravel()).reset_index(drop=True)

    def locations(self) -> pd.DataFrame:
        return self.facts.copy()

    def per_location(self, name: str) -> pd.Series:
        return self.facts["population"] / (1 if name == "population" else 1000)

    def geojson(self) -> dict[str, Any] | None:
        return None


def trials(plugin: Analysis, options: Mapping[str, Any]) -> Iterator[CaseResult]:
    for name, case in (_ORDINARY | _DIRTY).items():
        yield judged(name, partial(_try, plugin, options, case, name in _ORDINARY), may_refuse=name in _DIRTY)


def _try(plugin: Analysis, options: Mapping[str, Any], case: _AnalysisCase, ordinary: bool) -> None:
    request = partial(_request, case, signal_names(plugin, options))
    result = call_purely(partial(plugin.function, **options), request, twice=case == _AnalysisCase())
    require(
        isinstance(result, AnalysisResult), f"it returned {type(result).__name__}, not hubcore.AnalysisResult"
    )
    tables = list(result.tables.values()) if isinstance(result.tables, Mapping) else []
    require(
        tables and all(isinstance(table, pd.DataFrame) for table in tables),
        "its tables must be one or more DataFrames by name",
    )
    require(len(tables[0]) or not ordinary, "its main table is empty for ordinary data")
    require(
        not isinstance(result.notes, str) and all(isinstance(note, str) for note in result.notes),
        "its notes must be a list of sentences",
    )
    for figure in result.figures:
        require(
            isinstance(figure, Figure) and isinstance(figure.spec, Mapping) and "data" in figure.spec,
            'each figure must be a hubcore.Figure whose spec has "data"',
        )
        json.dumps(dict(figure.spec), default=_plain)


def _plain(value: Any) -> Any:
    require(
        hasattr(value, "tolist") or hasattr(value, "isoformat"), f"a figure holds {value!r}, which is no JSON"
    )
    return value.tolist() if hasattr(value, "tolist") else value.isoformat()


def _request(case: _AnalysisCase, signals: list[str]) -> _MadeUpRequest:
    rng, step = np.random.default_rng(0), case.step_days
    days = np.arange(0, _DAYS, step)
    waves = {
        name: case.scale * (5 + 400 * np.exp(-(((days - peak) / 25) ** 2))) for name, peak in _PEAKS.items()
    }
    expected = series.frame(waves, step)
    truth = (expected * rng.lognormal(0, 0.05, expected.shape)).round().iloc[: case.observed_days // step]
    if case.patchy:
        truth = truth.mask(rng.random(truth.shape) < 0.05)

    models = [f"team-model{number}" for number in range(case.models)]
    keys = [
        models,
        expected.index[14 // step : -28 // step : 7 // step],
        list(_PEAKS),
        range(1, 28 // step + 1),
    ]
    names = ["model_id", "reference_date", "location", "horizon"]
    rows = pd.MultiIndex.from_product(keys, names=names).to_frame(index=False)
    rows["target_end_date"] = rows["reference_date"] + pd.to_timedelta(rows["horizon"] * step, "D")
    cells = pd.MultiIndex.from_frame(rows[["location", "target_end_date"]])
    forecast = rows.groupby(names[:3]).ngroup().to_numpy()
    errors = rng.lognormal(0, 0.2, forecast.max() + 1)[forecast]
    rows["predicted"] = expected.unstack().reindex(cells).to_numpy() * errors
    rows["observed"] = truth.unstack().reindex(cells).to_numpy()
    if case.patchy:
        rows = rows[forecast % 5 > 0].reset_index(drop=True)

    rows = rows.astype({"model_id": "category", "location": "category"})
    facts = pd.DataFrame({"population": [2e5, 5e5, 1e6, 3e6]}, index=pd.Index(list(_PEAKS), name="location"))
    return _MadeUpRequest(step, {name: series.leading_signal(truth) for name in signals}, truth, rows, facts)
