"""How well models foresaw the date, size and end of each wave (Dautel et al. 2023)."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Annotated

import hubcore


def peaks(
    request: hubcore.AnalysisRequest,
    *,
    min_peak: Annotated[
        float, hubcore.Option("A wave's seven-day mean (or weekly value) must rise above this.", minimum=1)
    ] = 50,
    events: Annotated[
        Sequence[tuple[str, dt.date, dt.date]],
        hubcore.Option("Waves to use instead of detecting them, each as [location, first date, last date]."),
    ] = (),
    plots: Annotated[
        int, hubcore.Option("How many of the largest waves get release and convergence plots.", minimum=0)
    ] = 2,
) -> hubcore.AnalysisResult:
    """Score each model on the date, size and recovery of epidemic peaks.

    Dautel, Agyingi and Pathmanathan (2023), doi:10.1371/journal.pcbi.1010968.
    """
    from .tables import score_peaks

    return score_peaks(request, min_peak, events, plots)


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("peaks", peaks))
