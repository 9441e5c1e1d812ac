"""``req_vals``: the rows that must accompany those submitted.

Rows become a matrix of positions in the config's lists, where required values come first. The pair of
output type and id is one more column of it, so one rule covers all: a row demands its copies with each
required value of a column. Demanded rows join the matrix, so that what they demand is listed too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hubcore.errors import listing
from hubcore.numerics.grouping import group
from hubcore.plugin.evaluation_kinds import Finding
from hubcore.submissions.table import describe_cells
from hubcore.validation.matching import MatchedRows, Submission
from hubcore.validation.wording import EXAMPLES, counted, plain

MOST_LISTED = 500_000  # missing rows that one step builds; any more are only counted
MOST_DENSE_IDS = 200  # with more, a cell for each task and id could far outnumber the rows
_TEMPLATE = "`hubcore template` prints the rows of a round."


@dataclass(frozen=True)
class _Bundle:
    """Blocks of one model task whose rows require one another.

    ``pairs`` are their output types with each id, and the first ``owed`` of these are required.
    ``in_play`` says that the file must have the required tasks even if it has no row of these blocks.
    """

    blocks: Sequence[MatchedRows]
    pairs: list[tuple[str, str | None]]
    owed: int
    in_play: bool


def required_rows(file: Submission) -> Iterator[Finding]:
    for bundle in _bundles(file):
        allowed = bundle.blocks[0].allowed
        has_free = any(not allowed[name].required for name in file.key)
        if any(len(block.rows) for block in bundle.blocks):
            yield from _companions(file, bundle, spare_core=not (bundle.owed or has_free or file.derived))
        elif bundle.in_play and not has_free:
            yield _absent(file, bundle)


def _bundles(file: Submission) -> Iterator[_Bundle]:
    if file.config.version >= (4,):
        in_play = {
            *file.table["output_type"].texts,
            *(b.output_type.name for b in file.blocks if b.output_type.is_required),
        }
        for block in file.blocks:
            pairs = _pairs(block)
            yield _Bundle([block], pairs, len(pairs), block.output_type.name in in_play)
        return
    for task in file.round.model_tasks:
        blocks = [block for block in file.blocks if block.task is task]
        if required := [block for block in blocks if block.output_type.is_required]:
            owed = dict.fromkeys(
                (b.output_type.name, text) for b in required for text in b.output_type.ids.required
            )
            every = owed | dict.fromkeys(
                (b.output_type.name, text) for b in required for text in b.output_type.ids.all
            )
            yield _Bundle(required, list(every), len(owed), bool(owed))
        for block in blocks:
            if not block.output_type.is_required:
                yield _Bundle([block], _pairs(block), owed=0, in_play=False)


def _pairs(block: MatchedRows) -> list[tuple[str, str | None]]:
    return [(block.output_type.name, text) for text in block.output_type.ids.position]


def _absent(file: Submission, bundle: _Bundle) -> Finding:
    allowed, output_type = bundle.blocks[0].allowed, bundle.blocks[0].output_type
    count = bundle.owed * math.prod(len(allowed[name].required) for name in file.key)
    cells = {name: listing(filter(None, allowed[name].required), 4) or None for name in file.shown}
    why = "is required" if output_type.is_required else "is required or submitted elsewhere in the round"
    return Finding(
        f"{describe_cells(cells)}: {_pairs_text(bundle.pairs[: bundle.owed])} not submitted "
        f"({counted(count, 'row')}). These tasks are required, and the type {output_type.name} {why}.",
        f"Add the rows. {_TEMPLATE}",
    )


def _pairs_text(pairs: Sequence[tuple[str, str | None]]) -> str:
    ids: dict[str, list[str]] = {}
    for output_type, text in pairs:
        ids.setdefault(output_type, []).extend([] if text is None else [plain(text)])
    return " and ".join(f"{output_type} {listing(texts, 5)}".strip() for output_type, texts in ids.items())


def _positions(file: Submission, bundle: _Bundle) -> tuple[np.ndarray, np.ndarray]:
    """Return the bundle's rows, and their matrix with a line for each task id and one for the pair."""
    table, allowed = file.table, bundle.blocks[0].allowed
    rows = np.concatenate([block.rows for block in bundle.blocks])
    matrix = np.zeros((len(file.key) + 1, len(rows)), np.intp)
    for line, name in enumerate(file.key):
        if len(position := allowed[name].position) > 1:
            matrix[line] = table[name].looked_up(position, rows)
    places = []
    for block in bundle.blocks:
        place = {text: i for i, (of, text) in enumerate(bundle.pairs) if of == block.output_type.name}
        if block.output_type.samples:
            places.append(np.full(len(block.rows), place[None]))
        else:
            places.append(table["output_type_id"].looked_up(place, block.rows))
    matrix[-1] = np.concatenate(places)
    return rows, matrix


def _has_all_ids(file: Submission, bundle: _Bundle) -> bool:
    """Tell whether each task of a lone block has its required ids, which is quicker than listing gaps."""
    block, *others = bundle.blocks
    if others or block.output_type.samples or bundle.owed > MOST_DENSE_IDS:
        return False
    owed = {text: number for number, (_, text) in enumerate(bundle.pairs[: bundle.owed], 1)}
    tasks = file.tasks_of(block)
    present = np.zeros((bundle.owed + 1, len(tasks)), bool)
    present[file.table["output_type_id"].looked_up(owed, block.rows), tasks.labels] = True
    return bool(present[1:].all())


def _companions(file: Submission, bundle: _Bundle, *, spare_core: bool) -> Iterator[Finding]:
    """Find the missing rows that the submitted ones demand.

    With ``spare_core``, a row with an optional value does not demand one with only required values.
    """
    allowed = bundle.blocks[0].allowed
    owed = np.array([*(len(set(allowed[name].required)) for name in file.key), bundle.owed])
    sizes = [*(len(allowed[name].position) for name in file.key), len(bundle.pairs)]
    lines = [line for line in (len(file.key), *range(len(file.key))) if owed[line] and sizes[line] > 1]
    if not lines or (lines == [len(file.key)] and _has_all_ids(file, bundle)):
        return
    origins, matrix = _positions(file, bundle)
    for line in lines:
        groups = group((codes for other, codes in enumerate(matrix) if other != line), len(origins))
        is_required = matrix[line] < owed[line]
        lacking = owed[line] - groups.count_distinct(matrix[line], is_required)
        if spare_core:
            optional_cells = (matrix[:-1, groups.first] >= owed[:-1, None]).sum(axis=0)
            lacking[(lacking == owed[line]) & (optional_cells == 1)] = 0
        if not lacking.any():
            continue
        listed = np.flatnonzero(lacking)[: max(1, MOST_LISTED // owed[line])]
        known = is_required & np.isin(groups.labels, listed)
        present = np.zeros((len(listed), owed[line]), bool)
        present[np.searchsorted(listed, groups.labels[known]), matrix[line, known]] = True
        which, positions = np.nonzero(~present)
        sources = groups.first[listed[which]]
        missing = matrix[:, sources]
        missing[line] = positions
        demanding = np.unique(origins[lacking[groups.labels] > 0])
        yield from _findings(file, bundle, line, missing, origins[sources], int(lacking.sum()), demanding)
        matrix, origins = np.hstack([matrix, missing]), np.concatenate([origins, origins[sources]])


def _findings(
    file: Submission,
    bundle: _Bundle,
    line: int,
    missing: np.ndarray,
    origins: np.ndarray,
    total: int,
    demanding: np.ndarray,
) -> Iterator[Finding]:
    allowed, table = bundle.blocks[0].allowed, file.table
    tasks = group(missing[:-1], len(origins))
    unshown = demanding
    for label in np.argsort(origins[tasks.first], kind="stable")[:EXAMPLES]:
        of_task, first = tasks.labels == label, tasks.first[label]
        cells = {name: list(allowed[name].position)[missing[i, first]] for i, name in enumerate(file.key)}
        origin = int(origins[first])
        if line == len(file.key):
            why = f"A forecast needs all {bundle.owed} required output type ids"
        else:
            name = file.key[line]
            given = table.describe(
                [other for other in file.key if table[other][origin] != cells[other]], origin
            )
            why = f"{name} {plain(cells[name])} is required, so the rows with {given} need it too"
        total -= int(of_task.sum())
        rows = np.unique(origins[of_task]) if total else np.union1d(origins[of_task], unshown)
        unshown = np.setdiff1d(unshown, rows)
        yield Finding(
            f"{describe_cells({name: cells[name] for name in file.shown})}: "
            f"no row for {_pairs_text([bundle.pairs[i] for i in missing[-1, of_task]])}. {why}.",
            f"Add the missing rows. {_TEMPLATE}",
            rows=rows,
        )
    if total:
        yield Finding(f"And {counted(total, 'more missing row')} like this.", rows=unshown)
