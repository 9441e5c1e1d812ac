"""``predict``: a forecast from one table, with no hub, and the page that says how far to trust it.

Uses the reader of ``importing``, ``plugin`` to call a forecaster, and ``hub`` for its versioned series.
"""
