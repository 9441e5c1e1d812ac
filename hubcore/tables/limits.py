"""How large an input may be. Each limit is far above any real hub's files."""

from hubcore.errors import HubcoreError

MAX_FILE_BYTES = 1 << 30
MAX_DECOMPRESSED_BYTES = 2 << 30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = MAX_DECOMPRESSED_BYTES // 8
MAX_WORKBOOK_BYTES = 256 << 20  # unpacked
MAX_WORKBOOK_CELLS = 5_000_000
MAX_CONFIG_BYTES = 32 << 20
MAX_YAML_BYTES = 1 << 20
MAX_NESTING = 64
MAX_YAML_NODES = 200_000  # counted with aliases expanded


def check_shape(name: str, rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is built."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise HubcoreError(f"{name}: has {count:,} {what}, over the limit of {limit:,}. Split it.")


def check_unpacked(name: str, size: int) -> None:
    if size > MAX_DECOMPRESSED_BYTES:
        raise HubcoreError(
            f"{name}: unpacks to more than the limit of {MAX_DECOMPRESSED_BYTES >> 30} GiB. Split it."
        )
