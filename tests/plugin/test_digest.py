"""Which edits change the digest of an installed plugin. Each digest is taken in a new process, as runs do."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import hubcore_plugins

PROGRAM = """
from hubcore.plugin.fingerprint import plugin_digest
from hubcore.plugin.registry import registry
for entry in registry().entries:
    print(entry.plugin.name, plugin_digest(entry.plugin))
"""
PLUGIN = """
from pathlib import Path
import hubcore

def forecast(request):
    import flat_helper
    return flat_helper.answer(request, Path(__file__).with_name("level.txt"))

@hubcore.hookimpl
def register_forecasters(register):
    register(hubcore.Forecaster("flat", forecast))
"""


def test_a_plugin_changes_with_its_helpers_and_data_and_not_with_other_plugins(tmp_path):
    built_in = shutil.copytree(Path(hubcore_plugins.__file__).parent, tmp_path / "hubcore_plugins")
    (info := tmp_path / "flat-1.dist-info").mkdir()  # an editable install, whose record lists no module
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: flat\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hubcore]\nflat = flat\n")
    for name, text in {"flat.py": PLUGIN, "flat_helper.py": "", "level.txt": "1", "notes.txt": ""}.items():
        (tmp_path / name).write_text(text)

    def digests_after(*edited):
        for path in edited:
            path.write_bytes(path.read_bytes() + b"\n# edited\n")
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        printed = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment)
        return set(printed.decode().splitlines())

    def changed(before, after):
        return {line.split()[0] for line in after - before}

    first = digests_after()
    fit = max(built_in.glob("forecasters/pretrained/**/*.parquet"))
    second = digests_after(fit, tmp_path / "flat_helper.py")
    assert {"flat", "pretrained"} <= changed(first, second) and "baseline" not in changed(first, second)
    third = digests_after(built_in / "analyses/lead_lag.py", tmp_path / "notes.txt")
    assert changed(second, third) == {"lead_lag"}
    assert changed(third, digests_after(tmp_path / "level.txt")) == {"flat"}
