"""A hub of shares that sum to 1, whose truth is counts."""

import itertools

from support.hubs import (
    build_hub,
    listed,
    output_type,
    put,
    sample_type,
    submission_path,
    target_task,
    weekly_rounds,
)
from support.small_hub import POPULATION_TABLE

ROUND, DAY = "2025-01-04", "2025-01-02"
STRAINS = ["alpha", "beta", "rest"]
COUNTS = {"01": [6, 3, 1], "02": [0, 0, 0], "US": [2, 2, 4]}


def make_shares_hub(root, target_type="compositional", **more_task_ids):
    """A hub of one round that takes means and samples, with no submissions."""
    mean = output_type(None, minimum=0, maximum=1)
    output_types = {"mean": mean, "sample": sample_type(["reference_date", "location"], 2, 4, mean["value"])}
    task_ids = {
        "reference_date": listed(optional=[ROUND]),
        "target_date": listed(optional=[DAY]),
        "location": listed(optional=list(COUNTS)),
        "strain": listed(STRAINS),
        **more_task_ids,
    }
    task = target_task(
        "share", task_ids, output_types, target_keys=None, target_type=target_type, time_unit="day"
    )
    rows = [
        f"{ROUND},{DAY},{place},{strain},{count}\n"
        for place, counts in COUNTS.items()
        for strain, count in zip(STRAINS, counts, strict=True)
    ]
    header = "reference_date,target_date,location,strain,oracle_value\n"
    return build_hub(root, weekly_rounds([task]), locations=POPULATION_TABLE, oracle=header + "".join(rows))


def submit(hub, model, *draws):
    """One set of shares is a mean, and several are samples. Each location gets the same."""
    output = "mean,NA" if len(draws) == 1 else "sample,{}"
    rows = [
        f"{ROUND},{DAY},{place},{strain},{output.format(10 * at + draw)},{share}\n"
        for (at, place), (draw, shares) in itertools.product(enumerate(COUNTS), enumerate(draws))
        for strain, share in zip(STRAINS, shares, strict=False)
    ]
    header = "reference_date,target_date,location,strain,output_type,output_type_id,value\n"
    put(hub, submission_path(model, ROUND), header + "".join(rows))
