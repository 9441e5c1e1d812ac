"""What the benchmarks share: hubs to work on, the real command line, and a stopwatch."""

import compileall
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = Path(os.environ.get("HUBCORE_BENCH_DIR", ROOT / "build/benchmarks"))
HUBCORE = [sys.executable, "-P", "-m", "hubcore"]  # -P: an old egg-info in this folder would hide plugins
os.environ["HUBCORE_CACHE_MB"] = "0"  # a repeated call in this process must do its work again
for package in ("hubcore", "plugins"):  # as pip does, except for an editable install
    compileall.compile_dir(ROOT / package, quiet=1)

# A process starts with the peak memory of the one that launched it, so a small one comes in between.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Measured:
    """One command: its output, and its cost with that of the processes it waited for."""

    stdout: str
    cpu_seconds: float
    wall_seconds: float
    peak_megabytes: float


def paper_hub(name: str) -> Path:
    """A writable hub made by make_hubs.py. It is kept, so that a second run resumes."""
    if not SHARED.is_dir():
        sys.exit("This benchmark needs the reference data in ../shared.")
    if not (WORK / name).exists():
        subprocess.run(
            [sys.executable, SHARED / "tools/make_hubs.py", WORK, name], check=True, capture_output=True
        )
    return WORK / name


def peer_python() -> Path:
    """The Python of an environment with the peers, which need an older pandas than ours."""
    folder = Path(os.environ.get("HUBCORE_PEERS_DIR", WORK / "peers"))
    if not (folder / "bin/python").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "-qr", ROOT / "benchmarks/peers.txt"], check=True)
    return folder / "bin/python"


def measure(
    command: Sequence[object], *, allowed_statuses: Sequence[int] = (0,), cache: Path | None = None
) -> Measured:
    """Without ``cache``, the command starts with an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"HUBCORE_CACHE_DIR": str(cache or folder), "HUBCORE_CACHE_MB": ""}
        usage, start = Path(folder, "usage"), time.perf_counter()
        launch = [sys.executable, "-S", "-c", _LAUNCHER, usage, *map(str, command)]
        done = subprocess.run(launch, capture_output=True, text=True, env=environment, check=False)
        wall = time.perf_counter() - start
        if done.returncode not in allowed_statuses or not usage.exists():
            said = done.stdout[-1500:] + done.stderr[-1500:]
            sys.exit(f"{' '.join(map(str, command))} ended with {done.returncode}:\n{said}")
        cpu_seconds, kilobytes = map(float, usage.read_text().split())
    return Measured(done.stdout, cpu_seconds, wall, kilobytes / 1024)


def hubcore(
    *arguments: object, allowed_statuses: Sequence[int] = (0,), cache: Path | None = None
) -> Measured:
    return measure([*HUBCORE, *arguments], allowed_statuses=allowed_statuses, cache=cache)


def hubcore_table(*arguments: object) -> pd.DataFrame:
    """The table that a command prints with --format csv."""
    return pd.read_csv(io.StringIO(hubcore(*arguments, "--format", "csv").stdout), dtype={"location": str})


def hubdata_read(hub: Path) -> Measured:
    """The yardstick: the hubdata package reading a whole hub."""
    script = "import sys, hubdata; print(hubdata.connect_hub(sys.argv[1]).get_dataset().to_table().num_rows)"
    return measure([peer_python(), "-c", script, hub])
