"""An ensemble that learns its weights, its lean and its spread from the hub's past rounds."""

from collections.abc import Callable, Collection
from typing import Annotated, Literal

import numpy as np

import hubcore

from .._averages import AVERAGED_TYPES, RoundingOption, rounded, weighted_mean
from .._skill import aligned, scored_rounds, softmax, window_days
from .._weights import combined
from .blend import blend, loss_ratios
from .calibration import MEMORY_DAYS, calibrated
from .momentum import History, with_momentum
from .replay import Replayed, weekly_rounds

Part = Literal[
    "weights", "fence", "disagreement", "shared_spread", "growth", "acceleration", "surprise", "calibration"
]

_THETA = 12.0


def adaptive(
    request: hubcore.EnsembleRequest,
    *,
    window_weeks: Annotated[int, hubcore.Option("Weeks of past rounds to learn from.", minimum=1)] = 52,
    without: Annotated[
        tuple[Part, ...], hubcore.Option("Parts to switch off, as a list, to see what each contributes.")
    ] = (),
    rounding: RoundingOption = "none",
) -> hubcore.Combined:
    """A skill-weighted mean, shifted by the momentum that all locations share and recalibrated on its errors.

    Output types other than quantiles get the weighted mean alone.
    """
    members, past = request.members, scored_rounds(request)
    models = sorted({model for round_ in (*past, members) for model in round_.models})
    logits = -_THETA * np.log(loss_ratios([] if "weights" in without else past, models))

    def weights_in(round_: hubcore.Members) -> np.ndarray:
        return softmax(aligned(logits, models, round_.models))[:, None] * np.ones(len(round_.tasks))

    if members.output_type == "quantile":
        values = _quantiles(members, past, weights_in, without, request.step_days)
    else:
        values = weighted_mean(members, weights_in(members))
    return combined(members, rounded(members, values, rounding), weights_in(members))


def _quantiles(
    members: hubcore.Members,
    past: list[hubcore.Members],
    weights_in: Callable[[hubcore.Members], np.ndarray],
    without: Collection[Part],
    step_days: int,
) -> np.ndarray:
    """Forecast recent rounds again with today's weights, to learn from this ensemble's own errors."""
    rounds = [
        Replayed.of(round_, blend(round_, weights_in(round_), without), step_days)
        for round_ in weekly_rounds(members, past, step_days, MEMORY_DAYS)
    ]
    values = rounds[-1].quantiles
    if len(rounds) > 1:
        rounds = with_momentum(rounds, History(members, past), without)
        values = rounds[-1].quantiles if "calibration" in without else calibrated(rounds[-1], rounds[:-1])
    # Widening must not make a count negative in a hub that declares no minimum.
    return values if np.nanmin(members.values) < 0 else np.maximum(values, 0)


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(hubcore.Ensemble("adaptive", adaptive, output_types=AVERAGED_TYPES, lookback_days=window_days))
