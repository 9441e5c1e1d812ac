import pandas as pd

import hubcore
from hubcore.forecasting.spec import ModelSpec


def recorded(table):
    return ModelSpec("a-b", hubcore.Ensemble("b", len), {"fit": table}, [], None, (), (), 0, {}).for_record()[
        "options"
    ]["fit"]


def test_a_small_table_is_recorded_whole_and_a_large_one_by_its_fingerprint():
    assert recorded(pd.DataFrame({"weight": [0.5]})) == [{"weight": 0.5}]
    large = pd.DataFrame({"weight": range(6000)})
    assert recorded(large)["rows"] == 6000
    assert recorded(large) == recorded(large.copy()) != recorded(large + 1)
