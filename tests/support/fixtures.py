"""Fixtures that the tests of forecasting, ensembling and publishing share."""

import pytest

from hubcore.plugin.registry import temporarily
from support.probes import PROBES
from support.tiny_hub import make_hub


@pytest.fixture(autouse=True)
def probes():
    with temporarily(*PROBES):
        yield


@pytest.fixture
def hub(tmp_path):
    return make_hub(tmp_path / "hub")
