"""Give samples that are named by extra columns the ids that the other checks go by."""

from collections.abc import Iterator, Sequence

import numpy as np

from hubcore.errors import listing
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.sample_ids import EMPTY_IDS
from hubcore.validation.strict.coded_table import coded
from hubcore.validation.submission.contents import Submission


def _unnamed_samples(file: Submission, columns: Sequence[str]) -> Iterator[Finding]:
    """Sample rows that have neither an id nor a value in any of the columns."""
    unnamed = _without_id(file)
    for name in columns:
        unnamed &= file.table[name].isin([None, *EMPTY_IDS])
    if unnamed.any():
        yield Finding(
            f"Sample rows have no value in {listing(columns)}.",
            "Number the samples there.",
            rows=np.flatnonzero(unnamed),
        )


def name_samples(file: Submission, columns: Sequence[str]) -> list[Finding]:
    """Fill the empty ``output_type_id`` of samples from ``columns``. Rows that stay empty are findings.

    Such hubs start counting again in each compound task, so that is part of the id.
    """
    table, without_id = file.table, _without_id(file)
    ids, findings = table["output_type_id"], list(_unnamed_samples(file, columns))
    if ids.texts == [None] or without_id.all():  # a column of nulls has no type of its own
        table.types["output_type_id"] = file.config.column_types["output_type_id"]
    codes, texts = ids.codes.copy(), list(ids.texts)
    for block in file.filled("sample"):
        rows, rule = block.rows[without_id[block.rows]], block.output_type.samples
        if rule is None or not len(rows):
            continue
        compound = [name for name in file.shown if rule.compound is None or name in rule.compound]
        draws = table.group([*columns, *compound], rows)
        codes[rows] = len(texts) + draws.labels
        texts += [table.describe([*columns, *compound], row) for row in rows[draws.first]]
    table.columns["output_type_id"] = coded(codes, texts)
    return findings


def _without_id(file: Submission) -> np.ndarray:
    return file.of_type("sample") & file.table["output_type_id"].isin([None, *EMPTY_IDS])
