"""Write a board's data files, and describe it for the page."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hubcore.hub.hub import SubmissionFile
from hubcore.numerics import skill
from hubcore.report.boards import CALIBRATION, INTERVAL_WIDTHS, Board
from hubcore.report.folder import Draft
from hubcore.report.packing import pack, places_per_file, split_rows
from hubcore.report.places import place_names
from hubcore.report.series import scenario_column
from hubcore.report.totals import Totals
from hubcore.scoring.backtests import is_backtest_row
from hubcore.scoring.metrics import DEFAULT_METRICS, SHARE_METRICS, main_metric
from hubcore.scoring.per_forecast import Scores
from hubcore.submissions.hub_models import find_hub_models
from hubcore.tables.keys import column_codes
from hubcore.tables.types import cell_text

INTERVAL = 0.9


def write_board(
    draft: Draft, name: str, board: Board, backtests: Collection[SubmissionFile]
) -> dict[str, Any] | None:
    """Write ``name`` (all locations), ``name-<n>`` (a few each) and ``name-places-<period>``.

    Where there are backtests, ``name-places-<period>-real-time`` leaves them out.
    """
    level_notes = len(board.notes)  # those on gaps come after them
    scores = board.take_scores()
    if scores is None:
        return None
    table, main = scores.table, _comparable_metric(scores)
    models = table["model_id"].array.categories.tolist()
    baseline, totals = _baseline(scores), Totals(scores, main, is_backtest_row(scores, backtests))
    places, codes = _places(scores)
    per_file = places_per_file(len(codes), len(table))
    type_name = board.output_type.name
    description = {
        "models": models,
        "baseline": baseline,
        "baselineGuessed": baseline != board.hub.settings.score.baseline,
        "main": main,
        "hasBacktests": bool(totals.is_backtest.any()),
        "metrics": _metrics(board, scores),
        "metricsStated": not set(board.shown)
        <= {*DEFAULT_METRICS[type_name], *SHARE_METRICS.get(type_name, ())},
        "levels": [column.removeprefix(f"{CALIBRATION}_") for column in _calibration_columns(scores)],
        "intervalWidths": [
            width for width in INTERVAL_WIDTHS if f"interval_coverage_{width}" in scores.metrics
        ],
        "where": [condition.text for condition in board.conditions],
        "notes": board.notes,
        "scenarioColumn": scenario_column(board.hub),
        "levelNotes": level_notes,
        "periods": list(totals.periods),
        "horizons": totals.horizons,
        "places": list(place_names(board.hub, codes).items()),
        "placesPerFile": per_file,
        "slots": totals.packed_slots(),
        "random": _random_numbers(totals.slots["round"].nunique()),
    }
    draft.add_data(name, description | totals.packed(np.arange(len(table)), np.zeros(len(table), dtype=int)))
    for number, rows in enumerate(split_rows(places // per_file, math.ceil(len(codes) / per_file))):
        draft.add_data(f"{name}-{number}", totals.packed(rows, places[rows]))
    if main is not None and len(codes) > 1:
        base = None if baseline is None else models.index(baseline)
        for number, period in enumerate([None, *totals.periods]):
            for suffix, skills in zip(
                ["", "-real-time"], totals.skill_by_place(places, period, base), strict=False
            ):
                draft.add_data(f"{name}-places-{number}{suffix}", {"skills": pack({"value": skills.ravel()})})
    return {
        "file": name,
        "target": board.target.id,
        "type": board.output_type.name,
        "scale": board.scale,
        "levels": board.level_rule,
    }


def _comparable_metric(scores: Scores) -> str | None:
    return main_metric([s for name, s in scores.metrics.items() if not (scores.table[name] < 0).any()])


def _baseline(scores: Scores) -> str | None:
    """The configured baseline, or else the likeliest by its name, among the models with scores."""
    found = find_hub_models(scores.hub)
    candidates = (scores.hub.settings.score.baseline, found.baseline, *found.baselines)
    return next((model for model in candidates if model in scores.table["model_id"].array.categories), None)


def _places(scores: Scores) -> tuple[np.ndarray, list[str]]:
    """Each row's place, -1 for none, and the places' codes."""
    column = scores.table.get(scores.hub.roles.location)
    if column is None:
        return np.full(len(scores.table), -1), []
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
    places, codes = column_codes(column)
    return places.astype(np.int64), [str(cell_text(code)) for code in codes.tolist()]


def _calibration_columns(scores: Scores) -> list[str]:
    return [name for name, scorer in scores.metrics.items() if scorer.name == CALIBRATION]


def _metrics(board: Board, scores: Scores) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "scorer": scorer.name,
            "summary": scorer.summary,
            "lowerIsBetter": scorer.lower_is_better,
            "quantile": scorer.summary_quantile,
        }
        for name, scorer in scores.metrics.items()
        if scorer.name in board.shown
    ]


def _random_numbers(rounds: int) -> dict[str, Any]:
    """The 32-bit words behind the bootstrap of ``hubcore score``, so that the page draws the same blocks."""
    blocks = max(math.ceil(n / skill.block_length(n, 1)) for n in range(1, rounds + 1))
    spare = 100  # the rare word that would bias a draw is passed over
    words = np.random.default_rng(0).integers(2**32, size=skill.BOOTSTRAP_DRAWS * blocks + spare, dtype="u4")
    return pack({"word": words.view(np.int32)})
