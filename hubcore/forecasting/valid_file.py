"""Put a round's blocks into a file, less whatever validation refuses."""

from collections.abc import Collection, Sequence

import numpy as np

from hubcore.forecasting.runner import RoundResult
from hubcore.hub.hub import Hub
from hubcore.submissions.batches import reader
from hubcore.submissions.blocks import Block, as_table, serialise
from hubcore.validation.outgoing import problems_in

FAULTY_ADDITIONS = "the rows that were added to its file are not valid; correct them, or use --force"


def valid_file(
    hub: Hub, path: str, result: RoundResult, kept: Sequence[Block], added: Collection[str], *, force: bool
) -> tuple[bytes, list[Block]] | None:
    """The bytes and their blocks; None if nothing valid is left. What is refused is noted in ``result``.

    The rows of the targets that the team ``added`` are only ever dropped by ``force``.
    """
    types, location, order = hub.config.column_types, hub.roles.location, list(hub.config.targets)
    blocks = sorted([*result.blocks, *kept], key=lambda block: order.index(block.target))
    dispensable = (result.derived - set(added)) | set(added if force else ())
    while blocks := [block for block in blocks if len(block.tasks)]:
        table, owners = as_table(blocks, types)
        data = serialise(table, types, path.rpartition(".")[2], reader(hub).sample_id_columns)
        if not (problems := problems_in(hub, path, data)):
            return data, blocks
        if general := [
            text for text, rows in problems if not len(rows) or location not in table.column_names
        ]:
            spoilers = [name for name in order if name in dispensable & {block.target for block in blocks}]
            for what in map(repr, spoilers) if spoilers else ["the file"]:
                result.fail(what, f"not valid, so not written: {general[0]}")
            blocks = [block for block in blocks if spoilers and block.target not in spoilers]
            continue
        starts = np.cumsum([0, *(len(block.tasks) for block in blocks)])
        refused: set[tuple[str, object]] = set()
        for message, rows in problems:
            for task in np.unique(owners[rows]):
                block = blocks[number := np.searchsorted(starts, task, side="right") - 1]
                if block.target in added and not force:
                    result.fail(repr(block.target), f"{FAULTY_ADDITIONS} ({message})")
                    return None
                place = block.tasks[location].iloc[task - starts[number]]
                refused.add((block.target, place))
                result.fail(f"location {place}", f"not valid, so not written: {message}")
        blocks = [
            block.only(~block.tasks[location].isin([p for t, p in refused if t == block.target]).to_numpy())
            for block in blocks
        ]
    return None
