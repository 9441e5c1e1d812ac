"""Forecasts against what happened: ``scoring`` and ``analysis``.

Uses ``publishing``, ``plugin`` and ``hub``; writes nothing into a hub.
"""
