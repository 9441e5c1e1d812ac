"""Find each target's observations among the files that a hub keeps in a layout of its own."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing
from hubcore.hub.config.tasks import Target
from hubcore.hub.habits import Finding, Habit, Question
from hubcore.hub.hub import Hub
from hubcore.hub.observations.columns import series_columns_among, series_labels
from hubcore.hub.observations.inference.candidates import (
    Candidate,
    candidates_in,
    tables_in,
    target_data_files,
)
from hubcore.hub.observations.inference.forecasts import disagreement, medians, read_quietly, sample_files
from hubcore.hub.observations.inference.names import STATED, naming
from hubcore.hub.observations.sources import date_in_name, source_columns
from hubcore.hub.observations.target_sources import (
    has_own_source,
    numeric_targets,
    shared_source,
    target_rows,
)

# Bounds on ``disagreement``: between forecasts and their truth, and between two copies of one series.
PLAUSIBLE, SAME_SERIES = 0.55, 0.05
CLEARLY_WORSE = 1.5
NEAR = pd.Timedelta(days=35)  # a forecast is compared with the last observation within this time
_PLAIN_VALUES = ("observation", "value")


@dataclass(frozen=True)
class Match:
    """``coverage`` is the share of sampled forecasts with an observation, ``misfit`` their disagreement."""

    candidate: Candidate
    naming: int
    coverage: float
    misfit: float

    @property
    def is_plain(self) -> bool:
        return self.candidate.settings["value"] in _PLAIN_VALUES

    @property
    def rank(self) -> tuple[object, ...]:
        is_current = date_in_name(self.candidate.file) is None
        size = len(self.candidate.values)
        return self.naming, is_current, self.coverage, self.candidate.last_date, self.is_plain, size


def study_sources(hub: Hub) -> Iterator[Finding]:
    """A source for each target that the time series lacks, by its names and the size of its forecasts."""
    taken = _readable_series(hub)
    files = [file for file in target_data_files(hub) if file != taken]
    wanted = [target for target in numeric_targets(hub) if files and _lacks_source(hub, target, taken)]
    candidates = [candidate for file in files if wanted for candidate in candidates_in(hub, file)]
    if not candidates:
        return
    forecasts = read_quietly(hub, sample_files(hub, hub.submissions(), n_rounds=3, per_round=4))
    chosen: dict[str, Match] = {}
    for target in wanted:
        centres = medians(hub, forecasts, target)
        matches = [_match(hub, candidate, target, centres) for candidate in candidates]
        # Beside a time series, other files are more likely its raw material than a further target.
        matches = [match for match in matches if match.naming >= (taken is not None)]
        choice = _choose(matches, has_forecasts=len(centres) > 0)
        if isinstance(choice, Match):
            chosen[target.id] = choice
        elif choice:
            yield Question(_key(target.id), choice)
    claims = Counter(str(match.candidate) for match in chosen.values())
    for target_id, match in chosen.items():
        if claims[str(match.candidate)] > 1:
            yield Question(
                _key(target_id), f"{match.candidate} fits several targets. Give each its file and value."
            )
        else:
            yield from _habits(hub, hub.config.targets[target_id], match, candidates)


def _key(target_id: str, *setting: str) -> tuple[str, ...]:
    return "time_series", "targets", target_id, *(setting or ["file"])


def _readable_series(hub: Hub) -> str | None:
    """The name of the shared time series, unless its columns are left for us to find."""
    source = shared_source(hub, hub.settings)
    try:
        return source.name if source and source_columns(hub, source) else None
    except HubcoreError:
        return source.name if source and source.settings.model_fields_set - {"file"} else None


def _lacks_source(hub: Hub, target: Target, series: str | None) -> bool:
    source = shared_source(hub, hub.settings)
    if has_own_source(hub.settings, target):
        return False
    try:
        return series is None or source is None or target_rows(hub, source.without_history(), target).empty
    except HubcoreError:
        return False


def _match(hub: Hub, candidate: Candidate, target: Target, centres: pd.DataFrame) -> Match:
    name_weight = naming(candidate, target, numeric_targets(hub))
    if name_weight < 0 or centres.empty:
        return Match(candidate, name_weight, 0.0, np.nan)
    labels = series_labels(centres, series_columns_among(hub, candidate.columns))
    asked = pd.DataFrame(
        {"location": labels.astype(str), "date": centres["date"], "forecast": centres["value"]}
    )
    observed = candidate.values.rename("observed").reset_index()
    sides = (side.astype({"location": object}).sort_values("date") for side in (asked, observed))
    pairs = pd.merge_asof(*sides, on="date", by="location", tolerance=NEAR)
    misfit = disagreement(pairs["forecast"], pairs["observed"])
    return Match(candidate, name_weight, pairs["observed"].notna().mean(), misfit)


def _choose(matches: Sequence[Match], *, has_forecasts: bool) -> Match | str | None:
    """The best match; or the open question; or None if the hub has no observations of the target."""
    fitting = [m for m in matches if m.naming == STATED or m.misfit <= PLAUSIBLE or not has_forecasts]
    named = max((m for m in matches if m.naming > 0 and m.coverage), key=lambda m: m.rank, default=None)
    if named and not any(match.naming > 0 for match in fitting):
        return (
            f"{named.candidate} is named like the target, but its values are not of the forecasts' size. "
            "Give file, date, location and value, and scale if they are in other units."
        )
    if not fitting:
        return None
    best = max(fitting, key=lambda match: match.rank)
    peers = [best, *(m for m in fitting if m.naming == best.naming and _differs(m.candidate, best.candidate))]
    closest = min(peers, key=lambda match: match.misfit if 2 * match.coverage >= best.coverage else np.inf)
    if closest.misfit * CLEARLY_WORSE < best.misfit:
        best = closest
    rivals = [
        match
        for match in peers
        if _differs(match.candidate, best.candidate)
        and not match.misfit > CLEARLY_WORSE * best.misfit
        and match.is_plain >= best.is_plain
    ]
    if rivals:
        choices = listing((match.candidate for match in [best, *rivals]), 4)
        return f"its observations may be {choices}. Give file, date, location and value."
    return best


def _differs(one: Candidate, other: Candidate) -> bool:
    """Whether they are two quantities, rather than copies or parts of one."""
    return disagreement(one.values, other.values) > (0 if one.file == other.file else SAME_SERIES)


def _habits(hub: Hub, target: Target, match: Match, candidates: Sequence[Candidate]) -> Iterator[Habit]:
    best = match.candidate
    reasons = {STATED: ["it names the target"], 0: []}.get(match.naming, ["its names fit the target"])
    if match.coverage and match.misfit < 1:
        factor = (1 + match.misfit) / (1 - match.misfit)
        reasons.append(
            f"a sample of the forecasts is typically within a factor of {factor:.2f} of its values"
        )
    evidence = f"{best}: {', and '.join(reasons) or 'it is the only series with the locations of the hub'}."
    column = "in " if match.is_plain else f"column {best.settings['value']} of "
    summary = f"{target.id!r} is {column}{best.file}"
    parts = _other_parts(hub, best, candidates)
    if date_in_name(best.file):
        globs = [dated[1] for file in (best.file, *parts) if (dated := date_in_name(file))]
        yield Habit(_key(target.id, "snapshots"), globs, evidence, summary.replace(best.file, listing(globs)))
    else:
        yield Habit(_key(target.id), best.file, evidence, summary)
        if parts:
            evidence = "They have the same name and columns, and add dates or locations."
            yield Habit(
                _key(target.id, "other_files"), parts, evidence, "other seasons or providers extend them"
            )
    where = {column: cell for column, cell in best.where.items() if target.keys.get(column) != cell}
    held = {"date": "dates", "location": "locations", "as_of": "versions", "value": "observations"}
    for role, name in best.settings.items():
        if role in held:
            yield Habit(_key(target.id, role), name, f"The column {name} holds the {held[role]}.")
    if where:
        yield Habit(_key(target.id, "where"), where, "The file holds other quantities too.")


def _other_parts(hub: Hub, best: Candidate, candidates: Sequence[Candidate]) -> list[str]:
    """The files of other seasons or providers: those of the same name, digits aside, or of the same rows."""

    def name(file: str) -> tuple[str, bool]:
        return re.sub(r"[\d\W_]+", "", posixpath.basename(file)), date_in_name(file) is None

    archived = [file for file in tables_in(hub, "auxiliary-data") if name(file) == (name(best.file)[0], True)]
    others = [*candidates, *(candidate for file in archived for candidate in candidates_in(hub, file))]
    parts, known = [], best.values.index
    for other in sorted(others, key=lambda candidate: candidate.last_date, reverse=True):
        is_named_alike = name(other.file) == name(best.file)
        says_the_same = bool(best.where) and name(other.file)[1] == name(best.file)[1]
        is_part = other.settings == best.settings and (is_named_alike or says_the_same)
        if is_part and not _differs(other, best) and not other.values.index.isin(known).all():
            parts.append(other.file)
            known = known.union(other.values.index)
    return parts
