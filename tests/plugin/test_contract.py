"""Every plugin of ours keeps the contract that others are held to."""

import pytest

import hubcore
from hubcore.plugin.registry import registry

OURS = {
    (plugin.kind, plugin.name)
    for plugin in hubcore.list_plugins().itertuples()
    if plugin.package.startswith("hubcore ") and plugin.name != "command"  # see test_command.py
}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_every_plugin_of_ours_loads():
    assert not {name: cause for name, cause in registry().broken.items() if "hubcore_plugins." in cause}


@pytest.mark.parametrize(("kind", "name"), sorted(OURS))
def test_with_default_options(kind, name):
    results = hubcore.check_plugin(name, kind=kind)
    assert results.query("status == 'warned'")["case"].tolist() == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rolling_mean", {"window": 28}),
        ("covidnearterm", {"weighting": "equal", "window": 21}),
        ("covidnearterm", {"weighting": "triangular", "shrinkage": 0.5}),
        ("sarix", {"order": [4, 1, 0, 0], "indicator": "cases"}),
        ("sarix", {"order": [2, 1, 0, 0], "indicator": "cases", "smooth": False}),
        ("simple_growth", {"measure": "admissions"}),
        ("simple_growth", {"measure": "admissions", "cases": None}),
    ],
)
def test_with_other_options(name, options):
    assert "warned" not in set(hubcore.check_plugin(name, options=options)["status"])
