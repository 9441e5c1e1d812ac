import pandas as pd

import hubcore
from support.replay import copy
from support.shared import needs_shared

KEYS = ["location", "horizon", "target_end_date"]


def categories(hub):
    rows = pd.read_parquet(hub / "target-data/oracle-output.parquet").astype({"target_end_date": str})
    return rows.query("output_type == 'pmf' and oracle_value == 1").set_index(KEYS)["output_type_id"]


@needs_shared
def test_a_revised_week_changes_only_the_categories_that_rest_on_it(tmp_path):
    copy(tmp_path, "hub-config", "auxiliary-data", "target-data")
    before = categories(tmp_path)
    revised = pd.DataFrame({"date": ["2025-04-05"], "location": "06", "value": 20_000})
    hubcore.import_data(tmp_path, revised, target="wk inc flu hosp", as_of="2025-09-06", oracle=True)
    after = categories(tmp_path)
    changed = after[after != before.reindex(after.index)]
    assert set(changed.index.get_level_values("location")) == {"06"}
    assert [after["06", horizon, "2025-04-05"] for horizon in range(4)] == ["large_increase"] * 4
    assert after["06", 0, "2025-04-12"] == "large_decrease" and len(changed) <= 8
