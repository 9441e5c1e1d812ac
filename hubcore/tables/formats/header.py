"""Find the row that names the columns."""

from collections import Counter
from collections.abc import Collection, Sequence

from hubcore.errors import HubcoreError
from hubcore.tables.cells.text import tidy
from hubcore.tables.sheet import Sheet, name_key, shorten

ROWS_SEARCHED = 100
Rows = Sequence[Sequence[str]]


def find_header(rows: Rows, expected: Collection[str]) -> tuple[int, int]:
    """The position of the header among the first rows, and how many expected names it holds.

    It is the first row with the most expected names that is about as wide as the table.
    """
    filled = [[place for place, cell in enumerate(row) if cell.strip()] for row in rows[:ROWS_SEARCHED]]
    body = [places for places in filled if places]
    if not body:
        return 0, 0
    body = body[len(body) // 2 :]
    counts = Counter(place for places in body for place in places)
    used = [place for place, count in counts.items() if 2 * count >= len(body)] or [0]
    keys = set(map(name_key, expected))

    def fitness(position: int) -> tuple[bool, int, bool]:
        places = filled[position]
        words = {name_key(rows[position][place]) for place in places if not rows[position][place].isdigit()}
        wide = 2 * len(places) >= len(used) and len(places) >= min(2, len(used))
        return wide, len(words & keys), bool(places) and places[-1] >= max(used)

    # The search ends with the first row of data, so that no data are ever skipped as a title.
    last = next(
        (i for i, places in enumerate(filled) if _is_data(rows[i], places, len(used))), len(filled) - 1
    )
    # Below a row that is as full, that row is data even if a cell of it says "County".
    is_headed = _is_data(rows[last], filled[last], len(used)) and any(
        len(places) >= len(filled[last]) for places in filled[:last]
    )
    best = max(range(last if is_headed else last + 1), key=fitness)
    return best, fitness(best)[1]


def _is_data(row: Sequence[str], places: list[int], width: int) -> bool:
    return len(places) >= max(width, 3) and any(row[place].strip(' "')[:1].isdigit() for place in places)


def column_names(rows: Rows, position: int, sheet: Sheet) -> list[str]:
    """The header's cells, with a note of what stood above them."""
    if not rows or not any(cell.strip() for cell in rows[position]):
        raise HubcoreError(f"{sheet.name}: is empty. Give a table with a header row.")
    if position:
        titles = [cell for row in rows[:position] for cell in row if cell.strip()]
        sheet.remarks += titles
        title = next(iter(titles), "")
        sheet.note(
            f"Skipped {position} row(s) above the header" + (f" ({shorten(title)!r})." if title else ".")
        )
    names = [tidy(cell) for cell in rows[position]]
    if names != list(rows[position]):
        sheet.note("Trimmed spaces from column names.")
    return names
