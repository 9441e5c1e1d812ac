"""Start a hub from a file of observations, or as a copy of the example."""

from __future__ import annotations

import datetime as dt
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from hubcore.errors import HubcoreError, counted, listing
from hubcore.hub.config.settings import SETTINGS_FILE, Settings
from hubcore.hub.layout import SCRATCH_DIR
from hubcore.importing.remembered import answers_as_yaml
from hubcore.importing.updating.workflows import WORKFLOWS_DIR, hub_folder, update_workflow, validate_workflow
from hubcore.new_hub.blueprint import TIMEZONE, Blueprint, config_files
from hubcore.new_hub.example import example_files
from hubcore.observations.input_table import open_table
from hubcore.observations.observed_rows import ObservedRows, read_series
from hubcore.observations.signals import LOCATIONS_FILE
from hubcore.observations.snapshots import SeriesColumns, as_snapshots
from hubcore.observations.sources import WHOLE_HUB
from hubcore.plugin.invoke import LONGEST_SILENCE_DAYS
from hubcore.tables.files import inside, read_bytes, write_together
from hubcore.tables.read import TableLike
from hubcore.tables.sheet import Dialect
from hubcore.tables.write import encode

FIRST_ROUNDS = 8  # enough for a leaderboard, and few enough for a short first run
LEAST_HISTORY = {1: dt.timedelta(weeks=3), 7: dt.timedelta(weeks=7)}
HORIZONS = {1: range(1, 15), 7: range(1, 5)}
# Days from a round's date to its deadline: all that a week's data can take before the next week ends.
DUE_DAYS = {1: 0, 7: 6}
SETTLED_SHARE = 0.95
_COLUMNS = SeriesColumns("as_of", "date", "value", ("location",))
_OWN_FILES = ("README.md", ".gitignore")  # a folder may have these already


@dataclass(frozen=True)
class NewHub:
    """The hub's folder, what was understood and decided, and the files that were written."""

    path: Path
    notes: tuple[str, ...]
    files: tuple[str, ...]

    def __fspath__(self) -> str:
        """It can be given wherever a hub's folder can."""
        return str(self.path)


def init(
    folder: str | os.PathLike[str],
    observations: TableLike | None = None,
    *,
    example: bool = False,
    target: str | None = None,
    weekly: bool = False,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    weeks: str | None = None,
    suppressed: float | None = None,
    layout: str | None = None,
) -> NewHub:
    """Start a hub from a table of observations, or write the example hub. No existing file is replaced.

    Parameters
    ----------
    observations
        A DataFrame or file with a daily or weekly series. It gives the target, locations and rounds.
    example
        Write the example hub, with simulated data, instead.
    target
        The target's name (default: from the column of values).
    weekly, columns, only, date_order, decimal, encoding, sheet, weeks, suppressed, layout
        As for ``import_data``, which will remember them.

    Returns
    -------
    NewHub
        With ``path``, ``notes`` (what was understood and decided) and ``files``.
    """
    if example == (observations is not None):
        raise HubcoreError("Give either --from FILE, with your observations, or --example.")
    root = Path(folder).resolve()
    if observations is None:
        files, notes = example_files(), ["This is the example hub. Its data, places and teams are simulated."]
    else:
        dialect = Dialect(date_order, decimal, encoding, sheet, weeks, suppressed, layout)
        table = open_table(observations, dialect, columns or {}, only or {})
        series = read_series(table, only_location=WHOLE_HUB, value_name=target, weekly=weekly)
        files, notes = _files_from(series, root, target, weekly), series.sheet.notes
    files = {
        path: data for path, data in files.items() if path not in _OWN_FILES or not (root / path).exists()
    }
    # Equal files are welcome, so that an init that was cut short can be run again.
    present = [path for path in files if inside(root, path).exists()]
    if clashing := [path for path in present if read_bytes(root / path) != files[path]]:
        raise HubcoreError(
            f"{folder}: already has {listing(clashing, 3)} with other content. Give a new folder, or add "
            "data to this hub with `hubcore import`."
        )
    absent = tuple(path for path in files if path not in present)
    write_together({root / path: files[path] for path in absent}, inside(root, SCRATCH_DIR))
    return NewHub(root, tuple(notes), absent)


def _files_from(table: ObservedRows, root: Path, target: str | None, weekly: bool) -> dict[str, bytes]:
    name = root.name
    heading_words = " ".join(re.findall(r"[^\W_]+", table.quantity.lower()))
    target = (
        (target or "").strip()
        or (table.quantity if "target" in table.layout.columns else heading_words)
        or "value"
    )
    rows = table.rows.assign(target=target)
    plan = _blueprint(table, name, target)
    if formulas := [location for location in plan.locations if location.startswith(("=", "+", "@"))]:
        table.sheet.warn(f"A spreadsheet would run the location {listing(formulas, 3)} as a formula.")
    table.sheet.note(
        f"The hub asks for {target!r} 1 to {plan.horizons[-1]} {'days' if plan.step_days == 1 else 'weeks'} "
        f"ahead, in {counted(len(plan.rounds), 'weekly round')} from {plan.rounds[0]} to {plan.rounds[-1]}."
    )
    if hub_folder(root) != ".":
        table.sheet.note(
            f"The hub is the folder {hub_folder(root)} of a git repository. For GitHub to run its workflows, "
            f"move {WORKFLOWS_DIR} to the top of the repository."
        )
    if "as_of" in rows:
        rows = as_snapshots(rows, None, _COLUMNS, table.sheet.name, only_last=table.has_delays)
    order = [column for column in ("as_of", "date", "location", "target", "value") if column in rows]
    series = rows[order].rename(columns={"date": "target_end_date", "value": "observation"})
    dates = dict.fromkeys(series.select_dtypes("datetime"), pd.ArrowDtype(pa.date32()))
    templates = resources.files("hubcore.new_hub") / "templates"
    return {
        "target-data/time-series.csv": _csv(series.astype(dates)),
        LOCATIONS_FILE: _csv(_locations(table, plan)),
        "model-output/README.md": b"A folder for each model, with files named ROUND-TEAM-MODEL.csv.\n",
        "model-metadata/README.md": b"A file for each model, named TEAM-MODEL.yml.\n",
        "README.md": (templates / "hub_readme.md").read_bytes().replace(b"HUB_NAME", os.fsencode(name)),
        ".gitignore": b"/site/\n/fixed/\n",
        f"{WORKFLOWS_DIR}/validate.yml": validate_workflow(hub_folder(root)),
        f"{WORKFLOWS_DIR}/update.yml": update_workflow(TIMEZONE, Settings(), hub_folder(root)),
        SETTINGS_FILE: _settings((templates / "hubcore.yml").read_text("utf-8"), rows, table)
        + _waiting_for_reports(table).encode()
        + answers_as_yaml(table, target, weekly).encode(),
        **config_files(plan),
    }


def _settings(template: str, rows: pd.DataFrame, table: ObservedRows) -> bytes:
    """Return ``hubcore.yml``, without forecasts for locations that have stopped reporting."""
    latest = rows["date"].where(rows["value"].notna()).groupby(rows["location"]).max()
    recent = latest >= latest.max() - dt.timedelta(LONGEST_SILENCE_DAYS)
    silent = [name for name in latest.index[~recent] if "," not in name]
    if silent:
        table.sheet.note(f"hubcore.yml skips locations without a recent value: {listing(silent)}.")
        condition = json.dumps("location!=" + ",".join(silent), ensure_ascii=False)
        line = f"    where: {condition}  # no recent data\n"
        template = re.sub(r"    plugin: \w+\n", lambda plugin: plugin[0] + line, template)
    return template.encode()


def _waiting_for_reports(table: ObservedRows) -> str:
    """The section ``truth`` for data with reporting delays, so that no date is scored while it fills in."""
    if not table.has_delays:
        return ""
    rows = table.rows.sort_values("as_of", kind="stable")
    added = rows["value"] - rows.groupby(["location", "date"])["value"].shift(fill_value=0)
    by_delay = added.clip(lower=0).groupby((rows["as_of"] - rows["date"]).dt.days).sum().cumsum()
    days = int(np.clip((by_delay >= SETTLED_SHARE * by_delay.iloc[-1]).idxmax(), 0, 365))
    reason = f"{SETTLED_SHARE:.0%} of cases were reported within {days} days"
    table.sheet.note(f"{reason}, so a date is scored only after that.")
    return f"\ntruth:\n  settle_days: {days}  # {reason}\n"


def _csv(rows: pd.DataFrame) -> bytes:
    return encode(pa.Table.from_pandas(rows, preserve_index=False), "csv")


def _blueprint(table: ObservedRows, name: str, target: str) -> Blueprint:
    rows, step = table.rows, table.step_days
    observed = rows.dropna(subset="value")
    dates = observed["date"].drop_duplicates().sort_values()
    last, earliest, due = dates.iloc[-1], dates.iloc[0] + LEAST_HISTORY[step], DUE_DAYS[step]
    if "as_of" in rows:
        # The last round is the one in which the last observation came in.
        arrived = max(observed["as_of"][observed["date"] == last].min(), last)
        last = arrived - dt.timedelta((arrived - last).days % step)
        earliest = max(earliest, observed["as_of"].min() - dt.timedelta(due))
    rounds = [last - dt.timedelta(weeks=back) for back in reversed(range(FIRST_ROUNDS))]
    return Blueprint(
        name=name,
        target=target,
        description=target,
        units="count" if table.is_count else "units of the observations",
        step_days=step,
        locations=sorted(rows["location"].unique()),
        rounds=[day.date() for day in rounds if day >= earliest or day == last],
        horizons=HORIZONS[step],
        due_days=due,
        versioned="as_of" in rows,
        never_negative=table.never_negative,
        highest=table.highest,
    )


def _locations(table: ObservedRows, plan: Blueprint) -> pd.DataFrame:
    """Return the locations, with the facts that the file gives about each."""
    locations = pd.DataFrame(index=pd.Index(plan.locations, name="location"))
    for name in ("location_name", "abbreviation", "region", "population"):
        if len(facts := table.facts_by_location(name, "double" if name == "population" else "character")):
            locations[name] = facts
    return locations.reset_index()
