"""Adopt and run the cuts of eleven public hubs and FluSight, and hold the results to the hubs' own figures.

Give names to check only those hubs. The status is 1 if anything differs.
"""

import hashlib
import math
import re
import shutil
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hubcore as api
from benchmarks.common import SHARED, WORK, hubcore, hubcore_table
from hubcore.hub.hub import Hub
from hubcore.observations.targets import observations_of
from hubcore.submissions.write import bounds

ENSEMBLE, PROBE = "hubcore-ensemble", "probe-baseline"
MISDATED = "example-simple"  # none of its rows is of its file's round, so nothing can be scored
Check = tuple[str, bool]


def fresh_copy(name: str) -> Path:
    hub = WORK / "zoo" / name
    shutil.rmtree(hub, ignore_errors=True)
    if name == "flusight":
        shutil.copytree(SHARED / "hubs/flusight", hub, copy_function=shutil.copyfile)
        for folder in [hub, *filter(Path.is_dir, hub.rglob("*"))]:
            folder.chmod(0o755)
    else:
        with tarfile.open(SHARED / f"zoo/{name}.tar.xz") as archive:
            archive.extractall(hub.parent, filter="data")
    return hub


def digests(hub: Path) -> dict[Path, bytes]:
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in hub.rglob("*") if path.is_file()}


def check_scores(hub: Path, expected: pd.DataFrame) -> Iterator[Check]:
    """Before the adoption, with no flag but --target."""
    for target, rows in expected.query("fact == 'mean_wis' and count > 0").groupby("target"):
        board = hubcore_table("score", "--hub", hub, "--target", target, "--jobs", 1).set_index("model_id")
        for model, wis, count in zip(rows["model_id"], rows["value"], rows["count"], strict=True):
            ours, our_count = board.loc[model, "wis"], board.loc[model, "count"]
            agrees = math.isclose(ours, float(wis), rel_tol=1e-8) and our_count == count
            yield f"WIS of {model}, {target}: {ours:.6g} over {our_count}", agrees


def check_ensemble(hub: Path, row: Any, evidence: str) -> Iterator[Check]:
    """What adopt says of its rule, and what run wrote by it."""
    count = int(row.count)
    claim = f"{count} of {count} values agree for {row.target!r}"
    yield f"adopt: {claim}", claim in evidence
    opened = Hub(hub)
    where = [f"{opened.config.round(row.round).id_column}={row.round}", f"model_id={row.model_id},{ENSEMBLE}"]
    rows = api.read_forecasts(hub, target=row.target, where=where)
    rows["output_type_id"] = pd.to_numeric(rows["output_type_id"], errors="coerce")
    theirs, ours = (rows[rows["model_id"] == model] for model in (row.model_id, ENSEMBLE))
    keys = [name for name in rows if name not in ("model_id", "value")]
    both = theirs.merge(ours, on=keys, how="left", suffixes=("", "_ours"))
    output_types = opened.config.output_types(opened.config.target(row.target)).values()
    is_whole = all(output_type.value_type == "integer" for output_type in output_types)
    tolerance = 0.5 + 1e-9 if is_whole else 1e-9
    # hubcore writes valid files, even where the hub published fractions or values out of its own bounds.
    least = min(bounds(output_type)[0] for output_type in output_types)
    agreeing = np.isclose(
        both["value_ours"], both["value"].clip(lower=least), rtol=1e-9, atol=tolerance
    ).sum()
    yield f"written: {agreeing} of {count}{', as whole numbers within bounds' * is_whole}", agreeing == count


def check_known(hub: Path, expected: pd.DataFrame) -> Iterator[Check]:
    """The last report that a backtest has, which is also the median of the flat baseline."""
    opened = Hub(hub)
    dates = expected.query("fact == 'last_date_known_at_deadline'")["value"]
    values = expected.query("fact == 'last_value_known_at_deadline'").to_dict("records")
    for expected_date, row in zip(dates, values, strict=True):
        target, round_id = opened.config.target(row["target"]), row["round"]
        if target.type == "compositional":  # no forecaster is given shares
            continue
        location = re.findall(r"Location (.+?);", row["method"])[0]
        series = observations_of(opened, target, round_id)
        assert series is not None
        known = series.known_by(opened.rounds[round_id].cutoff_day)[location].dropna()
        where = [f"{opened.config.round(round_id).id_column}={round_id}"]
        hubcore("forecast", PROBE, "--hub", hub, "--target", target.id, "--where", where[0], "--jobs", 1)
        where += [f"model_id={PROBE}", f"{opened.roles.location}={location}"]
        rows = api.read_forecasts(hub, target=target.id, output_type="quantile", where=where)
        medians = rows[rows["output_type_id"].astype(float) == 0.5]
        medians = medians.loc[medians[opened.roles.horizon] == medians[opened.roles.horizon].max(), "value"]
        last_date = f"{known.index[-1]:%Y-%m-%d}"
        agrees = last_date == expected_date and np.allclose([known.iloc[-1], *medians], float(row["value"]))
        yield f"known of {target.id} in {location}: {known.iloc[-1]:g} for {last_date}", agrees


def check_hub(name: str, expected: pd.DataFrame) -> Iterator[Check]:
    hub = fresh_copy(name)
    before = digests(hub)
    if name != MISDATED:
        yield from check_scores(hub, expected)
    adoption = hubcore("adopt", "--hub", hub)
    run = hubcore("run", "--hub", hub, "--jobs", 1)
    costs = f"adopt {adoption.cpu_seconds:.1f} s, run {run.cpu_seconds:.1f} s of CPU"
    yield f"status 0 and a report ({costs})", (hub / "site/index.html").exists()
    hubcore("run", "--hub", hub, "--jobs", 1, "--skip", "report")
    yield "a second run passes, and the hub's files are unchanged", before.items() <= digests(hub).items()
    for row in expected.query("fact == 'ensemble_values_reproduced'").itertuples():
        yield from check_ensemble(hub, row, " ".join(adoption.stdout.split()))
    yield from check_known(hub, expected)


def main() -> None:
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    expected = pd.read_csv(SHARED / "zoo/expected.csv", dtype={"value": str})
    differing = 0
    for name in sys.argv[1:] or [*expected["hub"].unique(), "flusight"]:
        print(name)
        try:
            for text, agrees in check_hub(name, expected[expected["hub"] == name]):
                print(f"  {'ok' if agrees else 'DIFFERS':8}{text}", flush=True)
                differing += not agrees
        except SystemExit as failed_command:
            print(f"  FAILS   {failed_command}", flush=True)
            differing += 1
    if differing:
        sys.exit(f"{differing} checks differ.")


if __name__ == "__main__":
    main()
