"""What the names of targets, columns and categories say about the quantity that they stand for."""

import re
from collections.abc import Iterable, Sequence

from hubcore.hub.config.tasks import Target
from hubcore.inference.candidates import Candidate
from hubcore.observations.headings import words

STATED = 100  # a cell holds the target's very id
_SYNONYMS = {
    r"sars[\W_]*cov[\W_]*2": "covid",
    "influenza": "flu",
    "admissions?|admits?": "hosp",
    "(?-i:COVID|RSV|ILI)": r"\g<0>",
}
_DISEASES = {"flu", "covid", "rsv"}
_FILLERS = {"wk", "week", "weekly", "day", "daily", "ahead", "of"}
_OF_FILES = {"target", "data", "csv", "parquet", "value"}
_OF_INCIDENCE = {"inc", "incident", "incidence", "new"}
_PER = re.compile(r"per[ _]?(\d[\d, ]*)(k\b)?", re.IGNORECASE)
_DIRECTIONS = {
    -1: ("decreas", "down", "fall", "declin"),
    0: ("stable", "flat", "steady", "same", "unchanged", "plateau"),
    1: ("increas", "up", "ris", "grow"),
}
_LARGE = {"large", "big", "strong", "sharp", "substantial"}
_STEM_LETTERS = 4  # hosp is hospitalizations


def naming(candidate: Candidate, target: Target, targets: Sequence[Target]) -> int:
    """Score how well a candidate's names fit: above 0 for this target, and below 0 for another.

    The words of a column or a cell count twice as much as those of the path.
    """
    cells = {candidate.settings["value"], *candidate.where.values()}
    stated = [
        other.id for other in targets if other.id in cells or cells >= set(other.keys.values()) != set()
    ]
    if stated:
        return STATED if target.id in stated else -STATED
    in_table, in_path = _words(cells), _words([candidate.file])
    named, meant = _DISEASES & in_table or _DISEASES & in_path, _DISEASES & _words([target.id, target.name])
    if named and meant and named.isdisjoint(meant):  # the two may well be of one size
        return -STATED

    def weight(of: Target) -> int:
        return sum(2 * _among(word, in_table) + _among(word, in_path) for word in _words([of.id]))

    return weight(target) - max((weight(other) for other in targets if other.id != target.id), default=0)


def abbreviates(labels: Iterable[str], target: Target) -> bool:
    """Tell whether the labels of rows have no word but the target's, as "flu hosp" for "wk inc flu hosp"."""
    found = _words(labels)
    return bool(found) and all(_among(word, _words([target.id, target.name])) for word in found)


def _words(texts: Iterable[str]) -> set[str]:
    """Return the words that say what a quantity is, each in one spelling.

    >>> sorted(_words(["target-data/SARS-CoV-2_weeklyAdmissions.csv", "RSVnet"]))
    ['covid', 'hosp', 'net', 'rsv']
    """
    text = " ".join(texts).replace("%", " ")
    for pattern, word in _SYNONYMS.items():
        text = re.sub(pattern, f" {word} ", text, flags=re.IGNORECASE)
    return {word for word in words(text) if word.isalpha() and len(word) > 1} - _FILLERS - _OF_FILES


def _among(word: str, others: set[str]) -> bool:
    """Whether the word is among them. One may be short for the other, as hosp is for hospitalizations."""
    return any(
        word == other
        or (min(len(word), len(other)) >= 3 and (word.startswith(other) or other.startswith(word)))
        for other in others
    )


def mentions(target: Target, *wanted: str) -> bool:
    """Tell whether the target's id or name has one of the words."""
    return not words(f"{target.id} {target.name}").isdisjoint(wanted)


def named_source(target: Target, sources: Sequence[Target]) -> Target | None:
    """The source whose id the target repeats most fully, as "peak inc flu hosp" does "wk inc flu hosp"."""

    def stems(*texts: str) -> set[str]:
        said = words(" ".join(texts).replace("%", " ")) - _FILLERS - _OF_INCIDENCE
        return {word[:_STEM_LETTERS] for word in said if word.isalpha()}

    for said in (stems(target.id), stems(target.id, target.name)):
        repeated = [source for source in sources if stems(source.id) and stems(source.id) <= said]
        most = max((len(stems(source.id)) for source in repeated), default=0)
        if len(best := [source for source in repeated if len(stems(source.id)) == most]) == 1:
            return best[0]
    return None


def rate_base(target: Target, source: Target) -> int | None:
    """Return the base of a rate, such as 100000 for "per 100,000", unless its source is a rate too."""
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
