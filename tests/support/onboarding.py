"""Writable copies of the example hub, and what is in a folder."""

import shutil

from support.hubs import files_of
from support.shared import ROOT


def copy_example(folder):
    """The example hub without its submissions."""
    for name in ("hub-config", "model-metadata", "target-data", "auxiliary-data"):
        shutil.copytree(ROOT / name, folder / "hub" / name)
    (folder / "hub/model-output").mkdir()
    return folder / "hub"


def contents(root):
    """The files of a hub, without hubcore's own records."""
    return {path: data for path, data in files_of(root).items() if ".hubcore" not in path.split("/")}
