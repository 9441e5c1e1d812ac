"""Samples that are named by columns of their own, as on scenario hubs, and not by ``output_type_id``."""

from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from hubcore.errors import HubcoreError, ReadFailure
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.config.tasks import HubConfig
from hubcore.hub.layout import list_submissions
from hubcore.submissions.parse import header, parse
from hubcore.submissions.table import ID, NULL_CELLS
from hubcore.tables.files import inside, read_bytes


def stated_sample_id_columns(config: HubConfig, settings: Settings) -> tuple[str, ...]:
    """Return the columns that the settings give for naming a sample."""
    stated = settings.sample_id_columns or ()
    if taken := [name for name in stated if name in config.column_types]:
        raise HubcoreError(
            f"{SETTINGS_FILE}: sample_id_columns: {taken[0]} is a column of every submission. "
            "List only the extra columns that number the samples."
        )
    return tuple(stated)


def infer_sample_id_columns(
    root: Path, config: HubConfig, fetch: Callable[[list[str]], None] | None = None
) -> tuple[str, ...]:
    """Return the extra columns that name samples without an id, if most models with samples submit so.

    Each model's last file counts, so one team's slip does not decide it. ``fetch`` is ``hub.fetch``.
    """
    if not any("sample" in task.output_types for task in config.model_tasks):
        return ()
    last = {file.model_id: file.path for file in list_submissions(root, config.model_output_dir)[0]}
    paths, known = sorted(last.values()), {*config.column_types, "model_id", "round_id"}
    if fetch:
        fetch(paths)
    if not any(set(header(_read(root, path), path)) - known for path in paths):
        return ()
    votes = [_naming_columns(_read(root, path), path, config, known) for path in paths]
    naming = [columns for columns in votes if columns]
    if len(naming) <= votes.count(()):
        return ()
    return tuple(name for name in naming[0] if all(name in columns for columns in naming))


def _read(root: Path, path: str) -> bytes:
    try:
        return read_bytes(inside(root, path), name=path)
    except ReadFailure:
        raise
    except HubcoreError:  # it has no vote; reading or validating it says why
        return b""


def _naming_columns(
    data: bytes, path: str, config: HubConfig, known: Collection[str]
) -> tuple[str, ...] | None:
    """Return the extra columns that are filled where samples have no id, or None for a file without any."""
    with suppress(HubcoreError, KeyError):  # a faulty file has no vote
        table = parse(data, path, config.column_types)
        samples = table["output_type"].isin(["sample"])

        def is_filled(name: str) -> bool:
            return not table[name].isin([None, *NULL_CELLS])[samples].all()

        if samples.any():
            extra = [name for name in table.names if name and name not in known]
            return () if is_filled(ID) else tuple(filter(is_filled, extra))
    return None
