"""Find a source's earlier versions, when its values came out, and when the teams forecast.

The witness is the hub's flat baseline: its median is the last value that it saw.
"""

import datetime as dt
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from hubcore.derived.targets import listed_horizons
from hubcore.errors import counted, skipping_defects
from hubcore.hub.config.tasks import Target
from hubcore.hub.git_history import HOW_TO_DEEPEN, git_releases, history_of, is_shallow
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Inference, InferredSetting
from hubcore.hub.layout import STATE_DIR
from hubcore.hub.rounds import LONG_WINDOW_DAYS
from hubcore.inference.candidates import TRUTH_FOLDERS, snapshot_families, tables_in
from hubcore.inference.contradictions import check_sources
from hubcore.inference.evidence import (
    current_series,
    disagreement,
    medians,
    read_quietly,
    sample_files,
    teams_files,
)
from hubcore.inference.sources import infer_sources
from hubcore.inference.steps import apply_steps, step
from hubcore.inference.tasks import infer_offset
from hubcore.observations.datasets import date_in_name
from hubcore.observations.sources import Source, series_columns_among, series_labels, source_columns
from hubcore.observations.targets import (
    may_have_lost_dates,
    numeric_targets,
    observed_source,
    read_vintages,
    source_rounds,
)
from hubcore.observations.vintages import Vintages
from hubcore.submissions.hub_models import find_hub_models, is_named_baseline

REVISED_COPY = 0.1  # the most ``disagreement`` between a series and its last snapshot
WHILE_LIVE = dt.timedelta(days=35)
LONGEST_LAG_DAYS = 28
MOST_VERSIONS = 0.8
ROUNDS_ASKED, BASELINES_ASKED = 6, 3
# A round is evidence if its best fit is this close, and every other fit this many times worse.
CLOSE, CLEARLY_WORSE = 0.05, 2


class Verdict(NamedTuple):
    """A number of days, with the evidence for it."""

    days: int
    evidence: str
    assumed: bool = False


def has_run_records(hub: Hub) -> bool:
    """Tell whether hubcore has written forecasts here, which may be backtests."""
    return hub.path(f"{STATE_DIR}/runs").is_dir()


def versions_affect_truth(hub: Hub, targets: Iterable[Target]) -> bool:
    """Tell whether scores depend on when values came out, and not only on their latest version."""
    if hub.at:
        return True
    has_backtests = has_run_records(hub)
    for target in targets:
        with skipping_defects():
            series = current_series(hub, observed_source(hub, target), target)
            if series and (may_have_lost_dates(hub, series) or (has_backtests and series.has_undated_rows)):
                return True
    return False


@step("time_series", is_slow=True)
def infer_history(hub: Hub) -> Iterator[Inference]:
    """Find the versions of each file that has none itself: dated snapshots, or commits."""
    for target in numeric_targets(hub):
        source = observed_source(hub, target)
        if source is None or source.settings.snapshots or source.settings.history:
            continue
        with skipping_defects():
            if _lacks_earlier_versions(hub, source, target):
                yield from filter(None, [_archive(hub, source, target)])


def _archive(hub: Hub, source: Source, target: Target) -> InferredSetting | None:
    """Choose snapshots as the versions, or commits if the hub gave up its snapshots while rounds ran."""
    if (series := read_vintages(hub, source, target)) is None:
        return None
    families = _snapshot_families(hub, source, target)
    last_date = series.dates[-1].date()
    days = [dated[0] for family in families.values() if (dated := date_in_name(family[-1]))]
    is_given_up = not days or max(days) + WHILE_LIVE < min(_last_round(hub), last_date)
    if is_given_up and (commits := _commits(hub, source, target, last_date)):
        return commits
    if not families:
        return None
    return InferredSetting(
        ("time_series", "targets", target.id, "snapshots"),
        list(families),
        f"{sum(map(len, families.values()))} files with a date in their path have the columns of "
        f"{source.name}, and the newest has its values, so they count as its earlier releases.",
        "dated snapshots are the versions",
    )


def _lacks_earlier_versions(hub: Hub, source: Source, target: Target) -> bool:
    """Tell whether a source has no ``as_of``, or the same one for every row."""
    if "as_of" not in source_columns(hub, source):
        return True
    series = read_vintages(hub, source, target) if source_rounds(hub, source) is None else None
    return series is not None and len(series.versions) == 1 and not series.has_undated_rows


def _snapshot_families(hub: Hub, source: Source, target: Target) -> dict[str, list[str]]:
    """Return the families of dated files whose newest has the source's columns and nearly its values."""

    def is_copy(file: str) -> bool:
        with skipping_defects():
            copy = read_vintages(hub, source.with_settings(file=file, other_files=[]), target)
            if copy is not None and present is not None:
                return disagreement(copy.known_by().stack(), present.known_by().stack()) <= REVISED_COPY
        return False

    present = read_vintages(hub, source, target)
    files = [file for folder in (*TRUTH_FOLDERS, "auxiliary-data") for file in tables_in(hub, folder)]
    return {
        pattern: family
        for pattern, family in snapshot_families([file for file in files if file != source.name]).items()
        if len(family) > 1 and is_copy(family[-1])
    }


def _last_round(hub: Hub) -> dt.date:
    """Return a day by which the last round had its data."""
    week_after = (round_.reference + dt.timedelta(7) for round_ in hub.rounds)
    return max(week_after, default=dt.date.max)


def _commits(hub: Hub, source: Source, target: Target, last_date: dt.date) -> InferredSetting | None:
    """Take commits as versions if several were made while the hub's rounds ran, and not only afterwards."""
    if not hub.rounds or hub.path(source.name).is_dir():
        return None
    days = list(git_releases(hub, [source.name, *source.settings.other_files]))
    if days and is_shallow(hub, source.name):
        hub.warn_once(
            f"git may have earlier versions of {source.name}, but this clone is shallow. {HOW_TO_DEEPEN}"
        )
        return None
    last_round = min(_last_round(hub), last_date + WHILE_LIVE)
    if sum(day <= last_round for day in days) < 2:
        return None
    return InferredSetting(
        ("time_series", "targets", target.id, "history"),
        "git",
        f"{source.name} has no as_of column, but was committed on {len(days)} days from {days[0]} to "
        f"{days[-1]}, so each commit counts as a release.",
        "commits are the versions",
    )


@step("cutoff_days", is_slow=True)
def infer_cutoff(hub: Hub) -> Iterator[Inference]:
    """Find the day on which teams really forecast, where rounds stay open for long."""
    if hub.settings.cutoff_days is not None or not hub.rounds.has_long_windows:
        return
    hub = apply_steps(hub, [infer_sources, infer_offset, check_sources, infer_history])
    versioned = [(target, series) for target, series in _observed(hub) if series.versioned]
    choices = range(1 - LONG_WINDOW_DAYS, LONG_WINDOW_DAYS)
    verdicts = [
        best_fit(hub, target, choices, partial(_known_at_cutoff, hub, series)) for target, series in versioned
    ]
    if verdict := max(filter(None, verdicts), key=lambda verdict: verdict.days, default=None):
        days, evidence, assumed = verdict
    elif versioned and (arrival := _usual_arrival(hub)) is not None and arrival in choices:
        days, evidence, assumed = arrival, "By this day, half of the teams' files had arrived in git.", False
    else:
        days, evidence, assumed = 0, "Nothing shows when teams forecast, so the reference date is used.", True
    when = f"{abs(days)} days {'before' if days < 0 else 'after'}" if days else "at"
    window = f"Rounds stay open for up to {hub.rounds.longest_window:,} days after the reference date."
    summary = f"data are cut {when} the reference date, not at the late deadline"
    yield InferredSetting(("cutoff_days",), days, f"{window} {evidence}", summary, assumed)


def _known_at_cutoff(hub: Hub, series: Vintages, days: int, round_id: str) -> pd.DataFrame:
    rounds = hub.remember(("rounds with cut-off", days), lambda: hub.rounds.with_cutoff_days(days))
    return series.known_by(rounds[round_id].cutoff_day)


def _usual_arrival(hub: Hub) -> int | None:
    """Return the median day on which the teams' files arrived in git, counted from the reference date."""
    history, rounds = history_of(hub, hub.config.model_output_dir), hub.rounds
    days = [
        (rounds.local(arrival.moment).date() - rounds[file.round_id].reference).days
        for file in teams_files(hub)
        if history and file.round_id in rounds and (arrival := history.arrival(file.path)) and arrival.exact
    ]
    return statistics.median_low(days) if days else None


def _observed(hub: Hub) -> Iterator[tuple[Target, Vintages]]:
    for target in numeric_targets(hub):
        with skipping_defects():
            source = observed_source(hub, target)
            if (
                source
                and source_rounds(hub, source) is None
                and (series := read_vintages(hub, source, target))
            ):
                yield target, series


@step("time_series", is_slow=True)
def infer_release_days(hub: Hub) -> Iterator[Inference]:
    """Find what the date of a version means, and how long after its date a value came out."""
    for target, series in _observed(hub) if hub.rounds else ():
        key, stated = ("time_series", "targets", target.id), hub.settings.time_series.of(target.id)
        meaning: str = stated.version_dates
        if series.versioned and "version_dates" not in stated.model_fields_set:
            yield (setting := _version_dates(hub, target, series))
            meaning = setting.value
        has_lag = meaning == "last_date" or series.has_undated_rows
        if (
            has_lag
            and "lag_days" not in stated.model_fields_set
            and (lag := _lag(hub, target, series, meaning))
        ):
            summary = f"values of {target.id!r} come out {lag.days} or more days after their date"
            summary = summary if lag.days else ""
            yield InferredSetting((*key, "lag_days"), lag.days, lag.evidence, summary, lag.assumed)


def _version_dates(hub: Hub, target: Target, series: Vintages) -> InferredSetting:
    """Find whether a version is dated by its release, its last date, or the round that first used it."""
    setting = partial(InferredSetting, ("time_series", "targets", target.id, "version_dates"))
    versions = series.versions
    n_ending = int((versions == versions.index).sum())
    if n_ending >= max(3, MOST_VERSIONS * len(versions)):
        evidence = (
            f"In {n_ending} of {len(versions)} versions, as_of is the last date in the data, "
            "so it cannot be the day of publication."
        )
        return setting("last_date", evidence)
    early = hub.rounds.version_delay("reference_date", 0)
    weekdays = {round_.reference.weekday() for round_ in hub.rounds}
    if early >= 0 or versions.index.day_of_week.isin(weekdays).mean() < 0.5:
        return setting(
            "release_day",
            "Each version's date is taken to be the day it was published; nothing contradicts that.",
        )

    def known(delay: int, round_id: str) -> pd.DataFrame:
        return series.published(version_delay=delay).known_by(hub.rounds[round_id].cutoff_day)

    untested = "Versions are dated on the rounds' weekday, and no baseline shows that they were out earlier."
    days, evidence, assumed = best_fit(hub, target, [0, early], known) or Verdict(0, untested, assumed=True)
    if days:
        summary = f"a version of {target.id!r} is dated by the round that first used it"
        return setting("reference_date", evidence, summary, assumed)
    return setting(
        "release_day", evidence, f"a version of {target.id!r} came out on its date" * assumed, assumed
    )


def _lag(hub: Hub, target: Target, series: Vintages, meaning: str) -> Verdict | None:
    """Find the shortest reporting lag that fits the evidence."""

    def known(lag: int, round_id: str) -> pd.DataFrame:
        day = hub.rounds[round_id].cutoff_day
        delay = hub.rounds.version_delay(meaning, lag)
        return series.published(version_delay=delay, lag=lag).known_by(day)

    if series.step_days == 7:  # only the lags at which one more week drops out
        last_cutoff = list(hub.rounds)[-1].cutoff_day
        lags = [0, *range((last_cutoff - series.dates[-1].date()).days % 7 + 1, LONGEST_LAG_DAYS, 7)]
    else:  # without versions, revisions hide which day's value was the last
        lags = list(range(8)) if meaning == "last_date" else []
    if lags and (verdict := best_fit(hub, target, lags, known)):
        return verdict
    return _lag_by_horizons(hub, target)


def _lag_by_horizons(hub: Hub, target: Target) -> Verdict | None:
    """Assume that horizon 1 is unobserved at the cut-off, and that values come out at least a day late."""
    last = list(hub.rounds)[-1]
    cutoff, step = last.cutoff_day, hub.days_per_step(target)
    for horizon in (h for h in listed_horizons(hub, target) if step and abs(h) < 10_000):
        end = last.reference + dt.timedelta(horizon * (step or 0) + hub.settings.horizon_offset_days)
        if end <= cutoff and (horizon >= 1 or end == cutoff):
            days = (cutoff - end).days
            when = f"{counted(days, 'day')} before" if days else "on the day of"
            evidence = (
                f"The hub asks for a forecast of horizon {horizon:g}, which ends {when} the cut-off, "
                "so its value is probably not yet published by then."
            )
            return Verdict(days + 1, evidence, assumed=True)
    return None


def best_fit(
    hub: Hub, target: Target, choices: Sequence[int], known: Callable[[int, str], pd.DataFrame]
) -> Verdict | None:
    """Return the first choice with which the baseline's median is the last known value in most rounds.

    ``known`` gives the dates × locations that a round would have seen with a choice. A team's baseline
    may have used other data than the hub's, and one round may fit by chance, so those are only assumed.
    """
    baselines = _baselines(hub)
    for model in baselines:
        votes, n_rounds, n_unfitting = Counter[int](), 0, 0
        for round_id, centres in _first_medians(hub, model, target).items():
            misfits = pd.Series({choice: _misfit(centres, known(choice, round_id)) for choice in choices})
            best = misfits.min()
            n_unfitting += bool(best > CLOSE)
            if best <= CLOSE and misfits[misfits > best].min() > CLEARLY_WORSE * best:
                votes.update(misfits.index[misfits == best])
                n_rounds += 1
        choice = max(choices, key=votes.__getitem__)
        # A model that is not flat fits no choice in most rounds, and one by chance in a few.
        if 2 * votes[choice] > n_rounds and 2 * votes[choice] >= n_unfitting:
            evidence = (
                f"A flat baseline repeats the last value that it saw. With this setting, the median of "
                f"{model} equals the last published value in {votes[choice]} of the {n_rounds} rounds "
                "in which the setting makes a difference."
            )
            return Verdict(choice, evidence, assumed=model != baselines[0] or votes[choice] < 2)
    return None


def _baselines(hub: Hub) -> list[str]:
    """Return the baselines that teams or the hub submitted, the main one first."""

    def find() -> list[str]:
        submitting = {file.model_id for file in teams_files(hub)}
        named = find_hub_models(hub).baselines if any(map(is_named_baseline, submitting)) else ()
        ranked = dict.fromkeys([hub.stated.score.baseline or "", *named])
        return [model for model in ranked if model in submitting][:BASELINES_ASKED]

    return hub.remember_read("baselines", find)


def _first_medians(hub: Hub, model: str, target: Target) -> dict[str, pd.Series]:
    """Return the model's median for each series at its first horizon, for a sample of rounds."""
    files = [file for file in teams_files(hub) if file.model_id == model and file.round_id in hub.rounds]
    files = sample_files(hub, files, ROUNDS_ASKED, 1)
    centres = medians(hub, hub.remember_read(("witness", model), lambda: read_quietly(hub, files)), target)
    source = observed_source(hub, target)
    columns = series_columns_among(hub, source_columns(hub, source)) if source else []
    centres = centres.assign(series=series_labels(centres, columns).astype(str)).sort_values(
        "date", kind="stable"
    )
    return {
        file.round_id: centres[centres["file"] == file.path].groupby("series")["value"].first()
        for file in files
    }


def _misfit(centres: pd.Series, history: pd.DataFrame) -> float:
    return disagreement(centres, history[-60:].ffill().iloc[-1]) if len(history) else float("nan")
