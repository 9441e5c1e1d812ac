"""Build a request from what was known, call a forecaster, and turn its answer into the hub's targets.

``planning`` and ``requests`` make a round's jobs, and ``answering`` runs them.
Uses ``publishing``, ``deriving``, ``plugin`` and ``hub``.
"""
