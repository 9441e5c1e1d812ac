"""Bring outside data into a hub, repair a submission, and add rounds.

``import_data`` hands a table to ``forecasts``, or to ``series_rows``, which puts its observations in the
hub's terms, and ``series_store``, which adds them to a data set. ``updating`` fetches releases.
"""
