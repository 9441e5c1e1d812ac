"""Find the files that continue a series: its other seasons, locations or providers."""

import posixpath
import re
from collections.abc import Sequence

import pandas as pd

from hubcore.hub.hub import Hub
from hubcore.inference.candidates import (
    Candidate,
    candidates_in,
    newest_of_families,
    tables_in,
)
from hubcore.inference.matching import Match, differ
from hubcore.observations.datasets import date_in_name


def is_snapshot(candidate: Candidate) -> bool:
    """The date in a path is that of a release, unless the file starts there, as a season does."""
    if (dated := date_in_name(candidate.file)) is None:
        return False
    day, first = pd.Timestamp(dated[0]), candidate.values.index.get_level_values("date").min()
    return not (first > day - pd.Timedelta(days=7) and candidate.last_date > day)


def other_parts(hub: Hub, found: Match, matches: Sequence[Match]) -> list[Candidate]:
    """Other seasons, locations or providers: the same columns, no other values, and a name that fits as well.

    In ``auxiliary-data`` it must be the same name, digits aside.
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
