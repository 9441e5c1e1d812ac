"""Version 1 of what the program is given and what it prints (docs/methods/forecasters/command.md)."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np

import hubcore

if TYPE_CHECKING:
    import pandas as pd

PROTOCOL_VERSION = 1
_LARGEST_OUTPUT_BYTES = 2**30
_LARGEST_SEED = 2**31 - 1  # R's set.seed takes a 32-bit integer
_LEVEL_DIGITS = 8
_HEADERS = "location,step,level,value for quantiles, or location,step,draw,value for sample paths"


def write_request(
    request: hubcore.ForecastRequest, signals: list[str], folder: Path
) -> tuple[Path, dict[str, str]]:
    """The history's file, and the environment variables that tell the rest."""
    (folder / "signals").mkdir()
    for name in signals:
        _write_series(request.signals[name], folder / "signals" / f"{quote(name, safe=' ')}.csv")
    _write_series(request.history, folder / "history.csv")
    return folder / "history.csv", {
        "HUBCORE_PROTOCOL": str(PROTOCOL_VERSION),
        "HUBCORE_STEPS": str(request.steps),
        "HUBCORE_STEP_DAYS": str(request.step_days),
        "HUBCORE_LEVELS": ",".join(map(str, request.levels.tolist())),
        "HUBCORE_SEED": str(request.rng.integers(_LARGEST_SEED)),
        "HUBCORE_SIGNALS": str(folder / "signals"),
    }


def _write_series(wide: pd.DataFrame, path: Path) -> None:
    rows = wide.rename_axis(index="date", columns="location").melt(ignore_index=False).reset_index()
    rows[["location", "date", "value"]].to_csv(path, index=False, na_rep="NA", lineterminator="\n")


def read_answer(path: Path, request: hubcore.ForecastRequest) -> hubcore.Quantiles | hubcore.Paths:
    """The printed forecast. A location that is absent or incomplete is refused; the others stand."""
    import pandas as pd

    rows = _read_rows(path)
    locations, steps = request.history.columns, pd.RangeIndex(1, request.steps + 1)
    if len(strangers := rows.loc[~rows["location"].isin(locations), "location"]):
        raise hubcore.HubcoreError(
            f"the program printed the location {strangers.iloc[0]!r}, which is not in the history. "
            "Read locations as text, so that leading zeros stay"
        )
    key = "level" if "level" in rows else "draw"
    printed = rows[key].round(_LEVEL_DIGITS)
    ids = pd.Index(request.levels.round(_LEVEL_DIGITS) if key == "level" else np.unique(printed))
    cells = np.array(
        [locations.get_indexer(rows["location"]), steps.get_indexer(rows["step"]), ids.get_indexer(printed)]
    )
    wanted = (cells >= 0).all(axis=0)
    if rows.assign(**{key: printed})[wanted].duplicated(["location", "step", key]).any():
        raise hubcore.HubcoreError(f"the program printed two rows for one location, step and {key}")
    values = np.full((len(locations), len(steps), max(len(ids), 1)), np.nan)
    values[tuple(cells[:, wanted])] = rows["value"].to_numpy()[wanted]

    refused = {}
    for location, missing in zip(locations, np.isnan(values), strict=True):
        if missing.all():
            refused[location] = "the program printed no forecast for it"
        elif missing.any():
            step, position = np.argwhere(missing)[0]
            refused[location] = f"the program printed no value for step {step + 1}, {key} {ids[position]:g}"
    if key == "level":
        return hubcore.Quantiles(values, refused)
    shuffled = request.rng.permutation(values.shape[2])  # the core takes the first draws as its samples
    return hubcore.Paths(values.transpose(0, 2, 1)[:, shuffled], refused)


def _read_rows(path: Path) -> pd.DataFrame:
    import pandas as pd

    if path.stat().st_size > _LARGEST_OUTPUT_BYTES:
        raise hubcore.HubcoreError("the program printed over 1 GiB. Print fewer draws")
    with path.open(errors="replace", encoding="utf-8-sig") as file:
        first_line = file.readline(200).strip()
    names = {name.strip('"') for name in first_line.split(",")}
    if not {"location", "step", "value"} <= names or len(names & {"level", "draw"}) != 1:
        raise hubcore.HubcoreError(
            f"the program's output begins with {first_line!r}. Begin it with {_HEADERS}, "
            "and send messages to standard error"
        )
    numbers = sorted(names & {"step", "level", "draw", "value"})
    try:
        return pd.read_csv(
            path,
            usecols=["location", *numbers],
            dtype={"location": str, **dict.fromkeys(numbers, float)},
            keep_default_na=False,
            na_values={"value": ["NA", "NaN", "nan", ""]},
        )
    except ValueError as error:
        raise hubcore.HubcoreError(
            f"the program's output is not CSV with numbers in {', '.join(numbers)}: {error}"
        ) from error
