"""Writable copies of the example hub, and what is in a folder."""

import shutil

from support.shared import ROOT


def copy_example(folder):
    """The example hub without its submissions."""
    for name in ("hub-config", "model-metadata", "target-data", "auxiliary-data"):
        shutil.copytree(ROOT / name, folder / "hub" / name)
    (folder / "hub/model-output").mkdir()
    return folder / "hub"


def contents(root):
    paths = (path for path in root.rglob("*") if path.is_file() and ".hubcore" not in path.parts)
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}
