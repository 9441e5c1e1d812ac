"""The data checks in their order, on bytes and rules that can travel to a worker."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from hubcore.hub.config.tasks import OUTPUT_COLUMNS, HubConfig
from hubcore.hub.layout import SubmissionName
from hubcore.validation.configured import Configured, Subject, run_configured
from hubcore.validation.findings.checklist import Checklist
from hubcore.validation.strict.coded_table import Table
from hubcore.validation.strict.column_checks import column_names, column_types, repeated_rows
from hubcore.validation.strict.read_file import read_strictly
from hubcore.validation.submission import values
from hubcore.validation.submission.contents import Submission
from hubcore.validation.submission.matching import stray_rows
from hubcore.validation.submission.required import required_rows
from hubcore.validation.submission.sample_columns import name_samples
from hubcore.validation.submission.samples import check_samples


@dataclass(frozen=True)
class DataRules:
    """All that the data checks of one round need."""

    config: HubConfig
    derived: tuple[str, ...]
    configured: Sequence[Configured]
    hub: Path
    sample_id_columns: tuple[str, ...] = ()


@np.errstate(invalid="ignore", over="ignore")  # infinite values are the checks' business
def check_data(checklist: Checklist, rules: DataRules, name: SubmissionName, data: bytes) -> Table | None:
    """Gives the table that was read; None unless it has the round's columns."""
    config, spec, well_formed = rules.config, rules.config.round(name.round_id), None
    with checklist:
        table = checklist.obtain(
            "file_read", lambda: read_strictly(data, checklist.path, config.column_types, "value")
        )
        checklist.lines_of = table.lines_of
        file = Submission(table, config, spec, name.round_id, rules.derived)
        names = [*spec.task_id_names, *OUTPUT_COLUMNS]
        checklist.check("valid_round_id_col", values.has_round_column(file))
        checklist.require("unique_round_id", values.one_round_id(file))
        checklist.require("match_round_id", values.round_id_matches_name(file))
        naming = rules.sample_id_columns if set(rules.sample_id_columns) & set(table.names) else ()
        checklist.require("colnames", column_names(table, [*names, *naming], [*names, *naming]))
        well_formed = table
        unnamed = name_samples(file, naming) if naming else []
        checklist.check("col_types", column_types(table, config.column_types))
        checklist.gate("valid_vals", chain((found for _, found in stray_rows(table, file.blocks)), unnamed))
        checklist.check("derived_task_id_vals", values.derived_values(file))
        checklist.check("rows_unique", repeated_rows(table, names[:-1]))
        checklist.check("req_vals", required_rows(file))
        checklist.check("value_col_valid", values.values_valid(file))
        checklist.check("value_col_non_desc", values.never_falling(file))
        checklist.check("value_col_sum1", values.pmf_sums(file))
        if config.version >= (3,):
            check_samples(checklist, file)
        subject = Subject(
            checklist.path, rules.hub, name.round_id, name.model_id, table=table, submission=file
        )
        run_configured(checklist, rules.configured, subject)
    return well_formed
