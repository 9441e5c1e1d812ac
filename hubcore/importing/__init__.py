"""Bring outside data into a hub, repair a submission, and add rounds.

``import_data`` understands a table (``source``, ``exports``) and hands it to ``series`` or ``forecasts``.
``updating`` fetches releases. Uses ``publishing``, ``validation``, ``hub`` and ``tables``.
"""
