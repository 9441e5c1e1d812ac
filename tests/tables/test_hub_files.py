"""A hub's own files, after Windows editors and spreadsheets have saved them."""

import pandas as pd
import pytest

from hubcore import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.observations.history import read_source
from hubcore.observations.oracle import oracle_output
from hubcore.observations.signals import per_location, read_signal
from hubcore.observations.sources import shared_source
from hubcore.tables.documents import parse_yaml
from support.onboarding import copy_example
from support.shared import ROOT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_config_saved_on_windows_loads(tmp_path, encoding):
    root = copy_example(tmp_path)
    for path in (root / "hub-config").iterdir():
        text = path.read_text().replace("Example hub", "Prévisions").replace("\n", "\r\n")
        path.write_bytes(text.encode(encoding))
    hub, clean = Hub(root), Hub(ROOT)
    assert hub.config.name.startswith("Prévisions")
    assert (hub.config.rounds, hub.settings.periods) == (clean.config.rounds, clean.settings.periods)


def test_yaml_does_not_change_locations_or_rounds():
    assert parse_yaml("[06, 010, NO, on, 2025-01-11, 1_0, 23:00]", "x") == [
        "06", "010", "NO", "on", "2025-01-11", "1_0", "23:00",
    ]  # fmt: skip
    assert parse_yaml("a:\n\xa0\xa0b:\xa01", "x") == {"a": {"b": 1}}
    with pytest.raises(HubcoreError, match=r"x:2:.*spaces, not tabs"):
        parse_yaml("a:\n\tb: 1", "x")


def test_data_resaved_by_a_spreadsheet_read_as_before(tmp_path):
    root = copy_example(tmp_path)
    for path in [*root.glob("target-data/*.csv"), *root.glob("auxiliary-data/*.csv")]:
        rows = pd.read_csv(path)  # which drops the leading zeros
        for name in {"as_of", "date", "target_end_date"} & set(rows):
            rows[name] = pd.to_datetime(rows[name]).dt.strftime("%d.%m.%Y")
        rows.rename(columns=str.title).to_csv(path, sep=";", index=False, encoding="utf-16")
    hub, clean = Hub(root), Hub(ROOT)
    assert read_source(hub, shared_source(hub)).equals(read_source(clean, shared_source(clean)))
    assert oracle_output(hub).equals(oracle_output(clean))
    assert read_signal(hub, "cases").data.known_by().equals(read_signal(clean, "cases").data.known_by())
    assert per_location(hub, "capacity").equals(per_location(clean, "capacity"))


def test_settings_settle_an_unclear_signal(tmp_path):
    root = copy_example(tmp_path)
    (root / "auxiliary-data/tests.csv").write_text("date;location;value\n01/02/2025;1;1.234\n")
    with pytest.raises(HubcoreError, match=r"date_order in hubcore\.yml"):
        read_signal(Hub(root), "tests")
    (root / "hub-config/hubcore.yml").write_text(
        "version: 1\nsignals: {tests: {date_order: dmy, decimal: ','}}"
    )
    assert read_signal(Hub(root), "tests").data.known_by().loc["2025-02-01", "01"] == 1234
