"""The cuts of public hubs in the reference data, and the figures that were computed from them."""

import tarfile

import pandas as pd

from support.shared import SHARED


def unpack(name, folder):
    """A writable copy of the hub in ``folder``."""
    with tarfile.open(SHARED / f"zoo/{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / name


def figures(name, fact):
    return pd.read_csv(SHARED / "zoo/expected.csv").query("hub == @name and fact == @fact")
