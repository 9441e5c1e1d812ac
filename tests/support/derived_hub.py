"""The tiny hub with targets that follow from ``cases``, named and listed as hubs do it."""

import numpy as np
import pandas as pd

from support.hubs import listed
from support.tiny_hub import (
    LOCATIONS,
    PROBABILITY,
    QUANTILE,
    make_tiny_hub,
    optional_type,
    sample_rule,
    tiny_task,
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


def _as_series(wide):
    rows = wide.rename_axis(index="target_end_date", columns="location").stack().rename("observation")
    return rows.reset_index().dropna().assign(target="cases")


def write_waves(hub, wide):
    write_series(hub, _as_series(wide))


def _season_task(target, output_types, **target_metadata):
    task = tiny_task(target, output_types, is_step_ahead=False, **target_metadata)
    task["task_ids"] |= {"horizon": listed(), "target_end_date": listed()}
    return task


def make_derived_hub(root, derived=None, *, changes=CHANGES, change_units="rate per 100,000"):
    """``derived`` gives the entries of that section of hubcore.yml, as YAML by target."""

    def pmf(categories):
        return {"pmf": optional_type(categories, PROBABILITY)}

    entries = "".join(f"\n  {name}: {entry}" for name, entry in (derived or {}).items())
    return make_tiny_hub(
        root,
        output_types={"quantile": QUANTILE, "sample": sample_rule()},
        more_tasks=[
            tiny_task(CHANGE, pmf(changes), target_type="ordinal", target_units=change_units),
            tiny_task(LEVEL, pmf(["low", "mid", "high"]), target_type="ordinal"),
            _season_task(PEAK, {"quantile": QUANTILE | {"is_required": False}}),
            _season_task(WEEK, pmf(SEASON), target_type="date"),
        ],
        settings=f"derived:{entries}\n" if entries else None,
        series=_as_series(waves()),
        locations=pd.DataFrame(POPULATIONS.items(), columns=["location", "population"]),
    )
