import json

import jsonschema
import numpy as np
import pytest

import hubcore
from hubcore.hub.hub import Hub
from hubcore.new_hub.example import TARGET, example_files
from hubcore.observations.signals import read_signal
from support.shared import ROOT, SHARED, needs_shared


def test_the_committed_hub_is_the_simulators_output():
    files = example_files()
    stale = [path for path, data in files.items() if (ROOT / path).read_bytes() != data]
    assert not stale, "Call hubcore.new_hub.example.write_example_hub on the repository root."
    assert sum(map(len, files.values())) < 1_600_000


@needs_shared
@pytest.mark.parametrize("name", ["admin", "tasks", "target-data"])
def test_the_config_meets_the_hubverse_schema(name):
    schema = json.loads((SHARED / f"conformance/schemas/v6.0.0/{name}-schema.json").read_text("utf-8"))
    jsonschema.validate(json.loads((ROOT / f"hub-config/{name}.json").read_text()), schema)


def test_the_data_have_revisions_a_weekday_effect_and_a_leading_signal():
    hub = Hub(ROOT)
    final = hubcore.read_observations(ROOT, target=TARGET)
    early = hubcore.read_observations(ROOT, target=TARGET, as_of=hub.rounds["2025-01-06"].deadline)
    assert early.iloc[-1].sum() < 0.9 * final.loc[early.index[-1]].sum()
    assert early.iloc[:-14].equals(final.loc[early.index[:-14]])

    total = final.sum(axis=1)
    assert total[total.index.day_of_week >= 5].mean() < 0.9 * total[total.index.day_of_week < 5].mean()

    cases = read_signal(hub, "cases").data.known_by().sum(axis=1).rolling(7).mean()
    fit = [total.rolling(7).mean().corr(cases.shift(lag)) for lag in range(15)]
    assert 6 <= np.argmax(fit) <= 8
