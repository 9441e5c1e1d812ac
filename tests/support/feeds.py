"""A small weekly hub that is fed by ``hubcore update``."""

import pandas as pd
import yaml

import hubcore

WEEKS = pd.date_range("2024-09-07", periods=30, freq="7D")
KNOWN = 20  # weeks in a new hub, which end on 2025-01-18
MONDAY = "2025-01-27"  # when the next week is published
COLUMNS = {"date": "weekendingdate", "location": "jurisdiction", "value": "admissions"}


def release(weeks=KNOWN + 1):
    """Counts for three places, as an agency publishes them."""
    rows = [
        (f"{week:%F}T00:00:00.000", place, 100 * (number + 1) + count)
        for count, week in enumerate(WEEKS[:weeks])
        for number, place in enumerate(["CA", "NY", "US"])
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS.values()))


def fed_hub(folder, **source):
    hub = hubcore.init(folder / "hub", release(KNOWN), columns=COLUMNS, target="flu").path
    set_update(hub, sources={"agency": source or {"path": "../release.csv"}})
    return hub


def set_update(hub, **keys):
    path = hub / "hub-config/hubcore.yml"
    settings = yaml.safe_load(path.read_text(encoding="utf-8"))
    settings["update"] = settings.get("update", {}) | keys
    settings["forecasters"], settings["ensembles"] = {"hub-baseline": {"plugin": "baseline"}}, {}
    path.write_text(yaml.safe_dump(settings), encoding="utf-8")


def publish(hub, rows):
    rows.to_csv(hub.parent / "release.csv", index=False)


def latest(hub):
    """The rows of the hub's last version, by date and location, read without hubcore."""
    rows = pd.read_csv(hub / "target-data/time-series.csv")
    rows = rows[rows["as_of"] == rows["as_of"].max()]
    return rows.set_index(["target_end_date", "location"])["observation"].dropna().to_dict()


def as_published(rows):
    return {(week[:10], place): value for week, place, value in rows[list(COLUMNS.values())].to_numpy()}
