import json

import pandas as pd
import pytest

import hubcore
from support.tiny_hub import ROUNDS, make_tiny_hub, quantile_rows, submit


def hub_with(root, targets):
    entry = {"plugin": "mean", "options": {"rounding": "outward"}, "targets": targets}
    hub = make_tiny_hub(
        root, targets=("cases", "deaths"), settings=f"ensembles: {json.dumps({'hub-mix': entry})}"
    )
    for model, centre in (("a-one", 100.25), ("b-two", 120.25), ("c-three", 200.25)):
        rows = quantile_rows(ROUNDS[0], centre)
        submit(hub, model, pd.concat([rows, rows.assign(target="deaths")]))
    return hub


def test_a_target_has_its_own_options_horizons_and_members(tmp_path):
    own = {"options": {"rounding": "none"}, "where": "horizon>=1", "exclude": "c-three"}
    hub = hub_with(tmp_path, {"deaths": own})
    assert hubcore.ensemble(hub, "hub-mix")["status"][0] == "written"
    written = hubcore.read_forecasts(hub, where="model_id=hub-mix")
    medians = written[written["output_type_id"].astype(float) == 0.5].groupby("target", observed=True)
    assert medians["value"].agg(set).to_dict() == {"cases": {141}, "deaths": {110.25}}
    assert medians["horizon"].agg(set).to_dict() == {"cases": {0, 1, 2}, "deaths": {1, 2}}
    assert hubcore.backtest(hub, "hub-mix")["value"].tolist() == written["value"].tolist()
    assert hubcore.ensemble(hub, "hub-mix")["status"][0] == "unchanged"


def test_a_rule_for_a_misspelt_target_is_refused(tmp_path):
    with pytest.raises(hubcore.HubcoreError, match="Did you mean 'deaths'"):
        hubcore.ensemble(hub_with(tmp_path, {"death": {"min_members": 2}}), "hub-mix")
