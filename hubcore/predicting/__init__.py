"""``predict``: a forecast from one table, with no hub, and the page that says how far to trust it."""
