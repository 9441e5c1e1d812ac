"""An ensemble that learns its weights, its bias and its spread from the hub's reports and past rounds.

``blend`` weighs and averages the teams, and ``correction`` corrects that average from the latest reports.
This module then mixes in the trusted members and calibrates the intervals.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

import numpy as np

import hubcore
from hubcore.numerics import pinball_loss

from .._members import scored_rounds, window_days
from .._weights import AVERAGED_TYPES, RoundingOption, combined, rounded, weighted_mean
from .blend import (
    MEMORY_DAYS,
    WEEK,
    ReplayedRound,
    SkillWeights,
    blend,
    quantile_at,
    root,
    unroot,
    weekly_rounds,
)
from .correction import adjusted, expected_revisions, predictors_of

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
    weights = SkillWeights.learned(request, [] if "weights" in without else past)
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
    weights: SkillWeights,
    strong: Collection[str],
    without: Collection[Part],
) -> tuple[np.ndarray, float]:
    """Return the last round's quantiles (tasks, levels), and the trusted members' share in them.

    Earlier rounds are forecast again, with today's weights, to learn from this ensemble's own errors.
    """
    mixes = []
    for members, revisions in zip(rounds, expected_revisions(rounds), strict=True):
        is_trusted = np.isin(members.models, list(strong))[:, None]
        teams = blend(members, weights.of(members) * ~is_trusted, discount_outliers="fence" not in without)
        quantiles = teams.quantiles
        if predictors := predictors_of(members, teams, revisions):
            quantiles = adjusted(quantiles, members.ids.astype(float), predictors, without)
        replayed = ReplayedRound.of(members, quantiles, request.step_days)
        mixes.append(TrustedMix.of(replayed, teams.member_counts, members, weights.of(members) * is_trusted))
    share = learned_share([] if "weights" in without else mixes[:-1], mixes[-1].teams.day)
    *earlier, present = (mix.at(share) for mix in mixes)
    values = calibrated(present, earlier) if earlier and "calibration" not in without else present.quantiles
    # Widening must not make a count negative in a hub that declares no minimum.
    return (values if np.nanmin(request.members.values) < 0 else np.maximum(values, 0)), share


# Step 4: mix in the members known to be as good as an ensemble. As one of thirty, such a member would
# need half a season to earn its weight. It takes no correction, since that is fitted to the teams' errors.


_TRUSTED_FORECASTER = "auto"
_PRIOR_ODDS = 2.0  # on the trusted members, against all the teams together
_TRUST_EXPONENT = 6.0
_TRUST_HALF_LIFE_DAYS = 8 * WEEK
_PRIOR_ROUNDS = 4  # of imagined ties
_QUORUM = 3  # teams, before they can overrule a trusted member
_WINSORISING_WIDTHS = 3  # widths of the teams' outermost interval


def trusted_members(request: hubcore.EnsembleRequest, patterns: Sequence[str] | None) -> set[str]:
    if patterns is None:
        return {model for model, plugin in request.forecasters.items() if plugin == _TRUSTED_FORECASTER}
    models = {model for members in (*request.past, request.members) for model in members.models}
    return {model for model in models if any(fnmatchcase(model, pattern) for pattern in patterns)}


@dataclass(frozen=True)
class TrustedMix:
    """One round of the teams, and the quantiles (tasks, levels) of the trusted members; NaN where absent."""

    teams: ReplayedRound
    trusted: np.ndarray

    @classmethod
    def of(
        cls, teams: ReplayedRound, team_counts: np.ndarray, members: hubcore.Members, weights: np.ndarray
    ) -> Self:
        """Average the trusted members, and winsorise the result around the teams' forecast.

        ``weights`` (models, tasks) is 0 for all other members.
        """
        if not weights.any():
            return cls(teams, np.full_like(teams.quantiles, np.nan))
        trusted, bounds = root(blend(members, weights).quantiles), root(teams.quantiles)
        reach = _WINSORISING_WIDTHS * (bounds[:, -1:] - bounds[:, :1])
        winsorised = (team_counts[:, None] >= _QUORUM) & (reach > 0)
        return cls(
            teams, unroot(np.where(winsorised, np.clip(trusted, bounds - reach, bounds + reach), trusted))
        )

    def at(self, share: float) -> ReplayedRound:
        """Mix the two on the fourth-root scale. A task that only one of them has gets that one."""
        teams, trusted = self.teams.quantiles, self.trusted
        mixed = unroot((1 - share) * root(teams) + share * root(trusted))
        return replace(self.teams, quantiles=np.where(np.isnan(mixed), np.fmax(teams, trusted), mixed))


def learned_share(earlier: Sequence[TrustedMix], today: float) -> float:
    """Return the trusted members' share, 2 / (2 + r⁶), where r is their loss over the teams', shrunk to 1."""
    totals = np.full(2, float(_PRIOR_ROUNDS))
    for mix in earlier:
        both = root(np.stack([mix.trusted, mix.teams.quantiles]))
        losses = pinball_loss(root(mix.teams.observed), both, mix.teams.levels).sum(axis=-1)
        scored = ~np.isnan(losses).any(axis=0)
        if losses[:, scored].any():
            worth = scored.mean() * 0.5 ** ((today - mix.teams.day) / _TRUST_HALF_LIFE_DAYS)
            totals += worth * losses[:, scored].mean(axis=1) / losses[:, scored].mean()
    return float(_PRIOR_ODDS / (_PRIOR_ODDS + (totals[0] / totals[1]) ** _TRUST_EXPONENT))


def with_trusted_share(
    members: hubcore.Members, weights: SkillWeights, trusted: Collection[str], share: float
) -> np.ndarray:
    """Return weights (models, tasks) in which the trusted members have ``share``, for the run record."""
    by_record, is_trusted = weights.of(members), np.isin(members.models, list(trusted))[:, None]
    if is_trusted.all() or not is_trusted.any():
        return by_record
    in_group = np.where(
        is_trusted, by_record[is_trusted[:, 0]].sum(axis=0), by_record[~is_trusted[:, 0]].sum(axis=0)
    )
    return np.where(is_trusted, share, 1 - share) * by_record / in_group


# Step 5: stretch each central interval by the factor that would have given it nominal coverage


_CALIBRATION_HALF_LIFE_DAYS = 4 * WEEK
_TOLERANCE = 0.1  # on the log of the factor: coverage wanders this much by chance
_PRIOR_TASKS = 20
_NARROWEST, _WIDEST = 0.5, 4.0


def calibrated(present: ReplayedRound, earlier: Sequence[ReplayedRound]) -> np.ndarray:
    """Return the present quantiles (tasks, levels), moved away from or toward their median.

    The factor of a 1 - a interval is the 1 - a quantile of the stretches that earlier intervals needed
    to reach the truth, as in split conformal prediction, with more weight on recent weeks.
    """
    tails = np.minimum(present.levels, 1 - present.levels)
    needed = np.concatenate([_needed_factors(old, tails) for old in earlier])
    ages = np.concatenate([present.day - old.ends[~np.isnan(old.observed)] for old in earlier])
    weights = 0.5 ** (ages / _CALIBRATION_HALF_LIFE_DAYS)
    prior = len(present.ends) + _PRIOR_TASKS  # a round's worth of evidence counts about half
    factors = [_factor(needed[:, level], weights, 1 - 2 * tail, prior) for level, tail in enumerate(tails)]
    roots = root(present.quantiles)
    centre = quantile_at(roots, present.levels, 0.5)
    stretched = unroot(np.sort(centre + np.array(factors) * (roots - centre), axis=1))
    return np.where((present.ends < present.day)[:, None], present.quantiles, stretched)


def _needed_factors(old: ReplayedRound, tails: np.ndarray) -> np.ndarray:
    """Return the stretch (scored tasks, tails) at which each interval just reaches the truth, or NaN."""
    scored = ~np.isnan(old.observed)
    roots = root(old.quantiles[scored])
    centre = quantile_at(roots, old.levels, 0.5)
    errors = root(old.observed[scored])[:, None] - centre
    ends = np.where(
        errors > 0, quantile_at(roots, old.levels, 1 - tails), quantile_at(roots, old.levels, tails)
    )
    was_forecast = tails >= max(old.levels[0], 1 - old.levels[-1]) - 1e-9
    return errors / np.where(was_forecast & (ends != centre), ends - centre, np.nan)


def _factor(needed: np.ndarray, weights: np.ndarray, coverage: float, prior: float) -> float:
    known = ~np.isnan(needed)
    if not known.any():
        return 1.0
    exact = np.quantile(needed[known], coverage, weights=weights[known], method="inverted_cdf")
    log_factor = np.log(np.clip(exact, _NARROWEST, _WIDEST))
    evidence = weights[known].sum()
    beyond_chance = np.sign(log_factor) * max(abs(log_factor) - _TOLERANCE, 0)
    return float(np.exp(beyond_chance * evidence / (evidence + prior)))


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
