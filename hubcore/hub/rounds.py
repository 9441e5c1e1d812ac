"""The round calendar: when each round opens, is due, cuts its data and closes, in the hub's time zone.

Validation uses it too, so it works without pandas.
"""

import datetime as dt
import itertools
import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from hubcore.errors import HubcoreError
from hubcore.hub.config.roles import find_roles
from hubcore.hub.config.settings import Settings
from hubcore.hub.config.tasks import HubConfig, Round

if TYPE_CHECKING:
    from hubcore.hub.where import Condition

Moment = dt.datetime | dt.date | str

DAY = dt.timedelta(days=1)
LONG_WINDOW_DAYS = 14  # a round that is open this long after its reference date outlasts its own forecasts
USUAL_SPACING = dt.timedelta(weeks=1)  # of a hub with a single round
LAST_DAY = dt.date(9000, 1, 1)  # stands for a later "never", so that days can be added to it


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def parse_moment(at: Moment) -> dt.datetime:
    """Parse the value of ``--at``. A day alone means its first second."""
    text = at.isoformat() if isinstance(at, dt.date) else at.strip()
    try:
        moment = _now() if text == "now" else dt.datetime.fromisoformat(text)
    except ValueError:
        moment = dt.datetime.min
    if not 1900 <= moment.year < LAST_DAY.year:
        raise HubcoreError(
            f"--at {text!r} is not a time. Write it as 2025-01-08T17:00:00Z, 2025-01-08 or now."
        )
    return moment


def in_zone(moment: dt.datetime, timezone: str) -> dt.datetime:
    """Return the moment in a hub's time zone. A time without a zone is taken as the hub's own."""
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError) as error:
        raise HubcoreError(
            f"hub-config/admin.json: {timezone!r} is not a time zone. Use one such as America/New_York."
        ) from error
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)


def is_after(moment: dt.datetime, limit: dt.datetime) -> bool:
    """Compare two moments to the second, also in the hour that the end of summer time repeats."""
    return moment.replace(microsecond=0).timestamp() > limit.replace(microsecond=0).timestamp()


@dataclass(frozen=True)
class DatedRound:
    """One round of the calendar. Its moments include ``deadline_time`` and any extension.

    Attributes
    ----------
    reference
        The date that horizons count from.
    opens, deadline
        The first and the last moment for submissions.
    cutoff
        The last moment whose data its forecasts may use.
    due
        The deadline, or the cut-off in a hub whose windows stay open for long.
    closes
        When it stops being the current round, unless the next round's data come sooner.
    named
        It was picked with ``=``, so the user wants it even if it has not opened.
    """

    id: str
    spec: Round
    reference: dt.date
    opens: dt.datetime
    deadline: dt.datetime
    cutoff: dt.datetime
    due: dt.datetime
    closes: dt.datetime
    is_open: bool
    named: bool = False

    @property
    def cutoff_day(self) -> dt.date:
        """The last release day whose data its forecasts may use."""
        return self.cutoff.date()

    @property
    def ensemble_due(self) -> dt.datetime:
        """The end of the day after it is due, which is when ensembles are usually made."""
        return dt.datetime.combine(self.due.date() + DAY, dt.time.max, self.due.tzinfo)


class Rounds:
    """A hub's rounds, in order of id. ``rounds[id]`` gives one.

    A round whose window has no dates is left out of iteration, and asking for it is an error.
    """

    def __init__(self, config: HubConfig, settings: Settings, now: dt.datetime | None = None) -> None:
        self._config, self._settings = config, settings
        self.now = self.local(now or parse_moment("now"))

    def __iter__(self) -> Iterator[DatedRound]:
        return iter(self._rounds.values())

    def __len__(self) -> int:
        return len(self._scheduled)

    def __contains__(self, round_id: object) -> bool:
        return round_id in self._scheduled

    def __getitem__(self, round_id: str) -> DatedRound:
        if round_id not in self:
            self.window(round_id)  # raises the reason
        return self._rounds[round_id]

    def with_cutoff_days(self, days: int | None) -> "Rounds":
        """Return the calendar as it would be with another ``cutoff_days``."""
        return Rounds(self._config, self._settings.model_copy(update={"cutoff_days": days}), self.now)

    def without_extensions(self) -> "Rounds":
        """Return the calendar as ``tasks.json`` schedules it."""
        validation = self._settings.validation.model_copy(update={"extensions": {}})
        return Rounds(self._config, self._settings.model_copy(update={"validation": validation}), self.now)

    def local(self, moment: dt.datetime) -> dt.datetime:
        """Return a moment in the hub's time zone."""
        return in_zone(moment, self._config.timezone)

    def window(self, round_id: str, anchor: dt.date | None = None) -> tuple[dt.datetime, dt.datetime]:
        """Return a round's opening and deadline. ``anchor`` is a file's own value of ``relative_to``."""
        first, last = self._config.round(round_id).window(round_id, anchor)
        end = self._settings.validation.extensions.get(round_id, last)
        return self._start_of(first), self.local(end) if isinstance(end, dt.datetime) else self._due_on(end)

    def release_day(self, moment: dt.datetime) -> dt.date:
        """Return the day that dates a release: its own, or the next if it missed a cut-off on its own.

        Versions are dated by day, so this keeps a release at 18:00 from a round that was due at 17:00.
        """
        day = self.local(moment).date()
        return day + DAY if is_after(moment, self._first_cutoffs.get(day, moment)) else day

    def version_delay(self, version_dates: str, lag_days: int) -> int:
        """Return the days from a version's date to its release, for a source with these settings."""
        if version_dates == "reference_date" and self:
            reference, last = list(self._scheduled.values())[-1]
            return (self._scheduled_cutoff(reference, last) - reference).days
        return lag_days if version_dates == "last_date" else 0

    def select(self, conditions: Sequence["Condition"] = ()) -> list[DatedRound]:
        """Return the rounds that the conditions allow, in order of deadline; an error if there is none."""
        from hubcore.hub.where import nothing_matches

        chosen = [key for key in self._config.round_by_id if self.allows(key, conditions)]
        if not chosen:
            raise nothing_matches(conditions, "round")
        named = any(self.is_picked_by(condition) and condition.operator == "=" for condition in conditions)
        rounds = [replace(self[key], named=True) if named else self[key] for key in chosen]
        # An extension does not change the order, in which later rounds learn from earlier ones.
        return sorted(rounds, key=lambda round_: self._scheduled[round_.id][1])

    def allows(self, round_id: str, conditions: Sequence["Condition"]) -> bool:
        """Tell whether rows of a round can meet the conditions on its id and its reference date."""
        from hubcore.hub.where import allows, typed

        spec = self._config.round_by_id.get(round_id)
        if spec is None or not conditions:
            return True
        if column := spec.id_column:
            return allows(conditions, column, typed(round_id, self._config.task_id_types[column]))
        try:
            reference = spec.date_in(self._reference_column, round_id)
        except ValueError:
            return True
        return allows(conditions, self._reference_column, typed(str(reference), "Date"))

    def is_picked_by(self, condition: "Condition") -> bool:
        """Tell whether a condition chooses among rounds, and not among a round's tasks."""
        return condition.column in {self._reference_column, *(spec.id_column for spec in self._config.rounds)}

    @cached_property
    def longest_window(self) -> int:
        """The most days that any round stays open after its reference date, extensions apart."""
        return max(((last - reference).days for reference, last in self._scheduled.values()), default=0)

    @property
    def has_long_windows(self) -> bool:
        """Whether the deadlines are too late to be the time at which teams really forecast."""
        return self.longest_window >= LONG_WINDOW_DAYS

    @cached_property
    def _reference_column(self) -> str | None:
        return find_roles(self._config, self._settings).reference_date

    @cached_property
    def _scheduled(self) -> dict[str, tuple[dt.date, dt.date]]:
        """Each round's reference date and last day, as ``tasks.json`` has them."""
        dates, column = {}, self._reference_column
        for key, spec in self._config.round_by_id.items():
            with suppress(HubcoreError):  # validation reports it, and so does asking for that round
                dates[key] = spec.reference_date(column, key), min(spec.window(key)[1], LAST_DAY)
        return dates

    def _scheduled_cutoff(self, reference: dt.date, last: dt.date) -> dt.date:
        days = self._settings.cutoff_days
        return last if days is None else min(last, reference + dt.timedelta(days))

    @cached_property
    def _rounds(self) -> dict[str, DatedRound]:
        is_long = self.has_long_windows
        due_days = {
            key: self._scheduled_cutoff(reference, last) if is_long else last
            for key, (reference, last) in self._scheduled.items()
        }
        next_days, rounds = _next_due_days(sorted(set(due_days.values()))), {}
        for key, (reference, last) in self._scheduled.items():
            opens, deadline = self.window(key)
            cutoff, day = deadline, self._scheduled_cutoff(reference, last)
            if day < last:  # an extension moves it too, unless the deadline has nothing to do with it
                cutoff = min(deadline, self._due_on(day if is_long else day + (deadline.date() - last)))
            due = cutoff if is_long else deadline
            closes = self._start_of(max(next_days[due_days[key]], due.date() + DAY))
            spec = self._config.round(key)
            rounds[key] = DatedRound(
                key, spec, reference, opens, deadline, cutoff, due, closes, is_open=opens <= self.now
            )
        return rounds

    @cached_property
    def _first_cutoffs(self) -> dict[dt.date, dt.datetime]:
        cutoffs = sorted((round_.cutoff for round_ in self), reverse=True)
        return {cutoff.date(): cutoff for cutoff in cutoffs}

    def _start_of(self, day: dt.date) -> dt.datetime:
        return self.local(dt.datetime.combine(day, dt.time.min))

    def _due_on(self, day: dt.date) -> dt.datetime:
        return self.local(dt.datetime.combine(min(day, LAST_DAY), self._settings.validation.deadline_time))


def _next_due_days(days: Sequence[dt.date]) -> dict[dt.date, dt.date]:
    """Map each due day to the next, but at most the usual gap later, so that a season's last round ends."""
    gaps = {before: after - before for before, after in itertools.pairwise(days)}
    usual = statistics.median_low(gaps.values()) if gaps else USUAL_SPACING
    return {day: day + min(gaps.get(day, usual), usual) for day in days}
