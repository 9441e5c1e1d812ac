"""The checks on a model's metadata file, by the hub's own JSON Schema.

Uses ``findings`` and ``config``.
"""
