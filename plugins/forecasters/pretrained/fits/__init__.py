"""Fitted networks as a plain table, and the choice of the fit that a round may use.

The table has a row for each weight: ``version``, ``cut``, ``network``, ``layer``, ``input``, ``output``
and ``weight``. The shipped fits lie beside this file, one a cut; README.md credits their data.
"""

import datetime as dt
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import hubcore

from ..network import TERMS, Network, predicted_terms
from ..panel import HORIZONS

VERSION = 1
SHIPPED = Path(__file__).parent
_POSITION = ["network", "layer", "input", "output"]
_RESOLUTION = 512  # weights are whole multiples of its inverse, which packs them into about a byte each
_REFIT = "Make one with `python -m hubcore_plugins.forecasters.pretrained`."


@dataclass(frozen=True)
class NetworkFit:
    """Networks that were trained on weeks that end before ``cut``."""

    cut: dt.date
    networks: list[Network]
    is_shipped: bool = False

    @property
    def label(self) -> str:
        return f"{'shipped' if self.is_shipped else 'given'}, cut {self.cut}, version {VERSION}"

    def terms(self, inputs: np.ndarray) -> np.ndarray:
        """Return the networks' mean terms (..., horizons, terms) at (..., features)."""
        rows = inputs.reshape(-1, inputs.shape[-1])
        total = np.sum([predicted_terms(network, rows) for network in self.networks], axis=0, dtype=float)
        return total.reshape(*inputs.shape[:-1], HORIZONS, TERMS) / len(self.networks)


def write_fit(fit: NetworkFit, path: Path) -> None:
    """Write a Parquet file, whole or not at all."""
    layers = [
        pd.DataFrame(
            dict(zip(("input", "output"), np.indices(weights.shape).reshape(2, -1), strict=True))
        ).assign(network=number, layer=depth, weight=(weights.ravel() * _RESOLUTION).round() / _RESOLUTION)
        for number, network in enumerate(fit.networks)
        for depth, weights in enumerate(network)
    ]
    table = pd.concat(layers, ignore_index=True).astype(dict.fromkeys(_POSITION, "int16"))
    table = table.assign(version=VERSION, cut=fit.cut)[["version", "cut", *_POSITION, "weight"]]
    unfinished = path.with_name(f".{path.name}.tmp")
    table.to_parquet(unfinished, index=False, compression="zstd", compression_level=15)
    unfinished.replace(path)


def fit_for(cutoff: dt.date, table: pd.DataFrame | None = None) -> NetworkFit:
    """Return the newest fit, shipped or in the table, whose data all lie before the cut-off."""
    cuts = shipped_cuts() if table is None else _cuts_in(table)
    usable = [cut for cut in cuts if cut <= cutoff]
    if not usable:
        raise hubcore.Refusal(
            f"its earliest fit has seen data up to {min(cuts)}, which would be looking ahead from {cutoff}"
        )
    return _shipped(max(usable)) if table is None else _from_table(table, max(usable))


def shipped_cuts() -> list[dt.date]:
    return sorted(dt.date.fromisoformat(path.stem) for path in SHIPPED.glob("*.parquet"))


@cache
def _shipped(cut: dt.date) -> NetworkFit:
    table = pd.read_parquet(SHIPPED / f"{cut}.parquet", columns=[*_POSITION, "weight"])
    return NetworkFit(cut, _networks(table), is_shipped=True)


def _cuts_in(table: pd.DataFrame) -> list[dt.date]:
    if table.empty or not {"version", "cut", *_POSITION, "weight"} <= set(table.columns):
        raise hubcore.HubcoreError(f"The table that the option fit names is no fit of pretrained. {_REFIT}")
    if other := set(table["version"].unique().tolist()) - {VERSION}:
        raise hubcore.HubcoreError(
            f"The fit has version {other.pop()}, and this hubcore reads version {VERSION}. {_REFIT}"
        )
    return [pd.Timestamp(cut).date() for cut in table["cut"].unique()]


def _from_table(table: pd.DataFrame, cut: dt.date) -> NetworkFit:
    try:
        fit = NetworkFit(cut, _networks(table[pd.to_datetime(table["cut"]) == pd.Timestamp(cut)]))
        fit.terms(np.zeros((1, len(fit.networks[0][0]) - 1)))  # fails unless the layers fit together
    except (ValueError, TypeError, IndexError) as error:
        raise hubcore.HubcoreError(f"The fit of {cut} is damaged ({error}). {_REFIT}") from error
    return fit


def _networks(table: pd.DataFrame) -> list[Network]:
    networks: dict[int, Network] = {}
    for (number, _), rows in table.groupby(["network", "layer"]):
        weights = np.full((rows["input"].max() + 1, rows["output"].max() + 1), np.nan, np.float32)
        weights[rows["input"], rows["output"]] = rows["weight"]
        if not np.isfinite(weights).all():
            raise ValueError("weights are missing")
        networks.setdefault(number, []).append(weights)
    return list(networks.values())
