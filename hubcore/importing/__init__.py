"""Bring outside data and forecasts into a hub, repair a submission, and add rounds.

Uses ``publishing``, ``validation``, ``hub`` and ``tables``.
"""
