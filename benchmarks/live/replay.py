"""Replay FluSight 2024-25 week by week, and read the target data that it leaves with hubdata."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.common import HUBCORE, ROOT, SHARED, WORK, hubcore, measure, peer_python

KEYS = ["target_end_date", "location"]
READ = """
import sys, hubdata
from hubdata.create_target_data_schema import TargetType
from pyarrow import csv
csv.write_csv(hubdata.connect_target_data(sys.argv[1], TargetType[sys.argv[2]]).to_table(), sys.stdout.buffer)
"""


def command(*arguments: object) -> tuple[int, str]:
    done = subprocess.run([*HUBCORE, *map(str, arguments)], capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def read_with_hubdata(hub: Path, data_set: str) -> pd.DataFrame:
    text = measure([peer_python(), "-c", READ, hub, data_set]).stdout
    return pd.read_csv(io.StringIO(text), dtype={"location": str})


def values(rows: pd.DataFrame) -> pd.Series:
    return rows.dropna(subset="observation").set_index(KEYS)["observation"].astype(float).sort_index()


def compare_versions(hub: Path, published: pd.DataFrame, skip: int = 0) -> None:
    """Each version after the first ``skip`` must be, by itself, the whole release of its day."""
    series, oracle = (read_with_hubdata(hub, name) for name in ("TIME_SERIES", "ORACLE_OUTPUT"))
    versions = list(series.groupby("as_of"))[skip:]
    whole = 0
    for as_of, rows in versions:
        release = published[published["as_of"] == published["as_of"][published["as_of"] <= as_of].max()]
        whole += values(rows).equals(values(release))
    print(
        f"{hub.name}: hubdata reads {len(series):,} observations and {len(oracle):,} oracle rows; "
        f"{whole} of {len(versions)} versions equal their whole release."
    )
    if whole < len(versions):
        sys.exit(1)


def new_hub_from_a_log(folder: Path, published: pd.DataFrame) -> Path:
    """A CSV hub that init makes of the changes alone."""
    rows = published.sort_values("as_of")[["as_of", *KEYS, "observation"]]
    before = rows.groupby(KEYS)["observation"].shift()
    changed = rows["observation"].ne(before) & (rows["observation"].notna() | before.notna())
    rows[changed].to_csv(folder / "log.csv", index=False)
    hubcore("init", folder / "new", "--from", folder / "log.csv")
    hubcore("import", "--oracle", "--hub", folder / "new")
    return folder / "new"


def main() -> None:
    sys.path.append(str(ROOT / "tests"))  # the tests run the first weeks of the same replay
    from support.replay import replay

    shutil.rmtree(folder := WORK / "replay", ignore_errors=True)
    weeks = []
    for week in replay(folder, command):
        (folder / f"{week['round']}.log").write_text(week.pop("output"), encoding="utf-8")
        weeks.append(week)
    table = pd.DataFrame(weeks)
    print(table.to_string(index=False))
    published = pd.read_parquet(SHARED / "hubs/flusight/target-data/time-series.parquet")
    published = published.astype({"as_of": str, "target_end_date": str})
    compare_versions(folder / "live", published, skip=1)
    compare_versions(new_hub_from_a_log(folder, published), published)
    faults = table[["earlier files changed", "update", "run", "validate"]].any(axis=None)
    if faults or table["baseline as backtested"].eq(False).any():
        sys.exit(f"Some weeks went wrong. Their output is in {folder}.")


if __name__ == "__main__":
    main()
