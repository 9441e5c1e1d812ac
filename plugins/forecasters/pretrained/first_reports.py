"""Doubt a jump in a location's first reports, where no past tells how noisy it is."""

from dataclasses import replace

import numpy as np

from .panel import Panel

_RECORD_WEEKS, _FEWEST_FOR_A_RECORD = 26, 4
_FEWEST_PEERS = 5
_MOST_EXCESS_GROWTH = 2.0  # over that of the median location
_SMALL_COUNT = 10  # in units; chance alone can double fewer


def with_first_jumps_capped(panel: Panel) -> Panel:
    """A new reporter that leaves all others far behind in a week has more likely made a mistake."""
    if len(panel.reports) < 2:
        return panel
    slack = _SMALL_COUNT * panel.unit
    previous, last = panel.reports[-2:] + slack
    growth = last / previous
    if np.count_nonzero(~np.isnan(growth)) < _FEWEST_PEERS:
        return panel
    cap = previous * _MOST_EXCESS_GROWTH * max(np.nanmedian(growth), 1.0)
    is_new = (~np.isnan(panel.reports[-_RECORD_WEEKS:])).sum(axis=0) < _FEWEST_FOR_A_RECORD
    reports = panel.reports.copy()
    reports[-1] = np.where(
        is_new & (last > cap), np.round((cap - slack) / panel.unit) * panel.unit, reports[-1]
    )
    return replace(panel, reports=reports)
