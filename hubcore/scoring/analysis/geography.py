"""Match outlines and signals to a hub's locations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError
from hubcore.hub.hub import Hub
from hubcore.observations.signals import read_locations, read_signal, signal_names
from hubcore.tables.documents import parse_json


def signal_by_location(hub: Hub, name: str, labels: Sequence[str]) -> pd.DataFrame:
    """Dates × locations. A signal kept by a column of ``locations.csv`` (a region) holds for its members.

    The name of a column of numbers gives one row, dated before any observation.
    """
    places = read_locations(hub).reindex([label.split("/")[0] for label in labels])
    columns = pd.Index(labels, name="location")
    if name in places.select_dtypes("number") and name not in signal_names(hub):
        always = pd.DatetimeIndex(["1900-01-01"], name="date").as_unit("ns")
        return pd.DataFrame([places[name].to_numpy(dtype=float)], always, columns)
    signal = read_signal(hub, name)
    wide = signal.known_by(None, labels)
    for _, groups in places.items() if wide.isna().all(axis=None) else ():
        if groups.astype(str).isin(signal.data.locations).any():
            return signal.data.known_by().reindex(columns=groups.astype(str)).set_axis(columns, axis=1)
    return wide


def read_geojson(hub: Hub, labels: Sequence[str]) -> dict[str, Any] | None:
    """The first ``auxiliary-data/*.geojson`` in which some property, or the id, names the locations."""
    for path in sorted(hub.path("auxiliary-data").glob("*.geojson")):
        file = f"auxiliary-data/{path.name}"
        try:
            return _keyed(parse_json(hub.read(file), file), set(labels), file)
        except HubcoreError as error:
            hub.warn_once(f"No map is drawn from {error}")
    return None


def _keyed(document: Any, labels: set[str], file: str) -> dict[str, Any]:
    try:
        features = [feature for feature in document["features"] if _is_area(feature.get("geometry") or {})]
        fields = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise HubcoreError(f"{file}: it is not a FeatureCollection of polygons. Export it again.") from error
    names = dict.fromkeys(name for properties in fields for name in properties)
    matched = {name: len(labels & {str(properties.get(name)) for properties in fields}) for name in names}
    if not any(matched.values()):
        raise HubcoreError(
            f"{file}: no id or property of its polygons holds the hub's location codes. Add one."
        )
    best = max(matched, key=matched.__getitem__)
    keyed = [
        feature | {"id": str(properties.get(best))}
        for feature, properties in zip(features, fields, strict=True)
    ]
    return {"type": "FeatureCollection", "features": keyed}


def _is_area(geometry: dict[str, Any]) -> bool:
    if geometry.get("type") not in ("Polygon", "MultiPolygon"):
        return False
    for polygon in [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]:
        if not np.isfinite(np.array(polygon[0], dtype=float)[:, [0, 1]]).all():
            raise ValueError("a position is not a number")
    return True
