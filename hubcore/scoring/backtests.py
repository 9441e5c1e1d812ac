"""Tell the scores of backtests from those of real-time forecasts."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.forecasting.timing import backtest_files
from hubcore.hub.hub import SubmissionFile
from hubcore.hub.where import typed
from hubcore.scoring.per_forecast import NoTruthYet, Scores
from hubcore.submissions.unsaved import unsaved_models
from hubcore.tables.keys import group_codes, match_rows


def is_backtest_row(scores: Scores, backtests: Iterable[SubmissionFile] | None = None) -> np.ndarray:
    """For each row of ``scores.table``, whether its file was made after its round had closed.

    ``backtests`` are those files, where the caller knows them already.
    """
    table, files = scores.table, defaultdict(list)
    for file in backtest_files(scores.hub) if backtests is None else backtests:
        if file.round_id in scores.hub.config.round_by_id:
            column, cell = _round_cell(scores, file.round_id)
            files[column].append({"model_id": file.model_id, column: cell})
    marked = table["model_id"].isin(unsaved_models(scores.hub)).to_numpy(copy=True)
    for column, cells in files.items():
        listed = pd.DataFrame(cells)
        rows = np.flatnonzero(table["model_id"].isin(listed["model_id"]))
        names = ["model_id", *filter(None, [column])]
        marked[rows] |= match_rows(table[names].iloc[rows], listed, names) >= 0
    return marked


def _round_cell(scores: Scores, round_id: str) -> tuple[str, object]:
    """The column, if any, that tells the round's rows from others, and their value in it."""
    config, table = scores.hub.config, scores.table
    spec, reference = config.round(round_id), scores.hub.roles.reference_date
    if spec.id_column is not None and spec.id_column in table:
        return spec.id_column, typed(round_id, config.task_id_types[spec.id_column])
    if reference is not None and reference in table:
        return reference, pd.Timestamp(spec.reference_date(reference, round_id))
    return "", None


def without_backtests(scores: Scores, baseline: str | None) -> Scores:
    marked = is_backtest_row(scores)
    if marked.all():
        raise NoTruthYet("Every forecast with an observed value is a backtest. Leave out --no-backtests.")
    kept = scores.only(~marked)
    if marked.any():
        models = sorted(scores.table["model_id"][marked].unique())
        log.info(f"Left out {marked.sum():,} backtested forecast(s) of {listing(models)}.")
        if baseline in models and baseline not in kept.table["model_id"].unique():
            raise HubcoreError(
                f"The baseline {baseline} has only backtests. Choose another, or leave out --no-backtests."
            )
    return kept


def backtest_marks(scores: Scores) -> dict[str, np.ndarray]:
    """The column ``backtest`` for the rows of ``scores.table``; none if all are real-time."""
    marked = is_backtest_row(scores)
    return {"backtest": marked} if marked.any() else {}


def backtest_counts(scores: Scores, groups: list[str]) -> dict[str, np.ndarray]:
    """The column ``backtest_count`` for the rows of a summary; none if all forecasts are real-time."""
    if not (marked := is_backtest_row(scores)).any():
        return {}
    cells, _ = group_codes(scores.table, ["model_id", *groups])
    return {"backtest_count": np.bincount(cells, marked).astype(int)}
