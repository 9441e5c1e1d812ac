"""Forecasters that show what the core hands over, or misbehave on purpose."""

import os
import time
from pathlib import Path
from typing import Annotated

import numpy as np

import hubcore


def flat(request, value):
    return hubcore.Quantiles(np.full((request.steps, len(request.levels)), float(value)))


def echo(request, *, signal: Annotated[str | None, hubcore.Option(signal=True)] = None):
    """Depends on every number that it is given."""
    parts = [request.history, *request.signals.values()]
    total = sum(np.nansum(part.to_numpy()) + part.size for part in parts)
    return flat(
        request,
        total + request.rng.random() + (0 if request.vintages is None else request.vintages["value"].sum()),
    )


def ramp(request):
    """Path k stands at k + 10 × step."""
    return hubcore.Paths(request.rng.permutation(101)[:, None] + 10.0 * np.arange(1, request.steps + 1))


def faulty(request, *, fault: str, marker: str = ""):
    """Misbehaves for location 02 in the round of 2024-02-10, unless the marker file exists."""
    hit = request.series.name == "02" and f"{request.series.index[-1]:%F}" == "2024-02-03"
    if hit and not (marker and Path(marker).exists()):
        if fault == "die":
            os._exit(1)
        if fault == "hang":
            time.sleep(600)
        if fault == "refuse":
            raise hubcore.Refusal("too odd")
        bad = {"nan": np.nan, "crossing": -np.arange(len(request.levels)), "huge": 1e9}
        values = flat(request, 0).values
        return hubcore.Quantiles(values[1:] if fault == "shape" else values + bad[fault])
    return flat(request, request.series.iloc[-1])


def slow(request, *, seconds: float = 0.05):
    time.sleep(seconds)
    return flat(request, request.series.iloc[-1] + request.rng.random())


PROBES = [
    hubcore.Forecaster("echo", echo, vintages=True),
    *(hubcore.Forecaster(f.__name__, f) for f in (ramp, faulty, slow)),
]


@hubcore.hookimpl
def register_forecasters(register):
    for probe in PROBES:
        register(probe)


def install(folder, **entry_points):
    """The environment for a subprocess in which modules of the tests are installed as plugins."""
    info = Path(folder) / "probes-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: probes\nVersion: 1.0\n")
    lines = [f"{name} = {module}" for name, module in {"probes": "support.probes", **entry_points}.items()]
    (info / "entry_points.txt").write_text("\n".join(["[hubcore]", *lines]))
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(Path(__file__).parents[1])])}
