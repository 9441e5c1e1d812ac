"""Run a forecast hub: validate, forecast, ensemble, score, report.

The names in ``__all__`` and in ``numerics.__all__`` are the whole public API. They load on first use, so
importing hubcore costs almost nothing. Each function checks its arguments against its annotations.
"""

from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hubcore import numerics as numerics
    from hubcore.backtesting import backtest as backtest
    from hubcore.ensembling.ensemble import ensemble as ensemble
    from hubcore.errors import HubcoreError as HubcoreError
    from hubcore.errors import Refusal as Refusal
    from hubcore.evaluation.analysis.analyze import analyze as analyze
    from hubcore.evaluation.scoring.score import score as score
    from hubcore.evaluation.scoring.selection import select as select
    from hubcore.forecasting.exceedance import exceedance as exceedance
    from hubcore.forecasting.forecast import forecast as forecast
    from hubcore.hub.observations.target_data import read_observations as read_observations
    from hubcore.hub.submissions.batches import read_forecasts as read_forecasts
    from hubcore.importing.fix import fix as fix
    from hubcore.importing.import_data import import_data as import_data
    from hubcore.importing.updating.update import update as update
    from hubcore.onboarding.adoption.adopt import adopt as adopt
    from hubcore.onboarding.new_hub import init as init
    from hubcore.pipeline import run as run
    from hubcore.plugin.contract import check_plugin as check_plugin
    from hubcore.plugin.hooks import hookimpl as hookimpl
    from hubcore.plugin.kinds.analysis import Analysis as Analysis
    from hubcore.plugin.kinds.analysis import AnalysisRequest as AnalysisRequest
    from hubcore.plugin.kinds.analysis import AnalysisResult as AnalysisResult
    from hubcore.plugin.kinds.analysis import Figure as Figure
    from hubcore.plugin.kinds.check import Check as Check
    from hubcore.plugin.kinds.check import CheckRequest as CheckRequest
    from hubcore.plugin.kinds.check import Finding as Finding
    from hubcore.plugin.kinds.derivation import Derivation as Derivation
    from hubcore.plugin.kinds.derivation import Trajectories as Trajectories
    from hubcore.plugin.kinds.ensemble import Combined as Combined
    from hubcore.plugin.kinds.ensemble import Ensemble as Ensemble
    from hubcore.plugin.kinds.ensemble import EnsembleRequest as EnsembleRequest
    from hubcore.plugin.kinds.ensemble import Members as Members
    from hubcore.plugin.kinds.forecaster import Forecaster as Forecaster
    from hubcore.plugin.kinds.forecaster import ForecastRequest as ForecastRequest
    from hubcore.plugin.kinds.forecaster import Paths as Paths
    from hubcore.plugin.kinds.forecaster import Quantiles as Quantiles
    from hubcore.plugin.kinds.scorer import Scorer as Scorer
    from hubcore.plugin.options import Option as Option
    from hubcore.plugin.registry import list_plugins as list_plugins
    from hubcore.predicting.api import predict as predict
    from hubcore.report.plotting.api import plot as plot
    from hubcore.report.site import build_report as build_report
    from hubcore.validation.api import validate as validate
    from hubcore.validation.template import template as template

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "backtesting": ["backtest"],
    "errors": ["HubcoreError", "Refusal"],
    "evaluation.analysis.analyze": ["analyze"],
    "evaluation.scoring.score": ["score"],
    "evaluation.scoring.selection": ["select"],
    "ensembling.ensemble": ["ensemble"],
    "forecasting.exceedance": ["exceedance"],
    "forecasting.forecast": ["forecast"],
    "hub.observations.target_data": ["read_observations"],
    "hub.submissions.batches": ["read_forecasts"],
    "importing.fix": ["fix"],
    "importing.import_data": ["import_data"],
    "importing.updating.update": ["update"],
    "onboarding.adoption.adopt": ["adopt"],
    "onboarding.new_hub": ["init"],
    "pipeline": ["run"],
    "plugin.kinds.analysis": ["Analysis", "AnalysisRequest", "AnalysisResult", "Figure"],
    "plugin.kinds.check": ["Check", "CheckRequest", "Finding"],
    "plugin.contract": ["check_plugin"],
    "plugin.kinds.derivation": ["Derivation", "Trajectories"],
    "plugin.kinds.ensemble": ["Combined", "Ensemble", "EnsembleRequest", "Members"],
    "plugin.kinds.forecaster": ["Forecaster", "ForecastRequest", "Paths", "Quantiles"],
    "plugin.hooks": ["hookimpl"],
    "plugin.options": ["Option"],
    "plugin.registry": ["list_plugins"],
    "plugin.kinds.scorer": ["Scorer"],
    "predicting.api": ["predict"],
    "report.plotting.api": ["plot"],
    "report.site": ["build_report"],
    "validation.api": ["validate"],
    "validation.template": ["template"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return [*__all__, "numerics"]


if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name == "numerics":
            return import_module("hubcore.numerics")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'hubcore' has no attribute {name!r}")
        member = getattr(import_module(f"hubcore.{_MODULE_OF[name]}"), name)
        if isinstance(member, FunctionType):
            member = import_module("hubcore.arguments").checked(member)
        return globals().setdefault(name, member)
