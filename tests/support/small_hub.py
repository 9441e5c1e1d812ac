"""A small hub with all six output types, and valid submissions for it."""

import csv
import datetime as dt
import io
import itertools

from support.hubs import (
    COLUMNS,
    build_hub,
    listed,
    output_type,
    put,
    sample_type,
    submission_path,
    target_task,
    weekly_rounds,
)

ROUND = "2025-01-04"
PATH = submission_path("team-model", ROUND)
METADATA = "model-metadata/team-model.yml"
LEVELS, THRESHOLDS, TRENDS = [0.1, 0.5, 0.9], [5, 20, 100], ["down", "flat", "up"]
POPULATION_TABLE = "location,population\nUS,100000\n01,5000\n02,700\n"
HORIZON_CHECK = {
    "fn": "opt_check_tbl_horizon_timediff",
    "pkg": "hubValidations",
    "args": {"t0_colname": "reference_date", "t1_colname": "target_end_date"},
}


def end_date(horizon, round_id=ROUND):
    return str(dt.date.fromisoformat(round_id) + dt.timedelta(weeks=horizon))


def model_task(target, output_types, **task_ids):
    usual = {
        "reference_date": listed(optional=[ROUND, "2025-01-11"]),
        "target": listed(optional=[target]),
        "horizon": listed([1], [2, 3]),
        "location": listed(["US"], ["01", "02"]),
        "target_end_date": listed(optional=[end_date(weeks) for weeks in range(1, 5)]),
    }
    return target_task(target, usual | task_ids, output_types, target_type="discrete")


def tasks_config(model_tasks=None, version="6.0.0"):
    compound = ["reference_date", "target", "location"]
    counts = {
        "quantile": output_type(LEVELS, required=True, minimum=0),
        "mean": output_type(None, minimum=0),
        "median": output_type(None, kind="integer", minimum=0),
        "cdf": output_type(THRESHOLDS, minimum=0, maximum=1),
        "sample": sample_type(compound, 2, 4, {"type": "double"}, type="character", max_length=9),
    }
    trend = {"pmf": output_type(TRENDS, minimum=0, maximum=1)}
    model_tasks = model_tasks or [model_task("hosp", counts), model_task("trend", trend)]
    derived = {"derived_task_ids": ["target_end_date"]} if version >= "4" else {}
    return weekly_rounds(model_tasks, version, **derived)


def make_small_hub(root, tasks=None):
    """A hub with one model's metadata, and neither observations nor submissions."""
    return build_hub(
        root,
        tasks or tasks_config(),
        checks={"horizon_timediff": HORIZON_CHECK},
        locations=POPULATION_TABLE,
        metadata={"team-model": {"model_id": "team-model"}},
    )


def configure(hub, stage="validate_model_data", **checks):
    put(hub, "hub-config/validations.yml", {"default": {stage: checks}})


def settings(hub, text):
    put(hub, "hub-config/hubcore.yml", f"version: 1\nvalidation: {text}\n")


def valid_rows(locations=("US", "01"), horizons=(1, 2), draws=2, scale=1, round_id=ROUND):
    rows = []
    for location, horizon in itertools.product(locations, horizons):
        cells = [
            *(("hosp", "quantile", level, scale * 100 * level) for level in LEVELS),
            ("hosp", "mean", None, scale * 12.5),
            ("hosp", "median", None, scale * 12),
            *(("hosp", "cdf", threshold, threshold / 100) for threshold in THRESHOLDS),
            *(("hosp", "sample", f"{location}_{draw}", scale * draw + horizon) for draw in range(draws)),
            *(("trend", "pmf", trend, share) for trend, share in zip(TRENDS, (0.2, 0.7, 0.1), strict=True)),
        ]
        for target, *rest in cells:
            row = [round_id, target, horizon, location, end_date(horizon, round_id), *rest]
            rows.append(dict(zip(COLUMNS, row, strict=True)))
    return rows


def as_csv(rows, columns=None, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, columns or list(rows[0]), **{"lineterminator": "\n"} | dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def failures(report):
    """The failed checks of a report, by name."""
    return {check.name: check for file in report.files for check in file.checks if not check.ok}


def statuses(report):
    return {check.name: check.status for file in report.files for check in file.checks}
