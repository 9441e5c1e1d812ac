"""Store observations in the time series or a signal, as snapshots, and refresh the oracle output.

``series_import`` is the way in. Uses the rest of ``importing``, and ``hub``.
"""
