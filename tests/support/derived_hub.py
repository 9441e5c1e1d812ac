"""The tiny hub with targets that follow from ``cases``, named and listed as hubs do it."""

import copy

import numpy as np
import pandas as pd

from support.tiny_hub import (
    LOCATIONS,
    PROBABILITY,
    QUANTILE,
    edit_tasks,
    make_hub,
    optional_type,
    sample_rule,
    write_series,
)

SEASON = list(pd.date_range("2024-01-06", "2024-04-27", freq="7D").strftime("%F"))
CHANGES = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
POPULATIONS = {"01": 2e6, "02": 4e6, "06": 8e6}
CHANGE, LEVEL, PEAK, WEEK = "cases rate change", "cases level", "peak cases", "peak week cases"
LEVEL_ENTRY = "{source: cases, derivation: level_category, options: {thresholds: [150, 400]}}"


def waves():
    """Dates × locations: three winters, the last with its peak in mid-February."""
    dates = pd.date_range("2021-07-03", "2024-06-29", freq="7D")
    tops = pd.to_datetime(["2022-01-22", "2023-01-28", "2024-02-17"])
    shape = sum(np.exp(-(((dates - top).days.to_numpy() / 40) ** 2)) for top in tops)
    means = np.outer(0.04 + shape, [200, 400, 800])
    return pd.DataFrame(np.random.default_rng(3).poisson(means), dates, LOCATIONS, dtype=float)


def write_waves(hub, wide):
    rows = wide.rename_axis(index="target_end_date", columns="location").stack().rename("observation")
    write_series(hub, rows.reset_index().dropna().assign(target="cases"))


def make_derived_hub(root, derived=None, *, changes=CHANGES, change_units="rate per 100,000"):
    entries = "".join(f"\n  {name}: {entry}" for name, entry in (derived or {}).items())
    output_types = {"quantile": QUANTILE, "sample": sample_rule()}
    hub = make_hub(root, output_types=output_types, settings=f"derived:{entries}\n" if entries else None)

    def add_targets(config):
        tasks = config["rounds"][0]["model_tasks"]
        for name, units, target_type, output_types in [
            (CHANGE, change_units, "ordinal", {"pmf": optional_type(changes, PROBABILITY)}),
            (LEVEL, "count", "ordinal", {"pmf": optional_type(["low", "mid", "high"], PROBABILITY)}),
            (PEAK, "count", "continuous", {"quantile": QUANTILE | {"is_required": False}}),
            (WEEK, "count", "date", {"pmf": optional_type(SEASON, PROBABILITY)}),
        ]:
            task = copy.deepcopy(tasks[0]) | {"output_type": output_types}
            task["task_ids"]["target"]["optional"] = [name]
            about = task["target_metadata"][0]
            about |= {"target_id": name, "target_name": name, "target_keys": {"target": name}}
            about |= {"target_units": units, "target_type": target_type}
            if name in (PEAK, WEEK):
                about["is_step_ahead"] = False
                del about["time_unit"]
                for column in ("horizon", "target_end_date"):
                    task["task_ids"][column]["optional"] = None
            tasks.append(task)

    edit_tasks(hub, add_targets)
    write_waves(hub, waves())
    (hub / "auxiliary-data").mkdir()
    people = pd.Series(POPULATIONS, name="population").rename_axis("location")
    people.to_csv(hub / "auxiliary-data/locations.csv")
    return hub
