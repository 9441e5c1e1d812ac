"""Find each target's observations among the files that a hub keeps in a layout of its own."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.observation_settings import DataSource
from hubcore.hub.config.tasks import Target
from hubcore.hub.habits import Finding, Habit, Key, Question
from hubcore.hub.hub import Hub
from hubcore.hub.observations.inference.candidates import (
    Candidate,
    candidates_in,
    newest_of_families,
    tables_in,
    target_data_files,
)
from hubcore.hub.observations.inference.forecasts import medians, read_quietly, sample_files
from hubcore.hub.observations.inference.matching import Match, choose, differ, match
from hubcore.hub.observations.inference.names import STATED, naming
from hubcore.hub.observations.sources import Source, date_in_name, source_columns
from hubcore.hub.observations.target_sources import (
    has_own_source,
    numeric_targets,
    target_rows,
    target_source,
)

_HELD = {"date": "dates", "location": "locations", "as_of": "versions", "value": "observations"}


def study_sources(hub: Hub) -> Iterator[Finding]:
    """A source for each target that has none, by its names and by the size of its forecasts."""
    named = {target.id: pairs for target in numeric_targets(hub) if (pairs := _named_candidates(hub, target))}
    if not named:
        return
    forecasts = read_quietly(hub, sample_files(hub, hub.submissions(), n_rounds=3, per_round=4))
    chosen: dict[str, Match] = {}
    for target_id, candidates in named.items():
        centres = medians(hub, forecasts, hub.config.targets[target_id])
        choice = choose([match(hub, candidate, weight, centres) for candidate, weight in candidates])
        if isinstance(choice, Match):
            chosen[target_id] = choice
        elif choice:
            yield Question(_key(target_id), choice)
    claims = Counter(str(found.candidate) for found in chosen.values())
    for target_id, found in chosen.items():
        if claims[str(found.candidate)] > 1 and found.naming < STATED:
            yield Question(_key(target_id), f"{found.candidate} fits several targets. Give file and value.")
        else:
            others = [candidate for candidate, _ in named[target_id]]
            yield from _habits(hub, hub.config.targets[target_id], found, others)


def _key(target_id: str, *setting: str) -> Key:
    return "time_series", "targets", target_id, *setting


def _named_candidates(hub: Hub, target: Target) -> list[tuple[Candidate, int]]:
    """What could be the target's source, within what ``hubcore.yml`` says, each with its ``naming``."""
    source, is_own = target_source(hub, hub.settings, target), has_own_source(hub.settings, target)
    stated, files, least_naming = hub.settings.time_series.of(target.id), target_data_files(hub), 0
    if source is not None and _has_columns(hub, source):
        # Beside a time series, other files are more likely its raw material than a further target.
        files, least_naming = [file for file in files if file != source.name and not date_in_name(file)], 1
        if is_own or not files or not _lacks_target(hub, source, target):
            return []
        stated = DataSource()
    elif stated.file or stated.snapshots:
        files = [stated.file] if stated.file else []
    columns = stated.model_dump(include={*_HELD}, exclude_none=True)
    candidates = [
        candidate
        for file in files
        for candidate in candidates_in(hub, file)
        if columns.items() <= candidate.settings.items() and stated.where.items() <= candidate.where.items()
    ]
    weights = [naming(candidate, target, numeric_targets(hub)) for candidate in candidates]
    if is_own and len(candidates) == 1:
        weights = [STATED]
    return [pair for pair in zip(candidates, weights, strict=True) if pair[1] >= least_naming]


def _has_columns(hub: Hub, source: Source) -> bool:
    try:
        return bool(source_columns(hub, source))
    except HubcoreError:
        return False


def _lacks_target(hub: Hub, source: Source, target: Target) -> bool:
    try:
        return bool(target_rows(hub, source.without_history(), target).empty)
    except HubcoreError:  # whatever needs these observations reports their defects
        return False


def _habits(hub: Hub, target: Target, found: Match, candidates: Sequence[Candidate]) -> Iterator[Habit]:
    best = found.candidate
    if found.is_other_size:
        hub.warn_once(
            f"{best} differs from the forecasts of {target.id!r} by a factor of {found.size_ratio:,.0f}. "
            "If it is in other units or is another quantity, scores against it mean nothing."
        )
    # The newest season is the file that later releases go to.
    parts = sorted(
        [best, *_other_parts(hub, best, candidates)], key=lambda part: part.last_date, reverse=True
    )
    files, evidence = [part.file for part in parts], _evidence(found)
    place = "in" if found.is_plain else f"column {best.settings['value']} of"
    if globs := [dated[1] for file in files if (dated := date_in_name(file))]:
        yield Habit(
            _key(target.id, "snapshots"), globs, evidence, f"{target.id!r} is {place} {listing(globs)}"
        )
    else:
        yield Habit(_key(target.id, "file"), files[0], evidence, f"{target.id!r} is {place} {files[0]}")
        if files[1:]:
            evidence = "They have the same columns, and add dates or locations."
            summary = "other seasons or providers extend them"
            yield Habit(_key(target.id, "other_files"), files[1:], evidence, summary)
    for role in (role for role in _HELD if role in best.settings):
        name = best.settings[role]
        yield Habit(_key(target.id, role), name, f"The column {name} holds the {_HELD[role]}.")
    if where := {column: cell for column, cell in best.where.items() if target.keys.get(column) != cell}:
        yield Habit(_key(target.id, "where"), where, "The file holds other quantities too.")


def _evidence(found: Match) -> str:
    reasons = {STATED: ["it names the target"], 0: []}.get(found.naming, ["its names fit the target"])
    if found.size_ratio >= 1:
        reasons.append(f"a sample of the forecasts has its size within a factor of {found.size_ratio:.2f}")
    return f"{found.candidate}: {', and '.join(reasons) or 'no other series has the locations of the hub'}."


def _other_parts(hub: Hub, best: Candidate, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Other seasons, providers or archives: the same columns, and the same name (digits aside) or rows."""

    def letters(file: str) -> str:
        return re.sub(r"[\d\W_]+", "", posixpath.basename(file))

    is_snapshot = date_in_name(best.file) is not None
    archived = [
        f for f in newest_of_families(tables_in(hub, "auxiliary-data")) if letters(f) == letters(best.file)
    ]
    others = [*candidates, *(candidate for file in archived for candidate in candidates_in(hub, file))]
    parts, known = [], best.values.index
    for other in sorted(others, key=lambda candidate: candidate.last_date, reverse=True):
        is_alike = other.settings == best.settings and (date_in_name(other.file) is not None) == is_snapshot
        if other is best or not is_alike or not (best.where or letters(other.file) == letters(best.file)):
            continue
        if not differ(other, best) and (is_snapshot or not other.values.index.isin(known).all()):
            parts.append(other)
            known = known.union(other.values.index)
    return parts
