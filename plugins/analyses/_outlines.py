"""GeoJSON outlines as few enough points to draw as filled lines."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

CELLS = 400  # across the longer side of the map


def outlines(geojson: dict[str, Any], locations: Collection[str]) -> dict[str, np.ndarray]:
    """The outer rings of each location as rows of x and y, with a row of NaN after each ring.

    Points snap to one grid, so neighbours still share their border. Larger places come first, so
    that one which lies inside another is drawn on top.
    """
    rings: dict[str, list[np.ndarray]] = {}
    for feature in geojson["features"]:
        if feature["id"] in locations:
            rings.setdefault(feature["id"], []).extend(_outer_rings(feature))
    every = [ring for place_rings in rings.values() for ring in place_rings]
    if not every:
        return {}
    points = np.concatenate(every)
    if (np.abs(points) <= [360, 90]).all():  # degrees, not metres
        # Land on both sides of the date line, like Alaska, would otherwise span the globe.
        wraps = np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1
        narrowing = np.cos(np.radians(np.median(points[:, 1])))
        for ring in every:
            ring[:, 0] = (ring[:, 0] % 360 if wraps else ring[:, 0]) * narrowing
        points = np.concatenate(every)
    corner, cell = points.min(axis=0), np.ptp(points, axis=0).max() / CELLS or 1
    snapped = {
        name: np.concatenate([_snap((ring - corner) / cell) for ring in place_rings])
        for name, place_rings in rings.items()
        if place_rings
    }
    return dict(
        sorted(snapped.items(), key=lambda item: -np.prod(np.nanmax(item[1], 0) - np.nanmin(item[1], 0)))
    )


def _outer_rings(feature: dict[str, Any]) -> list[np.ndarray]:
    geometry = feature.get("geometry") or {}
    nesting = {"Polygon": [geometry.get("coordinates")], "MultiPolygon": geometry.get("coordinates")}
    return [
        np.array(polygon[0], dtype=float)[:, :2]
        for polygon in nesting.get(geometry.get("type", "")) or []
        if polygon
    ]


def _snap(ring: np.ndarray) -> np.ndarray:
    points = ring.round()
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    steps = np.diff(points, axis=0)
    turns = np.ones(len(points), dtype=bool)
    turns[1:-1] = (steps[1:] != steps[:-1]).any(axis=1)
    return np.vstack([points[turns], [np.nan, np.nan]])
