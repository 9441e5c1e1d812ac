"""Find what a hub's config leaves unsaid about its tasks: their dates, their samples and their shares."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from hubcore.errors import counted, listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Inference, InferredSetting, Question, is_set
from hubcore.inference.evidence import current_series, horizon_dates, read_quietly, sample_files, teams_files
from hubcore.inference.sources import infer_sources
from hubcore.inference.steps import apply_steps, step
from hubcore.observations.codes import listed_values
from hubcore.observations.targets import numeric_targets, target_source
from hubcore.submissions.matrix import as_number, target_mask
from hubcore.submissions.sample_ids import infer_sample_id_columns

OFFSET = ("horizon_offset_days",)
LARGEST_OFFSET = 366
UNSCORED_FOLDERS = "auxiliary-data/unscored*"


@step("horizon_offset_days")
def infer_offset(hub: Hub) -> Iterator[Inference]:
    """Find the date that a horizon stands for: from submissions, the listed dates, or the data's weekday."""
    targets = [
        target for target in numeric_targets(hub) if target.is_step_ahead and hub.days_per_step(target)
    ]
    if is_set(hub.settings, OFFSET) or not targets or not hub.roles.horizon or not hub.rounds:
        return
    if hub.roles.target_end_date is None:
        yield from filter(None, [_by_weekday(hub, targets)])
    else:
        yield from filter(None, [_by_submissions(hub, targets) or _by_listed_dates(hub, targets[0])])


def _offset(days: int, evidence: str, *, assumed: bool = False) -> InferredSetting:
    side = "before" if days < 0 else "after"
    summary = f"horizon 0 ends {counted(abs(days), 'day')} {side} the reference date" if days else ""
    lead = summary or "horizon 0 ends on the reference date"
    return InferredSetting(OFFSET, days, f"{lead.capitalize()}{evidence}", summary, assumed and days != 0)


def _by_submissions(hub: Hub, targets: list[Target]) -> Inference | None:
    """Find the offset that most files have. Each has one vote, as a team may have its dates wrong."""
    files, votes = teams_files(hub), Counter[int]()
    for n_rounds, per_round in ((1, 2), (3, 4)):  # nearly every hub needs only the first
        rows = read_quietly(hub, sample_files(hub, files, n_rounds, per_round))
        votes = Counter(offset for target in targets for offset in _usual_offsets(hub, rows, target))
        if len(votes) == 1:
            break
    if not votes:
        return None
    days, count = votes.most_common(1)[0]
    if 2 * count <= votes.total():
        return Question(
            OFFSET, f"the submissions' target dates are {listing(sorted(votes))} days off. Give one."
        )
    return _offset(days, f" in {count} of {votes.total()} sampled submissions.")


def _usual_offsets(hub: Hub, rows: pd.DataFrame, target: Target) -> list[int]:
    rows = rows[target_mask(rows, target)]
    implied, stated = horizon_dates(hub, rows, target), rows[hub.roles.target_end_date]
    if implied is None or stated.dtype.kind != "M":
        return []
    offsets = (stated - implied).dt.days.loc[lambda days: days.abs() <= LARGEST_OFFSET]
    return [int(days.mode().iloc[0]) for _, days in offsets.groupby(rows["file"], observed=True)]


def _by_listed_dates(hub: Hub, target: Target) -> InferredSetting | None:
    """Find the one offset that puts every horizon of every round on a listed date, if 0 does not."""
    horizons = {as_number(cell) for cell in listed_values(hub, hub.roles.horizon)}
    step = hub.days_per_step(target) or 0
    with suppress(ValueError, OverflowError):
        listed = set(map(dt.date.fromisoformat, listed_values(hub, hub.roles.target_end_date)))
        implied = {one.reference + dt.timedelta(h * step) for one in hub.rounds for h in horizons}
        if listed and implied and not listed & implied:
            offsets = [d for d in range(-14, 15) if all(day + dt.timedelta(d) in listed for day in implied)]
            if len(offsets) == 1:
                return _offset(
                    offsets[0], ". Only then does every task fall on a date that tasks.json lists."
                )
    return None


def _by_weekday(hub: Hub, targets: list[Target]) -> InferredSetting | None:
    """Assume that horizon 1 is the first week that ends after the reference date, as tasks name no date."""
    hub, reference = apply_steps(hub, [infer_sources]), max(round_.reference for round_ in hub.rounds)
    for target in (target for target in targets if hub.days_per_step(target) == 7):
        series = current_series(hub, target_source(hub, target), target)
        if series and series.step_days == 7 and len(series.dates) > 1:
            last = series.dates[-1]
            evidence = f", as that is a {reference:%A} and observed weeks end on a {last:%A}."
            return _offset(-((reference - last.date()).days % 7), evidence, assumed=True)
    return None


@step("sample_id_columns")
def infer_sample_ids(hub: Hub) -> Iterator[InferredSetting]:
    """Find the extra columns that name samples, as on scenario hubs."""
    if hub.settings.sample_id_columns is None and (
        columns := infer_sample_id_columns(hub.root, hub.config, hub.fetch)
    ):
        evidence = "Most models' samples have no output_type_id, and these columns are filled in its place."
        summary = f"{listing(columns)} name the samples"
        yield InferredSetting(("sample_id_columns",), list(columns), evidence, summary)


@step("shares")
def infer_shares(hub: Hub) -> Iterator[Inference]:
    """Find what compositional targets sum over, and where the hub lists the tasks that it does not score."""
    found = bool(hub.settings.shares.across)
    for target in hub.config.targets.values():
        if target.type != "compositional" or set(hub.config.output_types(target)) <= {"pmf"}:
            continue
        key, candidates = ("shares", "across", target.id), _possible_share_columns(hub, target)
        if is_set(hub.settings, key):
            continue
        if len(candidates) > 1:
            yield Question(key, f"Do its shares sum to 1 over {' or '.join(candidates)}?")
        elif candidates:
            column, found = candidates[0], True
            evidence = f"tasks.json calls the target compositional, and {column} names the parts."
            yield InferredSetting(key, column, evidence, f"{target.id!r} sums to 1 over {column}")
    if found and (folders := sorted(path for path in hub.root.glob(UNSCORED_FOLDERS) if path.is_dir())):
        folder = folders[0].relative_to(hub.root).as_posix()
        evidence = "By its name, this folder lists the tasks of each round that the hub does not score."
        yield InferredSetting(
            ("shares", "unscored"), folder, evidence, f"unscored tasks are in {folder}", assumed=True
        )


def _possible_share_columns(hub: Hub, target: Target) -> list[str]:
    varying = [
        (name, values)
        for task in hub.config.model_tasks
        if task.has(target)
        for name, values in task.task_ids.items()
        if name in hub.roles.strata and len(values.all) > 1
    ]
    # Shares can be held to their sum only if every one of them is required.
    required = {name for name, values in varying if not values.optional}
    others = {name for name, _ in varying} - {hub.roles.location}
    return sorted(required & others or others or required - {"location"})
