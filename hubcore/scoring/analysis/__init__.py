"""Hand a hub's forecasts and truth to an analysis plugin.

Uses ``scoring``, ``plugin`` and ``hub``.
"""
