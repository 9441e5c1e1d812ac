"""An ensemble that learns its weights, its lean and its spread from the hub's reports and past rounds.

The steps, in order: ``record`` weighs the teams, ``blend`` averages them, ``adjustment`` corrects that
average from ``predictors``, ``trust`` mixes in a strong member, and ``calibration`` sets the widths.
"""

from collections.abc import Callable, Collection
from typing import Annotated, Literal

import numpy as np

import hubcore

from .._averages import AVERAGED_TYPES, RoundingOption, rounded, weighted_mean
from .._skill import scored_rounds, window_days
from .._weights import combined
from .adjustment import adjusted
from .blend import blend
from .calibration import calibrated
from .predictors import predictors_of
from .record import Weights
from .replay import MEMORY_DAYS, WEEK, Replayed, weekly_rounds
from .reports import expected_revisions
from .trust import TrustedMix, learned_share, trusted_members, with_trusted_share

Part = Literal[
    "weights",
    "fence",
    "growth",
    "acceleration",
    "revision",
    "reversion",
    "rise",
    "shared_spread",
    "disagreement",
    "few_members",
    "noise",
    "calibration",
    "surprise",  # no longer a part; settings that name it must still load
]


def adaptive(
    request: hubcore.EnsembleRequest,
    *,
    trusted: Annotated[
        tuple[str, ...] | None,
        hubcore.Option(
            "Ids or globs of members known to be as good as an ensemble. Together they start with two "
            "thirds of the weight. Default: the members that the forecaster auto made; [] for none."
        ),
    ] = None,
    window_weeks: Annotated[int, hubcore.Option("Weeks of past rounds to learn from.", minimum=1)] = 52,
    without: Annotated[
        tuple[Part, ...], hubcore.Option("Parts to switch off, as a list, to see what each contributes.")
    ] = (),
    rounding: RoundingOption = "none",
) -> hubcore.Combined:
    """A skill-weighted mean, corrected from the latest reports and recalibrated on its own errors.

    Output types other than quantiles get the weighted mean alone.
    """
    members, past = request.members, scored_rounds(request)
    weights = Weights.learned(request, [] if "weights" in without else past)
    strong = trusted_members(request, trusted)
    if members.output_type == "quantile":
        values, share = _quantiles(request, weekly_rounds(request, past), weights, strong, without)
        used = with_trusted_share(members, weights, strong, share)
    else:
        used = weights.of(members)
        values = weighted_mean(members, used)
    return combined(members, rounded(members, values, rounding), used)


def _quantiles(
    request: hubcore.EnsembleRequest,
    rounds: list[hubcore.Members],
    weights: Weights,
    strong: Collection[str],
    without: Collection[Part],
) -> tuple[np.ndarray, float]:
    """The last round's quantiles (tasks, levels), and the share of the trusted members in them.

    Earlier rounds are forecast again, with today's weights, to learn from this ensemble's own errors.
    """
    mixes = []
    for members, revisions in zip(rounds, expected_revisions(rounds), strict=True):
        is_trusted = np.isin(members.models, list(strong))[:, None]
        teams = blend(members, weights.of(members) * ~is_trusted, fence="fence" not in without)
        quantiles = teams.quantiles
        if predictors := predictors_of(members, teams, revisions):
            quantiles = adjusted(quantiles, members.ids.astype(float), predictors, without)
        replayed = Replayed.of(members, quantiles, request.step_days)
        mixes.append(TrustedMix.of(replayed, teams.member_counts, members, weights.of(members) * is_trusted))
    share = learned_share([] if "weights" in without else mixes[:-1], mixes[-1].teams.day)
    *earlier, present = (mix.at(share) for mix in mixes)
    values = calibrated(present, earlier) if earlier and "calibration" not in without else present.quantiles
    # Widening must not make a count negative in a hub that declares no minimum.
    return (values if np.nanmin(request.members.values) < 0 else np.maximum(values, 0)), share


@hubcore.hookimpl
def register_ensembles(register: Callable[[hubcore.Ensemble], None]) -> None:
    register(
        hubcore.Ensemble(
            "adaptive",
            adaptive,
            output_types=AVERAGED_TYPES,
            lookback_days=window_days,
            history_days=MEMORY_DAYS + WEEK,
        )
    )
