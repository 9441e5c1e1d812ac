"""The report's leaderboards: one for each target, output type and scale that has truth."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, ReadFailure, listing, recording
from hubcore.hub.config.settings import SETTINGS_FILE
from hubcore.hub.config.tasks import NUMERIC_TYPES, OutputType, Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.inferred import OpenQuestion, despite_questions
from hubcore.numerics import skill
from hubcore.observations.task_columns import share_column
from hubcore.report.encoding import narrow, pack, places_per_file, split_rows
from hubcore.report.folder import PendingSite
from hubcore.report.series import place_names
from hubcore.report.totals import Totals
from hubcore.scoring.batch import BatchScorer
from hubcore.scoring.choices import (
    DEFAULT_METRICS,
    SHARE_METRICS,
    choose_scorers,
    preference,
    stated_filters,
    stated_metrics,
    stated_rules,
)
from hubcore.scoring.collector import SCALES, ScoreCollector, Scores, batch_scorer, metric_columns
from hubcore.scoring.filters import is_backtest_row
from hubcore.scoring.standings import leaderboard_subject
from hubcore.scoring.summary import comparable_metric
from hubcore.scoring.truth import truth_for
from hubcore.submissions.hub_models import find_hub_models
from hubcore.submissions.reader import SubmittedRows
from hubcore.tables.keys import column_codes
from hubcore.tables.types import cell_text

CALIBRATION = "quantile_coverage"
INTERVAL = 0.9  # the coverage of the bootstrap intervals on relative skill
INTERVAL_WIDTHS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)
MANY_POINT_MODELS = 0.25  # from this share of the models on, the first view must not lose them


@dataclass(frozen=True)
class Leaderboard:
    """One leaderboard of the page, which gets its scores from the same collector as ``hubcore score``.

    ``shown`` names the metrics of its table; the collector's others are for the calibration charts.
    ``notes`` say what was done about quantile levels.
    """

    collector: ScoreCollector
    scale: str
    shown: Collection[str]
    notes: Sequence[str] = ()

    @property
    def job(self) -> BatchScorer:
        return self.collector.job

    def collect(self, runs: SubmittedRows) -> None:
        """Score a batch, and keep the scores in single precision, as the page stores them."""
        part = self.job((runs, []))
        narrowed = {
            name: narrow(part.table[name].to_numpy())
            for name in metric_columns(part.table, self.job.scorers)
            if name in part.table
        }
        self.collector.add(replace(part, table=part.table.assign(**narrowed)))

    def on_equal_levels(self) -> list["Leaderboard"]:
        """Return the leaderboards that replace this one if models use different quantile levels.

        Those on other levels are empty, and have to be collected again.
        """
        collector, stated = self.collector, self.collector.hub.settings.score
        if len(sets := collector.counts.level_sets) < 2:
            return [self]
        opening = f"Models use different sets of quantile levels: {collector.level_sets_in_words()}."
        rules = [stated.levels] if "levels" in stated.model_fields_set else _fair_rules(sets)
        if rules == ["own"]:
            note = f"{opening} Each is scored on its own, so their WIS cannot be compared."
            return [replace(self, notes=[note])]
        boards = []
        for rule in rules:
            levels = collector.shared_levels(rule)
            how = {
                "common": f"scored only at the levels that they share ({listing(map(cell_text, levels), 9)})",
                "interpolate": f"interpolated to the same {len(levels)} levels",
            }
            again = ScoreCollector(collector.hub, replace(self.job, levels=levels), rule)
            note = f"{opening} To compare them fairly, all are {how[rule]}."
            boards.append(replace(self, collector=again, notes=[note]))
        return boards


def targets_to_report(hub: Hub) -> list[Target]:
    """Return the targets whose truth does not rest on an open question, and note those questions."""
    if asked := [question for question in hub.inferences.questions if not question.failed]:
        hub.warn_once(str(OpenQuestion.of(asked)))
    return despite_questions(
        lambda target: [truth_for(hub, target, name) for name in hub.config.output_types(target)],
        hub.config.targets.values(),
    )


def plan_leaderboards(hub: Hub) -> list[Leaderboard]:
    """Return an empty leaderboard for each output that has truth. That of ``hubcore run`` comes first."""
    boards = [
        _leaderboard(hub, target, output_type, scale)
        for target in targets_to_report(hub)
        for output_type in hub.config.output_types(target).values()
        if truth_for(hub, target, output_type.name).exists
        for scale in (
            SCALES if output_type.name in NUMERIC_TYPES and not share_column(hub, target) else SCALES[:1]
        )
    ]
    try:
        first_target, first_type = leaderboard_subject(hub) if boards else (None, None)
    except ReadFailure:
        raise
    except HubcoreError as error:
        hub.warn_once(f"The report cannot open on the leaderboard that {SETTINGS_FILE} describes. {error}")
        first_target, first_type = None, None

    def place(board: Leaderboard) -> tuple[bool, bool, int, bool]:
        name, target = board.job.output_type.name, board.job.target
        other_scale = board.scale != hub.settings.score.scale
        return target != first_target, name != first_type, preference(hub, name, target), other_scale

    return sorted(boards, key=place)


def _leaderboard(hub: Hub, target: Target, output_type: OutputType, scale: str) -> Leaderboard:
    """Return an empty leaderboard with the metrics of ``hubcore.yml``, and then the usual ones."""
    conditions = stated_filters(hub, target)
    compositional = share_column(hub, target) not in (None, *(condition.column for condition in conditions))
    choose = partial(choose_scorers, target=target, output_type=output_type.name, compositional=compositional)
    stated = choose(stated_metrics(hub, target, output_type.name))
    if stated[0].joint:
        hub.warn_once(f"The report leaves out {listing(s.name for s in stated)}, which score trajectories.")
        stated = []
    scorers = {scorer.name: scorer for scorer in [*stated, *choose(())]}
    shown = set(scorers)
    if output_type.name == "quantile" and scale == "natural":  # coverage is the same on either scale
        coverages = choose([CALIBRATION, *(f"interval_coverage_{width}" for width in INTERVAL_WIDTHS)])
        scorers |= {scorer.name: scorer for scorer in coverages}
    from_samples = hub.settings.score.from_samples
    job = batch_scorer(
        hub, target, output_type, conditions, list(scorers.values()), scale=scale, from_samples=from_samples
    )
    return Leaderboard(ScoreCollector(hub, job), scale, shown)


def _fair_rules(sets: Mapping[tuple[float, ...], set[str]]) -> list[str]:
    """Return the rules that give all forecasts the same levels, the one to show first in front.

    Interpolation keeps most levels, but loses the forecasts that have only one.
    """
    points = {model for level_set, models in sets.items() if len(level_set) == 1 for model in models}
    if not points or not set.intersection(*map(set, sets)):
        return ["interpolate"]
    many = len(points) >= MANY_POINT_MODELS * len(set().union(*sets.values()))
    return ["common", "interpolate"] if many else ["interpolate", "common"]


def write_leaderboards(
    site: PendingSite, boards: Sequence[Leaderboard], backtests: Collection[SubmissionFile]
) -> list[dict[str, Any]]:
    """Write the leaderboards that have scores, and return their entries in the page's contents.

    Each shows its own warnings on the page. Those of the first are also logged, as by ``hubcore score``.
    """
    entries: list[dict[str, Any]] = []
    for number, board in enumerate(boards):
        hub, job = board.collector.hub, board.job
        if board.collector.is_empty:
            continue
        subject = f"{job.target.id}, {job.output_type.name}"
        try:
            with recording() as doubts:
                scores = board.collector.finish(unlisted={s.name for s in job.scorers} - set(board.shown))
        except ReadFailure:
            raise
        except HubcoreError as error:
            hub.warn_once(f"No leaderboard for {subject}: {error}")
            continue
        for message in scores.omissions if not entries or scores.failed_metrics else ():
            hub.warn_once(f"{subject}: {message}" if entries else message)
        entries.append(_write_scores(site, f"scores-{number}", board, scores, doubts.warnings, backtests))
    return entries


def _write_scores(
    site: PendingSite,
    name: str,
    board: Leaderboard,
    scores: Scores,
    warnings: Sequence[str],
    backtests: Collection[SubmissionFile],
) -> dict[str, Any]:
    """Write ``name`` (all locations), ``name-<n>`` (a few each) and ``name-places-<period>``.

    Where there are backtests, ``name-places-<period>-real-time`` leaves them out.
    """
    hub, job, table = scores.hub, board.job, scores.table
    table["model_id"] = table["model_id"].cat.remove_unused_categories()
    scores = replace(scores, metrics={n: s for n, s in scores.metrics.items() if table[n].notna().any()})
    main, counts = comparable_metric(scores), board.collector.counts
    models = table["model_id"].array.categories.tolist()
    baseline, totals = _baseline(scores), Totals(scores, main, is_backtest_row(scores, backtests))
    places, codes = _places(scores)
    per_file = places_per_file(len(codes), len(table))
    type_name = job.output_type.name
    usual = {*DEFAULT_METRICS[type_name], *SHARE_METRICS.get(type_name, ())}
    description = {
        "models": models,
        "baseline": baseline,
        "baselineGuessed": baseline != hub.stated.score.baseline,
        "main": main,
        "hasBacktests": bool(totals.is_backtest.any()),
        "metrics": _metrics(board, scores),
        "metricsStated": not usual.issuperset(board.shown),
        "levels": [column.removeprefix(f"{CALIBRATION}_") for column in _calibration_columns(scores)],
        "intervalWidths": [
            width for width in INTERVAL_WIDTHS if f"interval_coverage_{width}" in scores.metrics
        ],
        "where": [condition.text for condition in job.conditions],
        "rules": stated_rules(hub, job.target, board.scale),
        "fromSamples": sorted(counts.from_samples) if type_name == "quantile" else [],
        "notices": [*warnings, *board.notes],
        "absent": sorted(counts.unscored_models() - set(models)),
        "omissions": list(scores.omissions),
        "scenarioColumn": hub.roles.scenario,
        "periods": list(totals.periods),
        "horizons": totals.horizons,
        "places": list(place_names(hub, codes).items()),
        "placesPerFile": per_file,
        "slots": totals.packed_slots(),
        "random": _random_numbers(totals.slots["round"].nunique()),
    }
    site.add_data(name, description | totals.packed(np.arange(len(table)), np.zeros(len(table), dtype=int)))
    for number, rows in enumerate(split_rows(places // per_file, math.ceil(len(codes) / per_file))):
        site.add_data(f"{name}-{number}", totals.packed(rows, places[rows]))
    if main is not None and len(codes) > 1:
        base = None if baseline is None else models.index(baseline)
        for number, period in enumerate([None, *totals.periods]):
            for suffix, skills in zip(
                ["", "-real-time"], totals.skill_by_place(places, period, base), strict=False
            ):
                site.add_data(f"{name}-places-{number}{suffix}", {"skills": pack({"value": skills.ravel()})})
    return {
        "file": name,
        "target": job.target.id,
        "type": job.output_type.name,
        "scale": board.scale,
        "levels": board.collector.level_rule,
    }


def _baseline(scores: Scores) -> str | None:
    """Return the configured baseline, or else the likeliest by its name, among the models with scores."""
    found = find_hub_models(scores.hub)
    candidates = (scores.hub.settings.score.baseline, found.baseline, *found.baselines)
    return next((model for model in candidates if model in scores.table["model_id"].array.categories), None)


def _places(scores: Scores) -> tuple[np.ndarray, list[str]]:
    """Return each row's location number, -1 for none, and the locations' codes."""
    column = scores.table.get(scores.hub.roles.location)
    if column is None:
        return np.full(len(scores.table), -1), []
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
    places, codes = column_codes(column)
    return places.astype(np.int64), [str(cell_text(code)) for code in codes.tolist()]


def _calibration_columns(scores: Scores) -> list[str]:
    return [name for name, scorer in scores.metrics.items() if scorer.name == CALIBRATION]


def _metrics(board: Leaderboard, scores: Scores) -> list[dict[str, Any]]:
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
    """Return the random words of ``hubcore score``'s bootstrap, so that the page draws the same blocks."""
    blocks = max(math.ceil(n / skill.block_length(n, 1)) for n in range(1, rounds + 1))
    spare = 100  # the rare word that would bias a draw is passed over
    words = np.random.default_rng(0).integers(2**32, size=skill.BOOTSTRAP_DRAWS * blocks + spare, dtype="u4")
    return pack({"word": words.view(np.int32)})
