"""What tells which model will be best at a place and time (White et al. 2023)."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import hubcore

from .._windows import USUAL_CAPACITY, Capacity, Days


def winners(
    request: hubcore.AnalysisRequest,
    *,
    days: Days = None,
    capacity: Capacity = USUAL_CAPACITY,
    signals: Annotated[
        Sequence[str], hubcore.Option("Signals whose value and 7-day change are covariates.", signal=True)
    ] = (),
    per_capita: Annotated[
        Sequence[str],
        hubcore.Option("More such signals, which are first divided by population.", signal=True),
    ] = (),
    covariates: Annotated[
        Any,
        hubcore.Option("A table file with a location column and a number for each covariate.", table=True),
    ] = None,
    trees: Annotated[int, hubcore.Option("Trees in the forest; tuning uses a tenth.", minimum=10)] = 200,
    repeats: Annotated[int, hubcore.Option("Repeats of the four-fold tuning.", minimum=1)] = 4,
) -> hubcore.AnalysisResult:
    """Predict the model with the lowest error from covariates, with a random forest.

    The covariates are the target's level and growth, the numbers in ``locations.csv``, and any
    that the options add.
    """
    from .forest import predict_winners

    return predict_winners(request, days, capacity, signals, per_capita, covariates, trees, repeats)


@hubcore.hookimpl
def register_analyses(register: Callable[[hubcore.Analysis], None]) -> None:
    register(hubcore.Analysis("winners", winners))
