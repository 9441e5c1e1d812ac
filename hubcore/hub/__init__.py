"""A hub on disk: the only code that knows its layout.

``hub.Hub`` is the way in to ``config``, ``observations`` and ``submissions``.
Uses ``tables`` and ``numerics``.
"""
