"""``predict``: a forecast from one table, with no hub.

``api`` reads the table, ``model`` runs the forecaster, and ``incomplete`` notices last dates that are still
filling in. ``page`` tries the forecaster on the table's past, and draws each ``chart``.
"""
