"""Fit the networks to a library of observed series and to simulated epidemics.

``python -m hubcore_plugins.forecasters.pretrained`` is the command. Forecasting imports nothing from here.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

import hubcore
from hubcore.numerics import day_numbers

from ..._reporting import mask_anomalies
from ..fits import NetworkFit, fit_for
from ..network import untrained
from ..panel import WeeklyPanel, panel_of
from .learning import Examples, Schedule, trained
from .simulation import simulated_panel
from .variation import as_in_real_time, varied

SCHEDULE = Schedule(steps=1500, batch=512, rate=5e-3, decay=0.3, dropout=0.05)
_FURTHER_SCHEDULE = replace(SCHEDULE, steps=200, rate=2e-4)
WIDTHS = (96, 64)
_NETWORKS_A_SAMPLE = 2  # networks that saw different examples err less alike, so their mean is better
_SIMULATED_SHARE = 0.2
_SIMULATED_INDICATOR_SHARE = 0.4
_FEWEST_WEEKS = 12
_AMPLE_REPORTS, _AMPLE_WEEKS = 5000, 250  # a series with fewer has less weight than it is given


@dataclass(frozen=True)
class Series:
    """Weekly ``reports`` (dates × locations) with their signals, and their ``weight`` in the library."""

    reports: pd.DataFrame
    weight: float = 1.0
    indicator: pd.DataFrame | None = None
    history: pd.DataFrame | None = None
    indicator_share: float = 0.65  # of the examples that show it
    is_syndrome: bool = False  # reports of symptoms, whose waves stand on a floor of other causes

    def before(self, cut: dt.date) -> WeeklyPanel | None:
        """Return the weeks that end before the cut; None if they are too few to learn from."""

        def known(frame: pd.DataFrame) -> pd.DataFrame:
            return frame[frame.index < pd.Timestamp(cut)].reindex(columns=self.reports.columns)

        reports = known(self.reports).dropna(how="all")
        if (reports > 0).any(axis=1).sum() < _FEWEST_WEEKS:
            return None
        indicator, history = (
            None if frame is None else known(frame) for frame in (self.indicator, self.history)
        )
        values = mask_anomalies(reports.asfreq("7D").to_numpy(dtype=float))
        return panel_of(values, int(day_numbers(reports.index)[-1]), indicator, history)


def library_examples(
    library: Sequence[Series], cut: dt.date, count: int, rng: np.random.Generator
) -> Examples:
    """Return about ``count`` examples, from variants of the series before the cut and from simulations."""
    panels = [(series, panel) for series in library if (panel := series.before(cut)) is not None]
    if not panels:
        raise hubcore.HubcoreError(
            f"No series has {_FEWEST_WEEKS} weeks with a value above zero before {cut}. "
            "Give longer series, or a later --cut."
        )
    weights = np.array([series.weight * _ampleness(panel) for series, panel in panels])
    shares = (1 - _SIMULATED_SHARE) * weights / weights.sum()
    parts = _drawn(simulated_panel, _SIMULATED_INDICATOR_SHARE, _SIMULATED_SHARE * count, rng)
    for (series, panel), share in zip(panels, shares, strict=True):
        parts += _drawn(
            partial(varied, panel, series.is_syndrome), series.indicator_share, share * count, rng
        )
    return Examples.joined(parts)


def _ampleness(panel: WeeklyPanel) -> float:
    """Return a factor up to 1 on the weight of a series, which is lower for few reports or few weeks."""
    reported = panel.reports > 0
    return (
        min(reported.sum() / _AMPLE_REPORTS, 1) ** 0.5
        * min(reported.any(axis=1).sum() / _AMPLE_WEEKS, 1) ** 0.8
    )


def _drawn(
    draw: Callable[[np.random.Generator], WeeklyPanel],
    indicator_share: float,
    count: float,
    rng: np.random.Generator,
) -> list[Examples]:
    parts: list[Examples] = []
    while count > 0:
        examples = Examples.at(as_in_real_time(draw(rng), indicator_share, rng))
        parts.append(replace(examples, inputs=examples.inputs.astype(np.float16)))
        count -= len(examples.inputs) + 1
    return parts


def fitted(
    library: Sequence[Series],
    cut: dt.date,
    networks: int,
    *,
    from_shipped: bool = False,
    steps: int | None = None,
) -> NetworkFit:
    """Return networks that have seen nothing dated on or after the cut.

    They start at random, or from the newest shipped fit before the cut, which they then change gently.
    """
    rng = np.random.default_rng(cut.toordinal())
    schedule = _FURTHER_SCHEDULE if from_shipped else SCHEDULE
    schedule = replace(schedule, steps=steps or schedule.steps)
    shipped = fit_for(cut).networks if from_shipped else []
    finished = []
    for number in range(networks):
        if number % _NETWORKS_A_SAMPLE == 0:
            examples = library_examples(library, cut, schedule.steps * schedule.batch // 2, rng)
        start = (
            shipped[number % len(shipped)] if shipped else untrained(examples.inputs.shape[1], WIDTHS, rng)
        )
        finished.append(trained(start, examples, schedule, rng))
    return NetworkFit(cut, finished)
