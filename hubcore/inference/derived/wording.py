"""What the words of a target's id, name, units and categories tell."""

import re
from collections.abc import Sequence

from hubcore.hub.config.tasks import Target

_GENERIC = {"wk", "week", "weekly", "day", "daily", "inc", "incident", "incidence", "new", "ahead", "of"}
_PER = re.compile(r"per[ _]?(\d[\d, ]*)(k\b)?", re.IGNORECASE)
_DIRECTIONS = {
    -1: ("decreas", "down", "fall", "declin"),
    0: ("stable", "flat", "steady", "same", "unchanged", "plateau"),
    1: ("increas", "up", "ris", "grow"),
}
_LARGE = {"large", "big", "strong", "sharp", "substantial"}
_STEM_LETTERS = 4  # hosp is hospitalizations


def words(*texts: str) -> set[str]:
    return set(re.findall(r"[a-z]+", " ".join(texts).lower()))


def mentions(target: Target, *wanted: str) -> bool:
    return not words(target.id, target.name).isdisjoint(wanted)


def named_source(target: Target, sources: Sequence[Target]) -> Target | None:
    """The source whose id the target repeats most fully, as "peak inc flu hosp" does "wk inc flu hosp"."""

    def stems(*texts: str) -> set[str]:
        return {word[:_STEM_LETTERS] for word in words(*texts) - _GENERIC}

    for said in (stems(target.id), stems(target.id, target.name)):
        repeated = [source for source in sources if stems(source.id) and stems(source.id) <= said]
        most = max((len(stems(source.id)) for source in repeated), default=0)
        if len(best := [source for source in repeated if len(stems(source.id)) == most]) == 1:
            return best[0]
    return None


def rate_base(target: Target, source: Target) -> int | None:
    """100000 where the target is "per 100,000" and its source is no rate."""
    stated = _PER.search(f"{target.units}; {target.name}")
    if stated is None or _PER.search(f"{source.units}; {source.name}"):
        return None
    return int(re.sub(r"\D", "", stated[1])) * (1000 if stated[2] else 1)


def as_changes(categories: Sequence[str]) -> list[str] | None:
    """The categories from the largest fall to the largest rise; None if they are not those of a change.

    >>> as_changes(["stable", "increase", "large_increase", "decrease", "large_decrease"])
    ['large_decrease', 'decrease', 'stable', 'increase', 'large_increase']
    """
    by_size = {}
    for label in categories:
        said = words(label)
        for direction, beginnings in _DIRECTIONS.items():
            if any(word.startswith(beginnings) for word in said):
                by_size[direction * (2 if said & _LARGE else 1)] = label
    reach = len(categories) // 2
    sizes = range(-reach, reach + 1)
    fits = reach and len(categories) % 2 and sorted(by_size) == list(sizes)
    return [by_size[size] for size in sizes] if fits else None
