"""The reference material beside the checkout, which tests use where it exists."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
FLUSIGHT = SHARED / "hubs/flusight"
EXAMPLE_COMPLEX = SHARED / "hubs/example-complex"
GOLDEN = SHARED / "golden"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data in ../shared")
