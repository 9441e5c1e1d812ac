"""Former ways to ask the calendar. Use ``hub.rounds``."""

from collections.abc import Sequence

from hubcore.hub.hub import Hub
from hubcore.hub.rounds import DatedRound
from hubcore.hub.where import Condition

PlannedRound = DatedRound


def picks_rounds(hub: Hub, condition: Condition) -> bool:
    return hub.rounds.is_picked_by(condition)


def planned_round(hub: Hub, round_id: str) -> DatedRound:
    return hub.rounds[round_id]


def plan_rounds(hub: Hub, conditions: Sequence[Condition]) -> list[DatedRound]:
    return hub.rounds.select(conditions)
