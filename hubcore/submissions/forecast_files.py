"""Find files of forecasts that are in no hub, and read the model and the round from their names."""

import datetime as dt
import os
import re
from pathlib import Path

from hubcore.errors import HubcoreError
from hubcore.hub.layout import cannot_list, is_hidden
from hubcore.tables.dates import dates_in_name

TABLE_FILES = (".csv", ".tsv", ".parquet", ".arrow", ".xlsx", ".gz", ".zip")
_SAYS_NO_MODEL = re.compile(r"((forecast|prediction|pred|quantile|result|output)s?)?[-_ ]?(\d{8})?", re.I)


def table_paths(path: Path) -> list[Path]:
    """Return the file itself, or the tables anywhere below a folder. Of a hub, that is its model output."""
    if not path.is_dir():
        return [path]

    def fail(error: OSError) -> None:
        raise cannot_list(error.filename, error) from error

    files = []
    top = path / "model-output" if (path / "model-output").is_dir() else path
    for folder, subfolders, names in os.walk(top, onerror=fail, followlinks=True):
        subfolders[:] = [name for name in subfolders if not is_hidden(name)]
        files += [Path(folder, n) for n in names if n.lower().endswith(TABLE_FILES) and not is_hidden(n)]
    if not files:
        raise HubcoreError(f"{path}: holds no CSV, TSV, xlsx, parquet or Arrow file. Give another folder.")
    return sorted(files)


def round_in_name(path: str) -> dt.date | None:
    """Return the first date in a file's name that is written as a round is. Other digits may be a model's."""
    return next((day for day, text in dates_in_name(Path(path).name) if text == str(day)), None)


def without_round(name: str) -> str:
    """Return a name without the dates in it that are written as YYYY-MM-DD."""
    for day, _ in dates_in_name(name):
        name = name.replace(str(day), "")
    return name


def model_in_path(path: str) -> str:
    """Return the model that a file's name gives: what stands beside the date, or else the folder's name.

    >>> model_in_path("KIT-hhh4/2025-01-09-icosari-sari-KIT-hhh4.csv"), model_in_path("a 2025-01-09.csv")
    ('KIT-hhh4', 'a')
    """
    folder, stem = Path(path).absolute().parent.name, Path(path).stem
    name = re.sub(r"\.(snappy|gzip|gz|zstd|csv|tsv)$", "", without_round(stem)).strip("-_ .")
    is_bare = _SAYS_NO_MODEL.fullmatch(name)
    return folder if is_bare or ("-" in folder and f"-{folder}-" in f"-{name}-") else name
