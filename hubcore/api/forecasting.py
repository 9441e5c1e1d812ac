"""The commands that run forecasters and ensembles."""

from hubcore.api import command
from hubcore.ensembling.backtest import backtest as backtest_step
from hubcore.ensembling.ensemble import ensemble as ensemble_step
from hubcore.forecasting.exceedance import exceedance as exceedance_step
from hubcore.forecasting.forecast import forecast as forecast_step
from hubcore.inference.resolve import EVERYTHING, VERSIONS

forecast = command(forecast_step, needs=EVERYTHING, writes=True)
backtest = command(backtest_step, needs=EVERYTHING)
ensemble = command(ensemble_step, needs=EVERYTHING, writes=True)
exceedance = command(exceedance_step, needs=VERSIONS)
