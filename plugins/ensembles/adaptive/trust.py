"""Mix the teams' forecast with that of members known to be as good as an ensemble.

As one of thirty, such a member would need half a season to earn its weight. It also takes no correction:
the errors that ``adjustment`` removes are the teams'.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Self

import numpy as np

import hubcore
from hubcore.numerics import pinball_loss

from .blend import blend
from .record import Weights
from .replay import WEEK, Replayed
from .scale import root, unroot

_TRUSTED_FORECASTER = "auto"
_PRIOR_ODDS = 2.0  # on the trusted members, against all the teams together
_EXPONENT = 6.0
_HALF_LIFE_DAYS = 8 * WEEK
_PRIOR_ROUNDS = 4  # of imagined ties
_QUORUM = 3  # teams, before they can overrule a trusted member
_FENCE = 3  # widths of the teams' outermost interval


def trusted_members(request: hubcore.EnsembleRequest, patterns: Sequence[str] | None) -> set[str]:
    if patterns is None:
        return {model for model, plugin in request.forecasters.items() if plugin == _TRUSTED_FORECASTER}
    models = {model for members in (*request.past, request.members) for model in members.models}
    return {model for model in models if any(fnmatchcase(model, pattern) for pattern in patterns)}


@dataclass(frozen=True)
class TrustedMix:
    """One round of the teams, and the quantiles (tasks, levels) of the trusted members; NaN where absent."""

    teams: Replayed
    trusted: np.ndarray

    @classmethod
    def of(
        cls, teams: Replayed, team_counts: np.ndarray, members: hubcore.Members, weights: np.ndarray
    ) -> Self:
        """``weights`` (models, tasks) is 0 for all but the trusted members."""
        if not weights.any():
            return cls(teams, np.full_like(teams.quantiles, np.nan))
        trusted, bounds = root(blend(members, weights).quantiles), root(teams.quantiles)
        reach = _FENCE * (bounds[:, -1:] - bounds[:, :1])
        fenced = (team_counts[:, None] >= _QUORUM) & (reach > 0)
        return cls(teams, unroot(np.where(fenced, np.clip(trusted, bounds - reach, bounds + reach), trusted)))

    def at(self, share: float) -> Replayed:
        """The mean of both on the fourth-root scale, or the one that has the task."""
        teams, trusted = self.teams.quantiles, self.trusted
        mixed = unroot((1 - share) * root(teams) + share * root(trusted))
        return replace(self.teams, quantiles=np.where(np.isnan(mixed), np.fmax(teams, trusted), mixed))


def learned_share(earlier: Sequence[TrustedMix], today: float) -> float:
    """2 / (2 + r⁶), where r is the trusted members' loss over the teams', drawn toward 1."""
    totals = np.full(2, float(_PRIOR_ROUNDS))
    for mix in earlier:
        both = root(np.stack([mix.trusted, mix.teams.quantiles]))
        losses = pinball_loss(root(mix.teams.observed), both, mix.teams.levels).sum(axis=-1)
        scored = ~np.isnan(losses).any(axis=0)
        if losses[:, scored].any():
            worth = scored.mean() * 0.5 ** ((today - mix.teams.day) / _HALF_LIFE_DAYS)
            totals += worth * losses[:, scored].mean(axis=1) / losses[:, scored].mean()
    return float(_PRIOR_ODDS / (_PRIOR_ODDS + (totals[0] / totals[1]) ** _EXPONENT))


def with_trusted_share(
    members: hubcore.Members, weights: Weights, trusted: Collection[str], share: float
) -> np.ndarray:
    """(models, tasks): the weights with ``share`` going to the trusted members, for the run record."""
    by_record, is_trusted = weights.of(members), np.isin(members.models, list(trusted))[:, None]
    if is_trusted.all() or not is_trusted.any():
        return by_record
    in_group = np.where(
        is_trusted, by_record[is_trusted[:, 0]].sum(axis=0), by_record[~is_trusted[:, 0]].sum(axis=0)
    )
    return np.where(is_trusted, share, 1 - share) * by_record / in_group
