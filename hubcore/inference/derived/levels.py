"""Candidates for the categories of a level: columns of ``locations.csv``, or cuts that the oracle shows."""

from collections.abc import Iterator

from hubcore.derived.resolving import listed_categories
from hubcore.hub.config.tasks import Target
from hubcore.inference.derived.oracle_check import Entry, OracleCheck, separating_threshold
from hubcore.inference.derived.wording import rate_base, words
from hubcore.observations.signals import LOCATIONS_FILE, read_locations
from hubcore.observations.vintages import look_up

USUAL_RATE_BASE = 100_000


def level_candidates(check: OracleCheck, source: Target) -> Iterator[tuple[Entry, str]]:
    """Entries, the likeliest first, each with its evidence."""
    categories = listed_categories(check.hub, check.target)
    facts = read_locations(check.hub).select_dtypes("number")
    entry = {"source": source.id, "derivation": "level_category"}
    per = rate_base(check.target, source)
    columns = [name for name in facts if words(name) & {"threshold", "cutoff"}]
    if columns and len(columns) == len(categories) - 1:
        columns.sort(key=lambda name: facts[name].median())
        evidence = f"{LOCATIONS_FILE} has a threshold for each category after the first."
        readings: list[Entry] = [{}, {"per": per or USUAL_RATE_BASE}]
        # For a rate they are usually counts that were rounded down, and so still in the lower category.
        readings.insert(0 if per else 1, {"at_threshold": "lower"})
        for reading in readings if len(check.rows) else readings[:1]:
            yield entry | {"options": {"thresholds": columns, **reading}}, evidence

    tasks, outcomes = check.outcomes(categories)
    truth = check.truth(entry | {"options": {"thresholds": list(range(len(categories) - 1))}})
    if truth is None or tasks.empty or (dates := truth.derived.columns.end_dates(tasks)) is None:
        return
    labels = truth.derived.columns.labels(tasks)
    counts = look_up(truth.observed, dates, labels)
    scales: list[tuple[Entry, object]] = [({}, 1)]
    if "population" in facts:
        people = facts["population"].reindex(labels.astype(str)).to_numpy(float)
        rate = ({"per": per or USUAL_RATE_BASE}, (per or USUAL_RATE_BASE) / people)
        scales.insert(0 if per else 1, rate)
    for options, factor in scales:
        cuts = [separating_threshold(counts * factor, outcomes >= k) for k in range(1, len(categories))]
        if None not in cuts:
            evidence = "The thresholds are the roundest that part the oracle's categories; check them."
            yield entry | {"options": {"thresholds": cuts, **options}}, evidence
