"""One pass over the submissions, a batch at a time, that feeds every part of the report."""

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from hubcore.hub.config import OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.keys import group_codes
from hubcore.hub.matrix import ForecastMatrix
from hubcore.hub.reading import matrix_of, read_rows
from hubcore.workers import progress


class Collector(Protocol):
    """Keeps what it needs of the forecasts of one target, in some of its output types."""

    target: Target
    kinds: Sequence[OutputType]

    def collect(self, kind: OutputType, matrix: ForecastMatrix) -> None: ...


def survey(hub: Hub, files: Sequence[SubmissionFile], collectors: Sequence[Collector]) -> dict[str, int]:
    """Feed the collectors, and give the number of locations in each file that has a usable forecast."""
    wanted = {(own.target.id, kind.name): (own.target, kind) for own in collectors for kind in own.kinds}
    places: dict[str, int] = {}
    by_file = ["file", *filter(None, [hub.roles.location])]
    with progress("Reading", len(files)) as advance:
        for rows in read_rows(hub, files):
            submitted, used = set(rows["output_type"].array.categories), []
            for target, kind in wanted.values():
                if kind.name not in submitted:
                    continue
                matrix = matrix_of(hub, rows, target, kind)
                if len(matrix.keys):
                    used.append(matrix.keys[by_file])
                    for own in collectors:
                        if own.target == target and kind in own.kinds:
                            own.collect(kind, matrix)
            if used:
                both = pd.concat(used)
                counts = both["file"].iloc[group_codes(both, by_file)[1]].value_counts()
                places |= counts[counts > 0].to_dict()
            advance(len(rows["file"].array.categories))
    return places
