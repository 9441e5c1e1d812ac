"""Observations as hubs store them: files, dated snapshots and git history, in any layout, as rows.

``sources`` is the way in. Uses ``hub.config`` and ``tables``.
"""
