"""Whether the names of a file, a column and its rows point to one target rather than another."""

import re
from collections.abc import Iterable, Sequence

from hubcore.hub.config.tasks import Target
from hubcore.inference.candidates import Candidate

STATED = 100  # a cell holds the target's very id
_SYNONYMS = {r"sars[\W_]*cov[\W_]*2": "covid", "influenza": "flu", "admissions?|admits?": "hosp"}
_EMPTY_WORDS = {
    "target",
    "data",
    "csv",
    "parquet",
    "value",
    "wk",
    "week",
    "weekly",
    "day",
    "daily",
    "ahead",
    "of",
}


def naming(candidate: Candidate, target: Target, targets: Sequence[Target]) -> int:
    """Above 0 if the names speak for this target, below 0 if they speak for another.

    The words of a column or a cell count twice as much as those of the path.
    """
    cells = {candidate.settings["value"], *candidate.where.values()}
    stated = [
        other.id for other in targets if other.id in cells or cells >= set(other.keys.values()) != set()
    ]
    if stated:
        return STATED if target.id in stated else -STATED
    in_table, in_path = _words(cells), _words([candidate.file])

    def weight(of: Target) -> int:
        return sum(2 * _among(word, in_table) + _among(word, in_path) for word in _words([of.id]))

    return weight(target) - max((weight(other) for other in targets if other.id != target.id), default=0)


def abbreviates(labels: Iterable[str], target: Target) -> bool:
    """Whether the labels of rows have no word but the target's, as "flu hosp" for "wk inc flu hosp"."""
    words = _words(labels)
    return bool(words) and all(_among(word, _words([target.id, target.name])) for word in words)


def _words(texts: Iterable[str]) -> set[str]:
    """
    >>> sorted(_words(["target-data/SARS-CoV-2_weeklyAdmissions.csv"]))
    ['covid', 'hosp']
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", " ".join(texts)).lower()
    for pattern, word in _SYNONYMS.items():
        text = re.sub(pattern, f" {word} ", text)
    return set(re.findall(r"[^\W\d_]{2,}", text)) - _EMPTY_WORDS


def _among(word: str, words: set[str]) -> bool:
    """One may be short for the other, as hosp is for hospitalizations."""
    return any(
        word == other
        or (min(len(word), len(other)) >= 3 and (word.startswith(other) or other.startswith(word)))
        for other in words
    )
