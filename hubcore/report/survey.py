"""One pass over the submissions, a batch at a time, that feeds every part of the report."""

from collections.abc import Sequence
from typing import Protocol

import pandas as pd

from hubcore.hub.config.tasks import OUTPUT_TYPES, OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.submissions.batches import matrix_of, read_runs
from hubcore.submissions.matrix import ForecastMatrix
from hubcore.tables.keys import group_codes
from hubcore.workers import progress


class Collector(Protocol):
    """Keeps what it needs of the forecasts of one target, in some of its output types.

    Those of one batch come in the order of ``OUTPUT_TYPES``.
    """

    target: Target
    output_types: Sequence[OutputType]

    def collect(self, output_type: OutputType, matrix: ForecastMatrix) -> None: ...


def survey(hub: Hub, files: Sequence[SubmissionFile], collectors: Sequence[Collector]) -> dict[str, int]:
    """Feed the collectors, and give the number of locations in each file that has a usable forecast."""
    wanted = {
        (collector.target.id, output_type.name): (collector.target, output_type)
        for collector in collectors
        for output_type in collector.output_types
    }
    places: dict[str, int] = {}
    by_file = ["file", *filter(None, [hub.roles.location])]
    with progress("Reading", len(files)) as advance:
        for runs in read_runs(hub, files):
            submitted, used = set(runs.keys["output_type"].array.categories), []
            for target, output_type in sorted(
                wanted.values(), key=lambda pair: OUTPUT_TYPES.index(pair[1].name)
            ):
                if output_type.name not in submitted:
                    continue
                matrix = matrix_of(hub, runs, target, output_type)
                if len(matrix.keys):
                    used.append(matrix.keys[by_file])
                    for collector in collectors:
                        if collector.target == target and output_type in collector.output_types:
                            collector.collect(output_type, matrix)
            if used:
                both = pd.concat(used)
                counts = both["file"].iloc[group_codes(both, by_file)[1]].value_counts()
                places |= counts[counts > 0].to_dict()
            advance(len(runs.keys["file"].array.categories))
    return places
