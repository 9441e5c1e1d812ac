"""A tiny hub that lives through random steps, and is held against ``live_rules`` after each of them."""

import datetime as dt
import importlib
import itertools
import logging
import os
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import time_machine
import yaml
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import hubcore
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.hub import Hub
from hubcore.plugin import fingerprint
from hubcore.plugin.registry import registry
from support.live_rules import DATA, DAY, ENSEMBLE, PROBE, ROUNDS, WEEK, Rules, last_week, moment, scheduled
from support.repository import commit, git
from support.tiny_hub import make_tiny_hub, quantile_rows, snapshot, write_series

START = moment(dt.date(2024, 2, 19), dt.time(9))  # a Monday, with the first round open
MINUTE = dt.timedelta(minutes=1)
PLACES = ["01", "02"]
TEAMS = ["ant-a", "bee-b", "cat-c"]
REMOTE_TEAM = "far-d"  # whose files come only through the second clone
TALLY = Counter()  # of all examples, to show what they reached
PLUGIN = """
import numpy as np

import hubcore
import live_helper


def probe(request, *, shift: int = 0):
    rows = request.history.stack().dropna()
    total = sum(value * (week.toordinal() % 97 + int(place)) for (week, place), value in rows.items())
    shape = request.history.shape[1], request.steps, len(request.levels)
    return hubcore.Quantiles(np.full(shape, total + shift + live_helper.SHIFT))


@hubcore.hookimpl
def register_forecasters(register):
    register(hubcore.Forecaster("live_probe", probe, per_location=False))
"""

recent = st.sampled_from([0, 0, 0, 1, 2])  # counts back from the newest round or week
intakes = st.sampled_from(["update", "import", "update", None])
news = st.sampled_from(["data and forecasts", "", "data", "forecasts"])


# Hypothesis leaves many rules out of each example, so what any fault needs can follow any step.
follow_ups = st.sampled_from(["pull run edit_helper run", "commit run", "", "pull", "commit", "run"])


def step(**strategies):
    """A rule that may be followed at once by a commit, a pull or a run, which would otherwise be too rare."""

    def declare(action):
        def take(self, then, **arguments):
            self.tick()
            action(self, **arguments)
            TALLY.update(["steps", action.__name__])
            for name in then.split():
                self.tick()
                getattr(self, name)()

        take.__name__ = action.__name__
        return rule(then=follow_ups, **strategies)(take)

    return declare


class LiveHub(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.cleanup = ExitStack()
        self.folder = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory())).resolve()
        self.root, self.laptop = self.folder / "hub", self.folder / "laptop"
        self.numbers = (number * number for number in itertools.count(10))  # so that no two values agree
        self.frozen, self.unpushed = {}, {}

    def teardown(self):
        self.cleanup.close()

    @initialize(
        versions=st.sampled_from(["git", "as_of"]),
        deadline=st.sampled_from(["17:00:00", "23:59:59"]),
        days_in=st.sampled_from([2, 0]),
    )
    def start(self, versions, deadline, days_in=0):
        self.rules = Rules(START, versions == "git", dt.time.fromisoformat(deadline))
        TALLY.update(["examples", f"versions in {versions}"])
        make_tiny_hub(self.root, edit_task=_shrunk)
        weeks = [ROUNDS[0] - number * WEEK for number in range(1, 9)]
        self.feed = {(week, place): next(self.numbers) for week in weeks for place in PLACES}
        rows = _rows(self.feed)
        write_series(self.root, rows if versions == "git" else rows.assign(as_of=START.date()))
        self.rules.store(self.feed)
        for team in [*TEAMS, REMOTE_TEAM]:
            self.write_metadata(team, True)
        self.write_settings()
        self.install_plugin()
        self.stamp()
        self.commit()
        git(self.folder, "clone", self.root, self.laptop)
        if days_in:  # from the very start, most examples end before the first deadline
            self.rules.now += days_in * DAY
            self.happen("data and forecasts")
            self.tick()
            self.commit()

    # The agency's data

    def release(self, intake):
        """Publish the next week if it has ended, and revise the one before."""
        if (week := last_week(self.feed) + WEEK) < self.rules.now.date():
            self.feed |= {(week, place): next(self.numbers) for place in PLACES}
        self.feed[week - WEEK, PLACES[0]] = next(self.numbers)
        self.take_in(intake)

    @step(intake=intakes)
    def publish(self, intake):
        self.release(intake)

    @step(age=recent, place=st.sampled_from(PLACES), intake=intakes)
    def revise(self, age, place, intake):
        self.feed[last_week(self.feed) - age * WEEK, place] = next(self.numbers)
        self.take_in(intake)

    @step(age=recent, intake=intakes)
    def withdraw(self, age, intake):
        self.feed.pop((last_week(self.feed) - age * WEEK, PLACES[-1]), None)
        self.take_in(intake)

    def take_in(self, intake):
        rules = self.rules
        if intake == "update":
            _rows(self.feed).to_csv(self.folder / "feed.csv", index=False)
            with self.command():
                hubcore.update(self.root)
        elif intake == "import":
            # Whoever imports dates the version, and withdraws a value by leaving it blank.
            is_late = any(
                rules.cutoff(r) < rules.now and rules.deadline_day(r) == rules.now.date() for r in ROUNDS
            )
            as_of = None if rules.versions_in_git else rules.now.date() + is_late * DAY
            rows = _rows(dict.fromkeys(rules.files[DATA]) | self.feed)
            with self.command():
                hubcore.import_data(self.root, rows, as_of=as_of, force=True)
        if intake:
            TALLY[intake] += 1
            rules.store(self.feed)

    # The teams

    @step(teams=st.lists(st.sampled_from(TEAMS), min_size=1, unique=True), age=recent)
    def submit(self, teams, age):
        """Send or edit files, which may be late."""
        self.send(teams, self.round(age))

    def send(self, teams, round_):
        for team in teams:
            key, value = (team, round_), next(self.numbers)
            _write_submission(self.root, *key, value)
            self.rules.write(key, value)

    @step(which=st.integers(0, 5), how=st.sampled_from(["edit", "edit", "save again", "remove"]))
    def change_submission(self, which, how):
        keys = sorted((key for key in self.rules.submissions() if key[0] in TEAMS), key=lambda key: key[::-1])
        if not keys:
            return
        key = keys[-1 - which % len(keys)]
        if how == "remove":
            (self.root / _path(*key)).unlink()
            del self.rules.files[key]
        else:
            self.rules.write(key, next(self.numbers) if how == "edit" else self.rules.files[key])
            _write_submission(self.root, *key, self.rules.files[key])

    @step(team=st.sampled_from(TEAMS))
    def change_designation(self, team):
        self.write_metadata(team, not self.rules.files[team])

    # The maintainer

    @step(age=st.sampled_from([0, 0, 1]), days=st.integers(1, 6))
    def extend(self, age, days):
        """Give a round that has not closed a later deadline, also after its own has passed."""
        rules, round_ = self.rules, self.round(age)
        day = max(scheduled(round_) + days * DAY, rules.deadline_day(round_))
        if moment(day, rules.deadline_time) > rules.now and not rules.has_closed(round_, rules.now.date()):
            rules.extensions[round_] = day
            self.write_settings()

    @step(what=st.sampled_from(["helper", "option", "ensemble"]))
    def edit(self, what):
        """Change the module that the probe imports, the probe's option, or the ensemble's plugin."""
        if what == "ensemble":
            self.rules.ensemble_method = "median" if self.rules.ensemble_method == "mean" else "mean"
        elif what == "option":
            self.rules.probe_shift[what] += 1
        self.edit_helper() if what == "helper" else self.write_settings()

    def edit_helper(self):
        self.rules.probe_shift["helper"] += 1
        self.load_plugin()

    @step(age=recent)
    def submit_in_clone(self, age):
        key = (REMOTE_TEAM, self.round(age))
        self.unpushed[key] = next(self.numbers)
        _write_submission(self.laptop, *key, self.unpushed[key])
        commit(self.laptop, self.rules.now)

    @step(how=st.sampled_from(["pull", "pull --rebase", "pull request"]))
    def merge(self, how):
        self.pull(how)

    def pull(self, how="pull"):
        """Join the two clones, each of which has commits that the other lacks."""
        (self.laptop / "README.md").write_text(f"Note {next(self.numbers)}\n")
        commit(self.laptop, self.rules.now)
        self.commit()
        self.tick()
        now = self.rules.now
        if how == "pull request":
            git(self.root, "fetch", self.laptop, "+main:request")
            git(self.root, "merge", "--no-edit", "request", at=now)
            git(self.laptop, "pull", "--ff-only")
        else:
            git(self.laptop, "pull", "--rebase" if "rebase" in how else "--no-rebase", "--no-edit", at=now)
            git(self.root, "pull", "--ff-only", self.laptop, "main")
        for key, value in self.unpushed.items():
            self.rules.write(key, value)
        self.unpushed = {}
        self.rules.commit()

    # Time

    @step(hours=st.sampled_from([24, 3, 9, 48, 96]), news=news)
    def wait(self, hours, news):
        self.rules.now += dt.timedelta(hours=hours)
        self.happen(news)

    @step(skip=st.integers(0, 1), minutes=st.sampled_from([10, -10, -60]), news=news)
    def wait_for_a_limit(self, skip, minutes, news):
        """Go to just before or after a coming cut-off or ensemble time, where mistakes show."""
        rules = self.rules
        limits = [limit(round_) for round_ in ROUNDS for limit in (rules.cutoff, rules.ensemble_time)]
        moments = sorted(limit.replace(second=0, microsecond=0) + minutes * MINUTE for limit in limits)
        if coming := [one for one in moments if one > rules.now][: skip + 1]:
            rules.now = coming[-1]
        self.happen(news)

    @step()
    def pass_the_next_limit(self):
        """Hypothesis fills its first examples with the rule of fewest arguments, so it moves time on."""
        self.wait_for_a_limit(then="", skip=0, minutes=10, news="data and forecasts")

    def happen(self, news):
        """Hypothesis leaves many rules out of each example, so time itself brings data and forecasts."""
        if "data" in news:
            self.release("update")
        if "forecasts" in news:
            self.send(TEAMS[:2], self.round(0))

    def commit(self):
        commit(self.root, self.rules.now, by="bot")
        self.rules.commit()

    def run(self):
        """Run the hub with its cache, and a copy of it without."""
        twin = self.folder / "twin"
        shutil.copytree(self.root, twin, ignore=shutil.ignore_patterns("hooks"))
        with self.command():
            cached = _outcome(self.root)
        with self.command(cache_megabytes=0):
            fresh = _outcome(twin)
        assert cached == fresh, f"the cache changes the output: {_differences(cached, fresh)}"
        shutil.rmtree(twin)
        self.rules.run()
        TALLY["runs"] += 1

    # What must hold after each step

    @invariant()
    def each_round_sees_what_was_published_by_its_cutoff(self):
        seen = {}

        def witness(request):
            rows = request.history.stack().dropna()
            seen[request.cutoff] = {(week.date(), place): value for (week, place), value in rows.items()}
            return hubcore.Quantiles(np.zeros((request.history.shape[1], request.steps, len(request.levels))))

        with self.command():
            hubcore.backtest(self.root, hubcore.Forecaster("witness", witness, per_location=False))
        rules = self.rules
        expected = {
            rules.deadline_day(round_): rules.seen_by(round_) for round_ in rules.rounds_to_forecast()
        }
        assert seen == expected, f"rounds see other data than were published: {_differences(seen, expected)}"

    @invariant()
    def no_frozen_file_has_changed(self):
        for path, data in self.frozen.items():
            assert (self.root / path).read_bytes() == data, f"the frozen {path} has changed"
        for model, round_ in self.rules.made:
            if self.rules.is_frozen(model, round_) and _path(model, round_) not in self.frozen:
                TALLY["files frozen"] += 1
                for path in (_path(model, round_), f".hubcore/runs/{model}/{round_}.json"):
                    self.frozen[path] = (self.root / path).read_bytes()

    @invariant()
    def the_hubs_models_have_the_right_values(self):
        paths = self.root.glob("model-output/hub-*/*.csv")
        # After a long extension, the week of horizon 0 may be out, and then gets its report.
        tables = {path.name: pd.read_csv(path) for path in paths}
        found = {name: set(rows["value"][rows["horizon"] > 0].round(2)) for name, rows in tables.items()}
        expected = {Path(_path(*key)).name: {round(made.value, 2)} for key, made in self.rules.made.items()}
        assert found == expected, f"the hub's models have other values: {_differences(found, expected)}"

    @invariant()
    def each_label_is_right(self):
        with self.command():
            files = backtest_files(Hub(self.root))
        found, expected = (
            {(f.model_id, dt.date.fromisoformat(f.round_id)) for f in files},
            self.rules.backtests(),
        )
        assert found == expected, f"these have the wrong label: {found ^ expected}"

    # The machinery

    def round(self, age):
        rounds = self.rules.open_rounds()
        return rounds[max(0, len(rounds) - 1 - age)]

    def tick(self):
        self.stamp()
        self.rules.now += MINUTE

    def stamp(self):
        """Give the hub's time to the files that were written by the real clock."""
        now = self.rules.now.timestamp()
        for folder, names, files in os.walk(self.root):
            names[:] = set(names) - {".git"}
            for path in (Path(folder, name) for name in files):
                if path.stat().st_mtime > now:
                    os.utime(path, (now, now))

    @contextmanager
    def command(self, cache_megabytes=100):
        """Call hubcore at the hub's time, which also goes on the files that it writes."""
        now, replace = self.rules.now.timestamp(), os.replace

        def replace_now(source, target):
            os.utime(source, (now, now))
            replace(source, target)

        self.stamp()
        cache = {"HUBCORE_CACHE_DIR": str(self.folder / "cache"), "HUBCORE_CACHE_MB": str(cache_megabytes)}
        with (
            time_machine.travel(now, tick=False),
            mock.patch("os.replace", replace_now),
            mock.patch.dict(os.environ, cache),
        ):
            yield

    def write_metadata(self, team, designated):
        path = self.root / f"model-metadata/{team}.yml"
        path.parent.mkdir(exist_ok=True)
        fields = dict(zip(["team_abbr", "model_abbr"], team.split("-"), strict=True))
        path.write_text(yaml.safe_dump(fields | {"designated_model": designated}))
        self.rules.write(team, designated)

    def write_settings(self):
        rules = self.rules
        settings = {
            "version": 1,
            "time_series": {
                "history": "git" if rules.versions_in_git else "none",
                "version_dates": "release_day",
                "lag_days": 0,
            },
            "forecasters": {
                PROBE: {"plugin": "live_probe", "options": {"shift": rules.probe_shift["option"]}}
            },
            "ensembles": {
                ENSEMBLE: {"plugin": rules.ensemble_method, "designated": True, "exclude": [PROBE]}
            },
            "update": {"sources": {"agency": {"path": "../feed.csv"}}, "open_rounds": False, "max_lost": 0.5},
            "validation": {
                "allow_extra_dates": True,
                "deadline_time": str(rules.deadline_time),
                "extensions": {str(round_): str(day) for round_, day in rules.extensions.items()},
            },
        }
        (self.root / "hub-config/hubcore.yml").write_text(yaml.safe_dump(settings))

    def install_plugin(self):
        (self.folder / "plugin").mkdir()
        (self.folder / "plugin/live_probe.py").write_text(PLUGIN)
        self.installed = registry().entries
        self.cleanup.callback(self.unload_plugin)
        self.cleanup.enter_context(mock.patch("sys.path", [str(self.folder / "plugin"), *sys.path]))
        self.load_plugin()

    def load_plugin(self):
        self.unload_plugin()
        (self.folder / "plugin/live_helper.py").write_text(f"SHIFT = {self.rules.probe_shift['helper']}\n")
        with mock.patch("sys.dont_write_bytecode", True):
            registry().add(importlib.import_module("live_probe"), "live-probe 1.0")

    def unload_plugin(self):
        """Forget the plugin's code, as the next command's process would have."""
        registry().entries = self.installed
        for name in ("live_probe", "live_helper"):
            sys.modules.pop(name, None)
        for function in vars(fingerprint).values():
            getattr(function, "cache_clear", lambda: None)()


def holiday_week(versions):
    """Take steps that chance seldom lines up, such as a pull and a late edit. Return the frozen files."""
    hub = LiveHub()
    steps = [
        (hub.extend, "", {"age": 0, "days": 1}),
        (hub.wait, "commit run", {"hours": 72, "news": "data and forecasts"}),
        (hub.wait, "", {"hours": 48, "news": ""}),
        (hub.merge, "", {"how": "pull"}),
        (hub.change_submission, "commit run", {"which": 0, "how": "edit"}),
        (hub.edit, "run", {"what": "helper"}),
        (hub.wait, "commit", {"hours": 48, "news": "data"}),
        (hub.edit, "run", {"what": "option"}),
    ]
    try:
        hub.start(versions, "17:00:00")
        for step, then, arguments in steps:
            step(then=then, **arguments)
            hub.each_round_sees_what_was_published_by_its_cutoff()
            hub.no_frozen_file_has_changed()
            hub.the_hubs_models_have_the_right_values()
            hub.each_label_is_right()
        return hub.frozen
    finally:
        hub.teardown()


def _shrunk(task):
    task["task_ids"]["reference_date"]["optional"] = list(map(str, ROUNDS))
    task["task_ids"]["location"]["optional"] = PLACES
    return task


def _differences(found, expected):
    """The entries in which two dictionaries differ, as (found, expected)."""
    if not (isinstance(found, dict) and isinstance(expected, dict)):
        return found, expected
    pairs = {str(key): (found.get(key), expected.get(key)) for key in found | expected}
    return {key: _differences(*pair) for key, pair in pairs.items() if pair[0] != pair[1]}


def _rows(table):
    rows = [(str(week), place, "cases", value) for (week, place), value in sorted(table.items())]
    return pd.DataFrame(rows, columns=["target_end_date", "location", "target", "observation"])


def _path(model, round_):
    return f"model-output/{model}/{round_}-{model}.csv"


def _write_submission(root, team, round_, value):
    path = root / _path(team, round_)
    path.parent.mkdir(parents=True, exist_ok=True)
    quantile_rows(str(round_), value, locations=PLACES, width=0).to_csv(path, index=False)


def _outcome(root):
    """Run a hub, and return all that it says and writes."""
    warnings, handler = set(), logging.Handler(logging.WARNING)
    handler.emit = lambda record: warnings.add(record.getMessage())
    logging.getLogger("hubcore").addHandler(handler)
    try:
        result = hubcore.run(root, skip="report")
    finally:
        logging.getLogger("hubcore").removeHandler(handler)
    assert result.ok, result.problems
    return {
        "rounds": result.rounds.to_dict("records"),
        "leaderboard": None if result.leaderboard is None else result.leaderboard.to_csv(),
        "notes": result.notes,
        "warnings": warnings,
        **snapshot(root),
        **snapshot(root, ".hubcore/runs"),
    }
