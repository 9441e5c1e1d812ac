"""What should be true of a live hub, from docs/reference/run-records.md. It imports nothing of hubcore."""

import datetime as dt
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("US/Eastern")
DAY, WEEK = dt.timedelta(days=1), dt.timedelta(weeks=1)
ROUNDS = [dt.date(2024, 2, 24) + number * WEEK for number in range(3)]  # summer time begins on 03-10
PROBE, ENSEMBLE = "hub-probe", "hub-ensemble"
DATA = "data"


def moment(day, time):
    return dt.datetime.combine(day, time, ZONE)


def scheduled(round_):
    return round_ - 3 * DAY


def last_week(table):
    return max(week for week, _ in table)


class Made(NamedTuple):
    """A file of one of the hub's own models. All its values are ``value``."""

    value: float
    real_time: bool
    members: frozenset = frozenset()
    edits: frozenset = frozenset()  # (file, git's older value) of the members that were not committed


@dataclass
class Rules:
    """The hub's past as dictionaries, and what follows from it.

    ``files`` holds the checkout: the table under ``DATA``, a submission's value under (team, round), and a
    team's designation under its name. A table maps (week, location) to a value.
    """

    now: dt.datetime
    versions_in_git: bool
    deadline_time: dt.time
    extensions: dict = field(default_factory=dict)  # round: its last day
    ensemble_method: str = "mean"
    probe_shift: dict = field(default_factory=lambda: {"option": 0, "helper": 0})
    files: dict = field(default_factory=dict)
    written: dict = field(default_factory=dict)  # when each of the files last changed
    commits: dict = field(default_factory=dict)  # moment: the files that the hub's branch had from then on
    stored: dict = field(default_factory=dict)  # moment: the table that update or import stored
    made: dict = field(default_factory=dict)  # (model, round): Made

    def write(self, key, content):
        self.files[key], self.written[key] = content, self.now

    def store(self, table):
        if table != self.files.get(DATA):
            self.write(DATA, dict(table))
            self.stored[self.now] = dict(table)

    def commit(self):
        self.commits[self.now] = dict(self.files)

    def open_rounds(self):
        return [round_ for round_ in ROUNDS if round_ - 6 * DAY <= self.now.date()]

    def deadline_day(self, round_):
        return self.extensions.get(round_, scheduled(round_))

    def cutoff(self, round_):
        return moment(self.deadline_day(round_), self.deadline_time)

    def ensemble_time(self, round_):
        return moment(self.deadline_day(round_) + DAY, dt.time.max)

    def published_by(self, limit):
        releases = self.stored
        if self.versions_in_git:
            releases = {at: files[DATA] for at, files in self.commits.items()}
            if self.files[DATA] != releases[max(releases)]:  # not committed, so it counts as today's
                is_todays = self.written[DATA].date() == self.now.date()
                releases[self.written[DATA] if is_todays else self.now] = self.files[DATA]
        return releases[max(at for at in releases if at <= limit)]

    def seen_by(self, round_):
        return self.published_by(self.cutoff(round_))

    def rounds_to_forecast(self):
        """The open rounds whose data are at most two weeks old."""
        ages = {round_: self.deadline_day(round_) - last_week(self.seen_by(round_)) for round_ in ROUNDS}
        return [round_ for round_ in self.open_rounds() if ages[round_] <= 2 * WEEK]

    def has_closed(self, round_, day):
        if day <= self.deadline_day(round_):
            return False
        newest = last_week(self.published_by(moment(day, dt.time.max)))
        return day >= scheduled(round_) + WEEK or newest > last_week(self.seen_by(round_))

    def is_real_time(self, round_, day):
        return day <= self.ensemble_time(round_).date() or not self.has_closed(round_, day)

    def submissions(self):
        return {key: value for key, value in self.files.items() if isinstance(key, tuple)}

    def backtests(self):
        """The (model, round) of each file that is not real-time."""
        late = {key for key, made in self.made.items() if not made.real_time}
        for key in self.submissions():
            arrived = min(
                (at for at, files in self.commits.items() if key in files), default=self.written[key]
            )
            if not self.is_real_time(key[1], arrived.date()):
                late.add(key)
        return late

    def files_at(self, limit):
        """What git and the files' times show of the checkout at a moment."""
        unchanged = {key: one for key, one in self.files.items() if self.written[key] <= limit}
        return self.committed_by(limit) | unchanged

    def committed_by(self, limit):
        return self.commits[max(at for at in self.commits if at <= limit)]

    def is_frozen(self, model, round_):
        made = self.made.get((model, round_))
        return made is not None and made.real_time and self.has_closed(round_, self.now.date())

    def run(self):
        """Bring ``made`` up to date, as ``hubcore run`` should."""
        for round_ in self.open_rounds():
            real_time = self.is_real_time(round_, self.now.date())
            if round_ in self.rounds_to_forecast():
                value = checksum(self.seen_by(round_)) + sum(self.probe_shift.values())
                self._make(PROBE, round_, Made(value, real_time))
            if members := self._members(round_):
                value = getattr(statistics, self.ensemble_method)(members.values())
                committed = self.committed_by(self.ensemble_time(round_)).items()
                used = {(team, round_): one for team, one in members.items()}
                edits = frozenset((key, old) for key, old in committed if used.get(key, old) != old)
                self._make(ENSEMBLE, round_, Made(value, real_time, frozenset(members), edits))

    def _make(self, model, round_, made):
        if not self.is_frozen(model, round_):
            self.made[model, round_] = made

    def _members(self, round_):
        """The value of each member of a round's ensemble; none if it cannot be made."""
        due, files, designations = self.ensemble_time(round_), self.files, self.files
        if due < self.now:
            designations = self.files_at(due)
            if not self.has_closed(round_, self.now.date()):
                files, before = self.files_at(due), self.made.get((ENSEMBLE, round_))
                if before and any((team, round_) not in files for team in before.members):
                    return {}  # frozen early
                for key, old in before.edits if before else ():
                    is_intact = key in self.files and self.written[key] <= due
                    if self.committed_by(due).get(key) == old and not is_intact:
                        return {}  # frozen early, as an edit that it used is lost
        teams = [key[0] for key in files if isinstance(key, tuple) and key[1] == round_]
        return {team: files[team, round_] for team in teams if designations[team]}


def checksum(table):
    """What the probe forecasts: a number that changes with any value, and with the week that it is in."""
    return sum(value * (week.toordinal() % 97 + int(place)) for (week, place), value in table.items())
