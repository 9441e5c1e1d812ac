import doctest
from importlib import import_module

import numpy as np
import pytest

from support.shared import ROOT

MODULES = [
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__")
    for folder, package in (("hubcore", "hubcore"), ("plugins", "hubcore_plugins"))
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_hold(name):
    failed, attempted = doctest.testmod(import_module(name), extraglobs={"np": np})
    assert attempted and not failed
