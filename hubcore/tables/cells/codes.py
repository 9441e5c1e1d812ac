"""Match what a user typed to the values that a hub lists."""

import unicodedata
from collections.abc import Iterable, Mapping

from hubcore.tables.cells.numbers import read_number


def code_key(text: str) -> str:
    """The same for texts that differ in case, accents, spacing, leading zeros or floating-point noise."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if len(meanings := set(read_number(text).values())) == 1:
        number = float(meanings.pop())
        return str(int(number)) if number.is_integer() else f"{number:.7g}"
    plain = unicodedata.normalize("NFKD", text).casefold().replace("\u2019", "'").replace("–", "-")
    return " ".join("".join(c for c in plain if not "\u0300" <= c <= "\u036f").split())


def match_codes(
    texts: Iterable[str], codes: Iterable[str], aliases: Iterable[tuple[str, str]] = ()
) -> Mapping[str, str]:
    """The code that each text stands for, where just one fits. ``aliases`` pairs other names with codes."""
    known = set(codes)
    matched = {text: text for text in texts}
    if known.issuperset(matched):
        return matched
    by_code: dict[str, set[str]] = {}
    by_alias: dict[str, set[str]] = {}
    for code in known:
        by_code.setdefault(code_key(code), set()).add(code)
    for alias, code in aliases:
        by_alias.setdefault(code_key(alias), set()).add(code)
    fits = {
        text: {text} if text in known else by_code.get(code_key(text)) or by_alias.get(code_key(text), set())
        for text in matched
    }
    return {
        text: min(candidates)
        for text, candidates in fits.items()
        if len(candidates) == 1 and candidates <= known
    }
