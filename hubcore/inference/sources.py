"""Find each target's observations among the files that a hub keeps in a layout of its own."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from hubcore.errors import listing, skipping_defects
from hubcore.hub.config.sections import DataSource
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import Inference, InferredSetting, Key, Question
from hubcore.inference.candidates import (
    Candidate,
    candidates_in,
    labels_in,
    newest_of_families,
    tables_in,
    target_data_files,
)
from hubcore.inference.evidence import evenly, medians, paired, sampled_forecasts
from hubcore.inference.matching import Conversion, Match, choose, convert, differ, match, may_need_conversion
from hubcore.inference.naming import STATED, abbreviates, naming
from hubcore.inference.steps import step
from hubcore.observations.datasets import date_in_name
from hubcore.observations.guessing import FEW_REPEATS
from hubcore.observations.history import read_source
from hubcore.observations.sources import (
    Source,
    has_own_source,
    has_unread_columns,
    series_columns_among,
    series_labels,
    source_columns,
)
from hubcore.observations.targets import (
    numeric_targets,
    read_vintages,
    source_rounds,
    target_rows,
    target_source,
)

_HELD = {"date": "dates", "location": "locations", "as_of": "versions", "value": "observations"}
_CONVERTED = {
    "shift_days": "dates move on by {} days",
    "weekly": "a week is the {} of its days",
    "scale": "values are multiplied by {}",
}


@step("time_series", is_slow=True)
def infer_sources(hub: Hub, *only: str) -> Iterator[Inference]:
    """Find a source for each target that has none, by its names and by the size of its forecasts.

    ``only`` are the ids of the targets that are wanted. Others are read only if they compete for a file.
    """
    targets = numeric_targets(hub)
    wanted = [target for target in targets if not only or target.id in only]
    named = {}
    if any(_named_candidates(hub, target) for target in wanted):
        named = {target.id: pairs for target in targets if (pairs := _named_candidates(hub, target))}
    for target in wanted:
        if target.id not in named:
            yield from _conversion_of_time_series(hub, target)
    chosen: dict[str, Match] = {}
    matches: dict[str, list[Match]] = {}
    for target_id, candidates in named.items():
        target = hub.config.targets[target_id]
        centres = medians(hub, sampled_forecasts(hub), target)
        matches[target_id] = [match(hub, target, *candidate, centres) for candidate in candidates]
        choice = choose(matches[target_id])
        if isinstance(choice, Match):
            chosen[target_id] = choice
        elif choice:
            yield Question(_key(target_id), choice)
    claims = Counter(str(found.candidate) for found in chosen.values())
    for target_id, found in chosen.items():
        if claims[str(found.candidate)] > 1 and found.naming < STATED:
            yield Question(_key(target_id), f"{found.candidate} fits several targets. Give file and value.")
        else:
            yield from _source_settings(hub, hub.config.targets[target_id], found, matches[target_id])


def _conversion_of_time_series(hub: Hub, target: Target) -> Iterator[InferredSetting]:
    """Convert a standard time series that is daily for a weekly target, or in other units."""
    source = target_source(hub, target)
    if source is None or source.settings.model_fields_set & _CONVERTED.keys():
        return
    with skipping_defects():
        source = source.without_history()
        if source_rounds(hub, source) is not None:
            return
        if may_need_conversion(hub, target, target_rows(hub, source, target)) and (
            series := read_vintages(hub, source, target)
        ):
            centres = medians(hub, sampled_forecasts(hub), target)
            labels = series_labels(centres, series_columns_among(hub, source_columns(hub, source)))
            values = series.known_by().stack().dropna().swaplevel()
            columns = source.settings.model_dump()
            yield from _converting(
                target, convert(hub, target, values, columns, partial(paired, centres, labels))
            )


def _converting(target: Target, conversion: Conversion) -> Iterator[InferredSetting]:
    for setting, (value, evidence) in conversion.steps.items():
        summary = f"for {target.id!r}, {_CONVERTED[setting].format(value)}"
        yield InferredSetting(_key(target.id, setting), value, evidence, summary)


def _key(target_id: str, *setting: str) -> Key:
    return "time_series", "targets", target_id, *setting


def _named_candidates(hub: Hub, target: Target) -> list[tuple[Candidate, int]]:
    """Return the series that ``hubcore.yml`` allows as a target's source, each with its ``naming``."""
    return hub.remember(("named candidates", target.id), lambda: _find_candidates(hub, target))


def _find_candidates(hub: Hub, target: Target) -> list[tuple[Candidate, int]]:
    source, is_own = target_source(hub, target), has_own_source(hub.settings, target)
    stated, files, least_naming = hub.settings.time_series.of(target.id), target_data_files(hub), 0
    if (
        source is not None
        and not is_own
        and hub.remember_read(("mixes", source.identity), partial(_mixes_series, hub, source))
    ):
        files = [source.name]
    elif source is not None and _has_columns(hub, source):
        # Beside a time series, other files are more likely its raw material than a further target.
        files, least_naming = [file for file in files if not date_in_name(file)], 1
        if is_own or not files or not _lacks_target(hub, source, target):
            return []
        stated = DataSource()
        if source.name in files and not any(
            abbreviates([cell], target) for cell in labels_in(hub, source.name)
        ):
            files.remove(source.name)  # which spares taking a large file apart
    elif stated.file or stated.snapshots:
        files = [stated.file] if stated.file else []
    columns = stated.model_dump(include={*_HELD}, exclude_none=True)
    candidates = [
        candidate
        for file in files
        for candidate in candidates_in(hub, file)
        if columns.items() <= candidate.settings.items() and stated.where.items() <= candidate.where.items()
    ]
    if least_naming and source:  # the other rows of a time series are signals, unless named like the target
        candidates = [c for c in candidates if c.file != source.name or abbreviates(c.where.values(), target)]
    weights = [naming(candidate, target, numeric_targets(hub)) for candidate in candidates]
    if is_own and len(candidates) == 1:
        weights = [STATED]
    return [pair for pair in zip(candidates, weights, strict=True) if pair[1] >= least_naming]


def _has_columns(hub: Hub, source: Source) -> bool:
    with skipping_defects():
        return bool(source_columns(hub, source))
    return False


def _mixes_series(hub: Hub, source: Source) -> bool:
    """Tell whether rows repeat because an unread column holds their location, version or quantity."""
    with skipping_defects():
        source = source.without_history()
        if source_rounds(hub, source) is None and has_unread_columns(hub, source):
            rows = read_source(hub, source)
            rows = rows[rows["date"].isin(evenly(sorted(rows["date"].unique()), 10))]
            return bool(rows.drop(columns="value").duplicated().mean() > FEW_REPEATS)
    return False


def _lacks_target(hub: Hub, source: Source, target: Target) -> bool:
    with skipping_defects():
        source = source.without_history()
        return source_rounds(hub, source) is None and bool(target_rows(hub, source, target).empty)
    return False


def _source_settings(
    hub: Hub, target: Target, found: Match, matches: Sequence[Match]
) -> Iterator[InferredSetting]:
    best = found.candidate
    if found.is_other_size:
        hub.warn_once(
            f"{best} differs from the forecasts of {target.id!r} by a factor of {found.size_ratio:,.0f}. "
            "If it is in other units or is another quantity, scores against it mean nothing."
        )
    # The newest season is the file that later releases go to.
    parts = sorted([best, *other_parts(hub, found, matches)], key=lambda part: part.last_date, reverse=True)
    files, evidence = [part.file for part in parts], _evidence(found)
    place = "in" if found.is_plain else f"column {best.settings['value']} of"
    globs = [dated[1] for file in files if (dated := date_in_name(file))]
    assumed = not found.coverage and found.naming < STATED
    if globs and is_snapshot(best):
        summary = f"{target.id!r} is {place} {listing(globs)}"
        yield InferredSetting(_key(target.id, "snapshots"), globs, evidence, summary, assumed)
    else:
        summary = f"{target.id!r} is {place} {files[0]}"
        yield InferredSetting(_key(target.id, "file"), files[0], evidence, summary, assumed)
        if others := list(dict.fromkeys([*files[1:], *globs])):
            evidence = "These files have the same columns, and add dates or locations."
            summary = "other files add dates or locations"
            yield InferredSetting(_key(target.id, "other_files"), others, evidence, summary)
    for role in (role for role in _HELD if role in best.settings):
        name = best.settings[role]
        yield InferredSetting(_key(target.id, role), name, f"The column {name} holds the {_HELD[role]}.")
    if layout := best.settings.get("locations_in"):
        yield InferredSetting(
            _key(target.id, "locations_in"), layout, f"The {layout} names locations of the hub."
        )
    if task_ids := best.settings.get("task_ids"):
        yield InferredSetting(
            _key(target.id, "task_ids"), task_ids, "These columns hold the task ids' values."
        )
    yield from _converting(target, found.conversion)
    if where := {column: cell for column, cell in best.where.items() if target.keys.get(column) != cell}:
        summary = f"{target.id!r} has the rows with {listing(map(' '.join, where.items()))}"
        yield InferredSetting(
            _key(target.id, "where"), where, "The file holds other quantities too.", summary
        )


def _evidence(found: Match) -> str:
    reasons = {STATED: ["it names the target"], 0: []}.get(
        found.naming, ["its file or column name fits the target"]
    )
    if found.size_ratio >= 1:
        reasons.append(f"its values are within a factor of {found.size_ratio:.2f} of the teams' forecasts")
    return f"{found.candidate}: {', and '.join(reasons) or 'no other series has the locations of the hub'}."


def is_snapshot(candidate: Candidate) -> bool:
    """Tell whether the date in a file's path is that of a release, and not the start of a season."""
    if (dated := date_in_name(candidate.file)) is None:
        return False
    day, first = pd.Timestamp(dated[0]), candidate.values.index.get_level_values("date").min()
    return not (first > day - pd.Timedelta(days=7) and candidate.last_date > day)


def other_parts(hub: Hub, found: Match, matches: Sequence[Match]) -> list[Candidate]:
    """Find the files that continue a series with other seasons, locations or providers.

    They have the same columns, no conflicting values, and a name that fits the target as well.
    In ``auxiliary-data`` the name must be the same, digits aside.
    """

    def letters(file: str) -> str:
        return re.sub(r"[\d\W_]+", "", posixpath.basename(file))

    best, name = found.candidate, letters(found.candidate.file)
    others = [
        other.candidate
        for other in matches
        if letters(other.candidate.file) == name or (other.naming == found.naming and not other.is_other_size)
    ]
    archived = [
        file for file in newest_of_families(tables_in(hub, "auxiliary-data")) if letters(file) == name
    ]
    others += [candidate for file in archived for candidate in candidates_in(hub, file)]
    parts, known, are_snapshots = [], best.values.index, is_snapshot(best)
    for other in sorted(others, key=lambda candidate: candidate.last_date, reverse=True):
        if other is best or other.settings != best.settings or is_snapshot(other) != are_snapshots:
            continue
        adds_rows = not other.values.index.isin(known).all()
        is_same_series = are_snapshots and (best.where or letters(other.file) == name)
        if not differ(other, best) and (adds_rows or is_same_series):
            parts.append(other)
            known = known.union(other.values.index)
    return parts
