"""When a round takes submissions."""

import datetime as dt
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase

from hubcore.errors import HubcoreError, Refusal
from hubcore.hub.layout import SubmissionName
from hubcore.hub.rounds import Rounds, is_after
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.validation.rules import Rules
from hubcore.validation.strict import read_strictly


def outside_window(
    rules: Rules, round_id: str, now: dt.datetime, anchor: dt.date | None = None
) -> str | None:
    """Say why a round's window is not open; None if it is."""
    rounds = Rounds(rules.config, rules.settings, now)
    (start, end), now = rounds.window(round_id, anchor), rounds.now
    style = "%Y-%m-%d %H:%M:%S %Z"
    if now < start:
        return f"The window of round {round_id} opens at {start:{style}}, and it is {now:{style}}."
    if is_after(now, end):
        return f"The window of round {round_id} closed at {end:{style}}, and it is {now:{style}}."
    return None


def in_time(
    rules: Rules, name: SubmissionName | None, now: dt.datetime | None, path: str, read: Callable[[], bytes]
) -> Iterator[Finding]:
    if now is None:
        raise Refusal("The deadline is checked only with --since or --at.")
    if name is None or name.round_id not in rules.config.round_by_id:
        raise HubcoreError("The deadline is unknown, as the file's name gives no round of the hub.")
    if any(fnmatchcase(name.model_id, pattern) for pattern in rules.settings.validation.deadline_exempt):
        raise Refusal("The model is exempt from the deadline.")
    if problem := outside_window(rules, name.round_id, now, _anchor(rules, name, path, read)):
        yield Finding(problem, "Submit within the window, or ask the hub's maintainers for an extension.")


def _anchor(rules: Rules, name: SubmissionName, path: str, read: Callable[[], bytes]) -> dt.date | None:
    """Return the file's value of ``relative_to``, where that is not simply the round id."""
    spec = rules.config.round(name.round_id)
    column = spec.due.get("relative_to")
    if column in (None, spec.id_column) or column not in spec.task_id_names:
        return None
    table = read_strictly(read(), path, rules.config.column_types, "value")
    dates = [text for text in table[column].texts if text] if column in table.names else []
    try:
        (only,) = dates
        return dt.date.fromisoformat(only)
    except ValueError:
        raise HubcoreError(
            f"The deadline is unknown, as {column} does not hold one date. Give it one."
        ) from None
