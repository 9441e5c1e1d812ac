"""The checks on time series and oracle output.

Uses ``strict`` and ``findings``.
"""
