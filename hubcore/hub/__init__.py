"""A hub on disk: its config and settings, its round calendar, its git history and hubcore's own records.

``hub.Hub`` is the way in. The packages ``submissions`` and ``observations`` read its data.
"""
