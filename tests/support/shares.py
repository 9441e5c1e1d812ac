"""A hub of shares that sum to 1, whose truth is counts."""

import itertools

from support import small_hub
from support.small_hub import listed, model_task, output_type, put, tasks_config

ROUND, DAY = "2025-01-04", "2025-01-02"
STRAINS = ["alpha", "beta", "rest"]
COUNTS = {"01": [6, 3, 1], "02": [0, 0, 0], "US": [2, 2, 4]}


def make_hub(root, target_type="compositional", **more_task_ids):
    params = {"type": "integer", "min_samples_per_task": 2, "max_samples_per_task": 4}
    params["compound_taskid_set"] = ["reference_date", "location"]
    value = {"type": "double", "minimum": 0, "maximum": 1}
    samples = {"output_type_id_params": params, "is_required": False, "value": value}
    task = model_task("share", {"mean": output_type(None, minimum=0, maximum=1), "sample": samples})
    task["task_ids"] = {
        "reference_date": listed(optional=[ROUND]),
        "target_date": listed(optional=[DAY]),
        "location": listed(optional=list(COUNTS)),
        "strain": listed(STRAINS),
        **more_task_ids,
    }
    task["target_metadata"][0] |= {"target_keys": None, "target_type": target_type, "time_unit": "day"}
    config = tasks_config([task])
    del config["derived_task_ids"]
    small_hub.make_hub(root, config)
    (root / "hub-config/validations.yml").unlink()
    rows = [
        f"{ROUND},{DAY},{place},{strain},{count}\n"
        for place, counts in COUNTS.items()
        for strain, count in zip(STRAINS, counts, strict=True)
    ]
    header = "reference_date,target_date,location,strain,oracle_value\n"
    put(root, "target-data/oracle-output.csv", header + "".join(rows))
    return root


def submit(hub, model, *draws):
    """One set of shares is a mean, and several are samples. Each location gets the same."""
    output = "mean,NA" if len(draws) == 1 else "sample,{}"
    rows = [
        f"{ROUND},{DAY},{place},{strain},{output.format(10 * at + draw)},{share}\n"
        for (at, place), (draw, shares) in itertools.product(enumerate(COUNTS), enumerate(draws))
        for strain, share in zip(STRAINS, shares, strict=False)
    ]
    header = "reference_date,target_date,location,strain,output_type,output_type_id,value\n"
    put(hub, f"model-output/{model}/{ROUND}-{model}.csv", header + "".join(rows))
