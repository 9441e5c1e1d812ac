"""A submission that has been read, with the round that judges it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubcore.hub.config.tasks import HubConfig, Round, Target, Values
from hubcore.numerics.grouping import Groups
from hubcore.validation.strict.coded_table import Table
from hubcore.validation.submission.matching import NULL_ONLY, Block, match


@dataclass(frozen=True)
class Submission:
    table: Table
    config: HubConfig
    round: Round
    round_id: str
    derived: tuple[str, ...]

    @cached_property
    def values(self) -> np.ndarray:
        return self.table.numbers("value")

    @cached_property
    def key(self) -> list[str]:
        """The task ids that are not derived."""
        return [name for name in self.round.task_id_names if name not in self.derived]

    @cached_property
    def shown(self) -> list[str]:
        """The task ids that tell one forecast of the file from another, for messages."""
        return [name for name in self.key if name != self.round.id_column]

    @cached_property
    def blocks(self) -> list[Block]:
        """Every output type of every model task, with or without rows."""
        return list(self._blocks())

    def _blocks(self) -> Iterator[Block]:
        this_round = Values((self.round_id,))
        for task in self.round.model_tasks:
            task_ids = {
                name: this_round if name == self.round.id_column else task.task_ids.get(name, NULL_ONLY)
                for name in self.key
            }
            ids = {
                name: None if output_type.samples else output_type.ids
                for name, output_type in task.output_types.items()
            }
            yield from match(self.table, task, task_ids, ids)

    def filled(self, *output_types: str) -> list[Block]:
        """The blocks of these types that have rows."""
        return [block for block in self.blocks if block.output_type.name in output_types and len(block.rows)]

    def tasks_of(self, block: Block) -> Groups:
        """The block's rows, grouped by their task."""
        if id(block) not in self._tasks:
            self._tasks[id(block)] = self.table.group(self.key, block.rows)
        return self._tasks[id(block)]

    @cached_property
    def _tasks(self) -> dict[int, Groups]:
        return {}

    def of_type(self, *output_types: str) -> np.ndarray:
        return self.table["output_type"].isin(output_types)

    def of_target(self, target: Target) -> np.ndarray:
        mask = np.full(len(self.table), any(task.has(target) for task in self.round.model_tasks))
        for name, value in target.keys.items():
            mask &= name in self.table.types and self.table[name].isin([value])
        return mask

    def describe(self, row: int) -> str:
        return self.table.describe([*self.shown, "output_type", "output_type_id"], row)
