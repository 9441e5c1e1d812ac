"""Run a forecast hub: validate, forecast, ensemble, score, report.

The names in ``__all__`` are the whole public API. They load on first use, so importing
hubcore costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hubcore.errors import HubcoreError as HubcoreError
    from hubcore.errors import Refusal as Refusal
    from hubcore.evaluation.analysis import analyze as analyze
    from hubcore.evaluation.scoring import score as score
    from hubcore.evaluation.selection import select as select
    from hubcore.forecasting.ensembling import ensemble as ensemble
    from hubcore.forecasting.exceedance import exceedance as exceedance
    from hubcore.forecasting.forecast import forecast as forecast
    from hubcore.hub.reading import read_forecasts as read_forecasts
    from hubcore.hub.reading import read_observations as read_observations
    from hubcore.onboarding.fixing import fix as fix
    from hubcore.onboarding.importing import import_data as import_data
    from hubcore.onboarding.new_hub import init as init
    from hubcore.pipeline import run as run
    from hubcore.plugin.analysis import Analysis as Analysis
    from hubcore.plugin.analysis import AnalysisRequest as AnalysisRequest
    from hubcore.plugin.analysis import AnalysisResult as AnalysisResult
    from hubcore.plugin.analysis import Figure as Figure
    from hubcore.plugin.check import Check as Check
    from hubcore.plugin.check import CheckRequest as CheckRequest
    from hubcore.plugin.check import Finding as Finding
    from hubcore.plugin.contract import check_plugin as check_plugin
    from hubcore.plugin.ensemble import Combined as Combined
    from hubcore.plugin.ensemble import Ensemble as Ensemble
    from hubcore.plugin.ensemble import EnsembleRequest as EnsembleRequest
    from hubcore.plugin.ensemble import Members as Members
    from hubcore.plugin.forecaster import Forecaster as Forecaster
    from hubcore.plugin.forecaster import ForecastRequest as ForecastRequest
    from hubcore.plugin.forecaster import Paths as Paths
    from hubcore.plugin.forecaster import Quantiles as Quantiles
    from hubcore.plugin.hooks import hookimpl as hookimpl
    from hubcore.plugin.options import Option as Option
    from hubcore.plugin.registry import list_plugins as list_plugins
    from hubcore.plugin.scorer import Scorer as Scorer
    from hubcore.report.site import build_report as build_report
    from hubcore.validation.api import validate as validate
    from hubcore.validation.template import template as template

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "errors": ["HubcoreError", "Refusal"],
    "evaluation.analysis": ["analyze"],
    "evaluation.scoring": ["score"],
    "evaluation.selection": ["select"],
    "forecasting.ensembling": ["ensemble"],
    "forecasting.exceedance": ["exceedance"],
    "forecasting.forecast": ["forecast"],
    "hub.reading": ["read_forecasts", "read_observations"],
    "onboarding.fixing": ["fix"],
    "onboarding.importing": ["import_data"],
    "onboarding.new_hub": ["init"],
    "pipeline": ["run"],
    "plugin.analysis": ["Analysis", "AnalysisRequest", "AnalysisResult", "Figure"],
    "plugin.check": ["Check", "CheckRequest", "Finding"],
    "plugin.contract": ["check_plugin"],
    "plugin.ensemble": ["Combined", "Ensemble", "EnsembleRequest", "Members"],
    "plugin.forecaster": ["Forecaster", "ForecastRequest", "Paths", "Quantiles"],
    "plugin.hooks": ["hookimpl"],
    "plugin.options": ["Option"],
    "plugin.registry": ["list_plugins"],
    "plugin.scorer": ["Scorer"],
    "report.site": ["build_report"],
    "validation.api": ["validate"],
    "validation.template": ["template"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'hubcore' has no attribute {name!r}")
        return getattr(import_module(f"hubcore.{_MODULE_OF[name]}"), name)
