"""Build a request from what was known, call a forecaster, and turn its answer into the hub's targets.

Uses ``publishing``, ``plugin`` and ``hub``.
"""
