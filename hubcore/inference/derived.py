"""Find the targets that follow from another, such as a peak, a rate or a category."""

from collections.abc import Iterator, Sequence

from hubcore.derived.seasons import day_text, listed_seasons
from hubcore.derived.targets import listed_categories, listed_horizons
from hubcore.errors import listing, skipping_defects
from hubcore.hub.config.settings import DerivedSettings
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub
from hubcore.hub.inferred import InferredSetting
from hubcore.inference.naming import as_changes, mentions, named_source, rate_base
from hubcore.inference.oracle_check import Agreement, Entry, OracleCheck
from hubcore.inference.steps import step
from hubcore.inference.thresholds import change_candidates, level_candidates, unchecked_seasons
from hubcore.observations.oracle import NUMERIC_TYPES
from hubcore.observations.signals import read_locations
from hubcore.observations.targets import observations_of

_TOTAL_WORDS = ("cum", "cumulative", "total")


@step("derived")
def infer_derived(hub: Hub) -> Iterator[InferredSetting]:
    """Propose an entry of ``derived`` for each target that seems to follow from another."""
    targets = [target for target in hub.config.targets.values() if target.id not in hub.settings.derived]
    if len(hub.config.targets) < 2:
        return
    quantities = [target for target in targets if target.is_step_ahead and _is_numeric(hub, target)]
    sources = [target for target in quantities if _is_observed(hub, target)]
    entries = dict(hub.settings.derived)
    # Rates go first, as one that is derived is no source; then peak weeks, whose ids tell the season.
    for target in sorted(
        targets, key=lambda target: (target not in sources, not listed_seasons(hub, target))
    ):
        if target in sources:  # observed, and so derived only if the oracle shows it to be another's rate
            possible, likely = [source for source in sources if rate_base(target, source)], None
        else:
            possible = sources
            likely = named_source(target, sources) or (quantities[0] if len(quantities) == 1 else None)
        with skipping_defects():
            if possible and (setting := _proposal(OracleCheck.of(hub, target, entries), possible, likely)):
                entries[target.id] = DerivedSettings.model_validate(setting.value)
                sources = [source for source in sources if source != target]
                yield setting


def _is_numeric(hub: Hub, target: Target) -> bool:
    offered = hub.config.output_types(target)
    return not offered.keys().isdisjoint(NUMERIC_TYPES) or (
        "cdf" in offered and not listed_seasons(hub, target)
    )


def _is_observed(hub: Hub, target: Target) -> bool:
    with skipping_defects():
        return observations_of(hub, target, versions="latest") is not None
    return False


def _proposal(check: OracleCheck, sources: Sequence[Target], likely: Target | None) -> InferredSetting | None:
    """Return the entry that agrees best with the oracle. Only the ``likely`` source may go unchecked."""
    found: list[tuple[Agreement, Entry, str]] = []
    for source in sorted(sources, key=lambda source: source != likely):
        for entry, evidence in _candidates(check, source) if source == likely or len(check.rows) else ():
            agreement = check.agreement(entry)
            plausible = source == likely and not agreement.refutes and "from_horizon" not in entry
            if (agreement.confirms or plausible) and check.truth(entry):
                found.append((agreement, entry, evidence))
    if not found:
        return None
    agreement, entry, evidence = max(found, key=lambda candidate: candidate[0].equal)
    summary = f"{check.target.id!r} is the {entry['derivation']} of {entry['source']!r}"
    assumed = not agreement.confirms
    if entry["derivation"] == "change_category" and not assumed and (years := unchecked_seasons(check)):
        evidence, assumed = (
            f"{evidence} No oracle output confirms the thresholds for the season of {listing(years)}.",
            True,
        )
    return InferredSetting(("derived", check.target.id), entry, f"{evidence} {agreement}", summary, assumed)


def _candidates(check: OracleCheck, source: Target) -> Iterator[tuple[Entry, str]]:
    hub, target = check.hub, check.target
    per = rate_base(target, source)
    if per and "population" not in read_locations(hub) and _is_numeric(hub, target):
        return

    def entry(derivation: str, **more: object) -> Entry:
        return {"source": source.id, "derivation": derivation, **more} | (
            {"options": {"per": per}} if per else {}
        )

    if seasons := listed_seasons(hub, target):
        if mentions(target, "peak", "highest"):
            evidence = (
                "The target is described as a peak, and the dates that it offers give the season: "
                f"{' to '.join(map(day_text, seasons[-1]))}."
            )
            yield {"source": source.id, "derivation": "peak_week"}, evidence
    elif not _is_numeric(hub, target):
        if target.is_step_ahead:
            is_change = as_changes(listed_categories(hub, target))
            yield from (change_candidates if is_change else level_candidates)(check, source)
    elif not target.is_step_ahead:
        same_season = "Its season is taken from the dates that the peak week target offers."
        if mentions(target, "peak", "highest"):
            yield entry("peak_size"), f"The target is described as a peak. {same_season}"
        elif mentions(target, *_TOTAL_WORDS):
            yield entry("total"), f"The target is described as a total. {same_season}"
    elif mentions(target, *_TOTAL_WORDS):  # only the oracle can tell where the sum begins
        first = min(listed_horizons(hub, target), default=0)
        evidence = "The target is described as a sum, which is taken to begin at the first horizon."
        yield entry("total", from_horizon=first), evidence
    elif per:
        yield entry("level"), f"The target is a rate per {per:,}, and its source is a count."
