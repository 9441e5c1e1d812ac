import os
import subprocess
import sys

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before numpy loads

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from hubcore.cli import cli as hubcore_cli
from hubcore.plugin.registry import temporarily
from support.probes import PROBES
from support.shared import SHARED
from support.tiny_hub import make_tiny_hub

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """Tests share a cache, as a user's hubs do, but not the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HUBCORE_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def cli():
    """Run a hubcore command in this process; the result has exit_code, stdout and stderr."""
    return lambda *arguments: CliRunner().invoke(
        hubcore_cli, [str(a) for a in arguments], catch_exceptions=False
    )


@pytest.fixture
def hub(tmp_path):
    """The tiny hub. The tests of validation and of the report have others."""
    return make_tiny_hub(tmp_path / "hub")


@pytest.fixture
def probes():
    """Register the forecasters of support/probes.py."""
    with temporarily(*PROBES):
        yield


@pytest.fixture(scope="session")
def paper_hub(tmp_path_factory):
    """A hub of make_hubs.py by name, made once a test process. Write only under model ids of your own."""
    folder = tmp_path_factory.mktemp("hubs")

    def make(name):
        if not SHARED.is_dir():
            pytest.skip("needs the reference data in ../shared")
        if not (folder / name).exists():
            command = [sys.executable, SHARED / "tools/make_hubs.py", folder, name]
            subprocess.run(command, check=True, capture_output=True)
        return folder / name

    return make
