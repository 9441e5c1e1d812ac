"""A sample of the teams' forecasts, as evidence of what was forecast and from which data."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from hubcore.errors import skipping_defects
from hubcore.hub.config.tasks import Target
from hubcore.hub.hub import Hub, SubmissionFile
from hubcore.hub.layout import STATE_DIR
from hubcore.observations.sources import Source
from hubcore.observations.targets import read_vintages
from hubcore.observations.vintages import Vintages
from hubcore.submissions.batches import by_round, contents, reader
from hubcore.submissions.matrix import as_number, target_mask

LARGEST_FILE_BYTES = 4 << 20
NEAR = pd.Timedelta(days=35)  # a forecast is compared with the last observation within this time

T = TypeVar("T")


def teams_files(hub: Hub) -> list[SubmissionFile]:
    """Return the submissions that hubcore did not write. Its own would only confirm what it assumed."""

    def find() -> list[SubmissionFile]:
        runs = f"{STATE_DIR}/runs"
        ours = {(model, name) for model in hub.names_in(runs) for name in hub.names_in(f"{runs}/{model}")}
        return [file for file in hub.submissions() if (file.model_id, f"{file.round_id}.json") not in ours]

    return hub.remember_read("teams' files", find)


def sampled_forecasts(hub: Hub) -> pd.DataFrame:
    """Return the rows of a few of the teams' files, from a few rounds."""

    def read() -> pd.DataFrame:
        return read_quietly(hub, sample_files(hub, teams_files(hub), n_rounds=3, per_round=4))

    return hub.remember_read("sampled forecasts", read)


def sample_files(
    hub: Hub, files: Sequence[SubmissionFile], n_rounds: int, per_round: int
) -> list[SubmissionFile]:
    """Pick files of several sizes, though not the largest, from rounds spread over the hub's life."""
    sample = []
    for of_round in evenly(list(by_round(files).values()), n_rounds):
        sizes = {}
        for file in of_round:
            with skipping_defects():
                sizes[file] = hub.size_of(file.path)
        small = [file for file in sizes if sizes[file] <= LARGEST_FILE_BYTES]
        small = sorted(small, key=sizes.__getitem__)[: max(per_round, 3 * len(small) // 4)]
        sample += evenly(small, per_round)
    return sample


def evenly(items: Sequence[T], count: int) -> list[T]:
    """Return up to ``count`` evenly spaced items, the last one among them."""
    places = np.linspace(len(items) - 1, 0, min(count, len(items))).round().astype(int)
    return [items[place] for place in places[::-1]]


def read_quietly(hub: Hub, files: Sequence[SubmissionFile]) -> pd.DataFrame:
    """Read the files' rows without warnings. The command that needs them reports their faults."""
    hub.fetch(file.path for file in files)
    return reader(hub).read(contents(hub, files))[0]


def horizon_dates(hub: Hub, rows: pd.DataFrame, target: Target) -> pd.Series | None:
    """Return each row's reference date plus its horizon, without any offset."""
    roles, step = hub.roles, hub.days_per_step(target)
    if step is None or roles.reference_date not in rows or roles.horizon not in rows:
        return None
    horizons = pd.to_numeric(rows[roles.horizon].astype(object), errors="coerce").astype(float)
    return rows[roles.reference_date] + pd.to_timedelta(horizons.where(horizons.abs() < 10_000) * step, "D")


def medians(hub: Hub, rows: pd.DataFrame, target: Target) -> pd.DataFrame:
    """Return the centre of each forecast of a target: its task ids, ``file``, ``date`` and ``value``."""
    levels = rows["output_type_id"].map(as_number).astype(float)
    central = rows["output_type"].isin(["median", "mean", "sample"])
    central |= (rows["output_type"] == "quantile") & (levels == 0.5)
    rows = rows[central.to_numpy() & target_mask(rows, target)]
    tasks = rows.groupby(["file", *hub.config.task_id_types], observed=True, dropna=False)
    centres = tasks["value"].median().reset_index()
    dates = centres.get(hub.roles.target_end_date)
    if dates is None and (dates := horizon_dates(hub, centres, target)) is not None:
        dates += pd.Timedelta(days=hub.settings.horizon_offset_days)
    if dates is None or dates.dtype.kind != "M":
        return centres.assign(date=pd.NaT)[:0]
    return centres.assign(date=dates).dropna(subset=["date", "value"])


def paired(centres: pd.DataFrame, labels: pd.Series, values: pd.Series) -> pd.DataFrame:
    """Pair each of the ``medians`` with the value ``observed`` on its date, or shortly before.

    ``labels`` name the medians' series, and ``values`` are by location and date.
    """
    asked = centres[["file", "date", "value"]].assign(location=labels.astype(str))
    observed = values.rename("observed").reset_index()
    observed["observed_on"] = observed["date"]
    types = {"location": object, "date": "datetime64[ns]"}
    sides = (side.astype(types).sort_values("date") for side in (asked, observed))
    return pd.merge_asof(*sides, on="date", by="location", tolerance=NEAR).dropna(subset="observed")


def size_ratio(pairs: pd.DataFrame) -> float:
    """Return the forecasts' mean over that of their observations, in the median file; NaN without any."""
    sizes = pairs[["value", "observed"]].abs().groupby(pairs["file"], observed=True).mean()
    return float((sizes["value"] / sizes["observed"])[(sizes > 0).all(axis=1)].median())


def disagreement(a: pd.Series, b: pd.Series) -> float:
    """The mean of |a - b| / (|a| + |b|) where both have a value: 0 if they are equal, 0.5 at a factor of 3.

    Pairs of zeros say nothing, and without any other pair the result is NaN.

    >>> disagreement(pd.Series([10.0, 30.0, 0.0]), pd.Series([10.0, 10.0, 0.0]))
    0.25
    """
    a, b = a.align(b, join="inner")
    return float(((a - b).abs() / (a.abs() + b.abs())).mean())


def current_series(hub: Hub, source: Source | None, target: Target) -> Vintages | None:
    """Return a target's observations as the source's file has them now; None without any that can be read."""
    with skipping_defects():
        return read_vintages(hub, source.without_history(), target) if source else None
    return None
