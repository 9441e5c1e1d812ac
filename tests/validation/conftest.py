import os

import pytest

import hubcore
from support.hubs import put
from support.small_hub import PATH, as_csv, make_small_hub


@pytest.fixture(autouse=True)
def outside_any_job(monkeypatch):
    """The job that runs these tests has an event and a summary of its own."""
    for name in [name for name in os.environ if name.startswith("GITHUB_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def hub(tmp_path):
    return make_small_hub(tmp_path / "hub")


@pytest.fixture
def submit(hub):
    """Write rows, text or bytes as a submission, and validate it."""

    def run(content, path=PATH, **options):
        put(hub, path, as_csv(content) if isinstance(content, list) else content)
        return hubcore.validate(hub, path, **options)

    return run
